"""Numbers as C, Fortran and Python print them, and as old solvers can read them."""

import contextlib
import math
import re
from collections.abc import Sequence

# CalculiX reads this many characters of a number and silently drops the rest, exponent included.
MAX_WIDTH = 20

NUMBER = re.compile(
    r"""
    [-+−]?
    (?:
        (?P<hexadecimal> 0x (?: [0-9a-f]+ \.? [0-9a-f]* | \. [0-9a-f]+ ) p [-+]? [0-9]+ )
      | (?: [0-9]+ \. [0-9]* | (?<!\.) \. [0-9]+ )
        (?P<bare_exponent> [-+−] [0-9]{3} ) (?! \.? [0-9] )  # Fortran drops the E to fit 3 digits.
      | (?: [0-9]+ (?: \. [0-9]* )? | (?<!\.) \. [0-9]+ ) (?: [edq] [-+−]? [0-9]+ )?
      | inf (?: inity )?
    )
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_TO_PYTHON = str.maketrans("dDqQ−", "eeee-")


def read_number(text: str) -> float:
    """The number that all of `text` spells, blanks aside; `ValueError` for anything else or NaN."""
    token = text.strip()
    match = NUMBER.fullmatch(token)
    if match is None:
        raise ValueError(f"{quote(token)} is not a number")
    if match["hexadecimal"]:
        try:
            return float.fromhex(token.replace("−", "-"))
        except OverflowError:
            raise ValueError(f"{quote(token)} is too large a number") from None
    if exponent := match["bare_exponent"]:
        token = f"{token.removesuffix(exponent)}e{exponent}"
    return float(token.translate(_TO_PYTHON))


def read_numbers(texts: Sequence[str]) -> list[float]:
    """As `read_number` for each, and quicker where they are plain."""
    if not "".join(texts).encode().translate(None, b"0123456789.eE+- "):
        with contextlib.suppress(ValueError):
            return list(map(float, texts))
    return list(map(read_number, texts))


def looks_cut(last: str, earlier: Sequence[str]) -> bool:
    """Whether the number that a file ends in is shorter than those before it would suggest.

    A whole number must be as long as the longest. Another needs as many decimals as the one that
    has fewest, and likewise for its exponent.
    """
    if last.endswith(tuple("eEdD+-")):
        return True
    decimals, exponent = _lengths(last)
    if not decimals and not exponent:
        return any(len(text.lstrip("+-")) > len(last.lstrip("+-")) for text in earlier)
    others = [_lengths(text) for text in earlier]
    return bool(others) and (
        decimals < min(n for n, _ in others) or exponent < min(n for _, n in others)
    )


def _lengths(text: str) -> tuple[int, int]:
    """The characters from its decimal mark on, and those of its exponent."""
    mantissa, mark, exponent = text.lower().replace("d", "e").partition("e")
    decimals = re.search(r"[.,]\d*$", mantissa)
    return len(decimals[0]) if decimals else 0, len(mark + exponent)


def write_number(value: float) -> str:
    """`value` with as many of its digits as fit in `MAX_WIDTH` characters: 13 at the least."""
    text = repr(float(value))
    if "e" in text and "." not in text:
        text = text.replace("e", ".0e")  # Nastran and YAML know a real number by its point.
    digits = 16
    while len(text) > MAX_WIDTH:
        text = f"{value:#.{digits}g}"
        digits -= 1
    return text


def write_in_field(value: float, width: int) -> str:
    """The closest to `value` that fits in `width` characters; longer if not one digit does.

    It always has a point, since Fortran's F10.3 reads "2" as 0.002.
    """
    if len(text := write_number(value)) <= width or not math.isfinite(value):
        return text
    spellings = []
    for digits in range(min(width, MAX_WIDTH)):
        mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
        fixed = f"{value:#.{digits}f}"
        spellings += [fixed, f"{mantissa}e{int(exponent)}", re.sub(r"^(-?)0(?=\.\d)", r"\1", fixed)]
    fitting = (s for s in spellings if len(s) <= min(width, MAX_WIDTH) and float(s))
    return min(fitting, key=lambda spelling: abs(float(spelling) - value), default=text)


def quote(text: str, limit: int = 80) -> str:
    """`text` on one line, in quotes, for a message."""
    return repr(text if len(text) <= limit else f"{text[:limit]}...")
