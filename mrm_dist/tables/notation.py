"""Numbers with a decimal point or a decimal comma. The whole file tells which, or it is refused.

"1,234" is a thousand times "1.234" in one country and equal to it in the next.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from mrm_dist.tables.numbers import read_number

_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")
_BRACKETED = re.compile(r"\([\d.,]+\)")  # negative to an accountant, doubtful to an engineer
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Notation:
    decimal: str | None  # None if nothing in the file tells
    groups: bool  # whether the other mark is known to separate thousands

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Notation":
        votes, groups = {".": 0, ",": 0}, False
        for cell in cells:
            if _EITHER_WAY.fullmatch(cell):
                continue
            if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] in _OTHER:
                votes[_OTHER[grouped[1]]] += 1
                groups = True
            else:
                for mark in votes:
                    votes[mark] += mark in cell
        if any(votes.values()):
            return cls(max(votes, key=votes.__getitem__), groups)
        return cls(None if delimiter == ";" else ".", groups)

    def read(self, cell: str) -> float:
        """`ValueError` says what is wrong with the cell."""
        if not cell:
            raise ValueError("the cell is empty")
        if not cell.isascii():
            cell = cell.translate(_FULL_WIDTH)
        if cell[0].isdigit() and cell.endswith("-"):
            cell = f"-{cell[:-1]}"
        if _EITHER_WAY.fullmatch(cell) and cell[-4] != self.decimal and not self.groups:
            raise ValueError(
                f"{cell!r} is ambiguous, as {cell[-4]!r} may mark decimals or thousands; "
                "save the file with more decimals, and no thousands separator"
            )
        plain, decimal = cell, self.decimal or "."
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
            plain = cell.replace(grouped[1], "")
        try:
            number = read_number(plain.replace(",", "."))
        except ValueError:
            if _BRACKETED.fullmatch(cell := cell[:60]):
                raise ValueError(
                    f"{cell!r} is ambiguous, as brackets may mark a negative number or a doubtful "
                    f"one; write -{cell[1:-1]} or {cell[1:-1]}"
                ) from None
            raise ValueError(f"{cell!r} is not a number") from None
        if _OTHER[decimal] in plain:
            raise ValueError(f"{cell!r} is ambiguous, as other cells mark decimals by {decimal!r}")
        return number
