"""Text with placeholders, such as {{name}} and {{name:format}}."""

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from mrm_dist.errors import InputError, suggest
from mrm_dist.simulator.execution import RunError, Value, Values
from mrm_dist.simulator.numbers import read_number, write_number

# A format is too coarse if it can move an input by this share of its local spread.
COARSE_SHARE = 0.005
BRACES = ("{{", "}}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


@dataclass(frozen=True)
class Placeholder:
    name: str
    spec: str
    """In Python's format language; empty for the default."""
    shown: str
    """As it is written and where it first stands, for messages."""

    def __str__(self) -> str:
        return self.shown

    def write(self, value: Value) -> str:
        """`value` as text; `ValueError` if the format does not suit it or is too narrow for it."""
        if not self.spec:
            if isinstance(value, bool):
                return str(value).lower()
            return write_number(value) if isinstance(value, float) else str(value)
        if self.spec.endswith("d") and isinstance(value, float) and value.is_integer():
            value = int(value)
        try:
            text = format(value, self.spec)
        except ValueError as error:
            raise ValueError(f"{self} cannot write {value!r}: {error}") from None
        width = _WIDTH.match(self.spec)
        if width and width[1] and len(text) > int(width[1]):
            raise ValueError(f"{self} overflows its {width[1]} columns with {text!r}; widen it")
        return text

    def warning(self, quantiles: Sequence[float]) -> str | None:
        """What is wrong with this format for an input with these quantiles, if anything."""
        for value, spread in _probes(quantiles):
            try:
                text = self.write(value)
                moved = abs(read_number(text) - value)
            except ValueError as error:
                return str(error)
            if moved > COARSE_SHARE * spread:
                return (
                    f"{self} is too coarse for the spread of {self.name}: it writes "
                    f"{value:.12g} as {text.strip()}; give it more digits"
                )
        return None


def _probes(quantiles: Sequence[float]) -> Iterator[tuple[float, float]]:
    """Values that an input takes, each with the distance between the quantiles around it."""
    if all(float(quantile).is_integer() for quantile in quantiles):
        yield from ((quantile, 1.0) for quantile in quantiles)  # A discrete input.
        return
    for low, high in itertools.pairwise(quantiles):
        if high > low:
            # Irrational steps, so that the probes do not all fall on round numbers.
            shares = [0.0, 1.0, *(step * 2**0.5 % 1 for step in range(1, 20))]
            yield from ((low + share * (high - low), high - low) for share in shares)


class Syntax:
    """How the placeholders of one study are written."""

    def __init__(
        self, inputs: Sequence[str], constants: Values, delimiters: Sequence[str] = BRACES
    ) -> None:
        self.inputs, self.constants = inputs, constants
        self.opening, self.closing = delimiters
        names = [*inputs, *constants]
        self._names = {spelling: name for name in names for spelling in _spellings(name)}
        self._names |= {_encode(name): name for name in names}
        known = b"|".join(map(re.escape, sorted(self._names, key=len, reverse=True)))
        opening, closing = (re.escape(_encode(mark)) for mark in delimiters)
        # Where one mark both opens and closes, the "% of %" in "5% of %load%" is only text.
        blank = b"" if opening == closing else b" *"
        unknown = rb"%s([A-Za-z_\x80-\xff][\w\x80-\xff]{0,200})%s" % (blank, blank)
        spec = rb"(?::([^{}\n]{0,60}?))?"
        self.regex = re.compile(
            rb"%s(?: *(%s) *|%s)%s%s" % (opening, known, unknown, spec, closing)
        )
        # Between the marks, an input's name and then some arithmetic or a default.
        self.expression = re.compile(
            rb"%s[-+ (]{0,9}(?:%s) {0,9}[-+*/^=](?:(?!%s).){1,80}?%s"
            % (opening, known, opening, closing)
        )

    def placeholder(self, match: re.Match[bytes], where: str) -> Placeholder:
        """`ValueError` if no point could fill it."""
        name = self._names[match[1]] if match[1] else _decode(match[2])
        spec = _decode(match[3] or b"").rstrip()
        placeholder = Placeholder(name, spec, f"{self.spell(name, spec)} in {where}")
        if name in self.constants:
            placeholder.write(self.constants[name])
        elif name not in self.inputs:
            hint = suggest(name, [*self.inputs, *self.constants])
            raise ValueError(
                f"{placeholder} names no input or constant; {hint} "
                "(if that text is the solver's own, set other simulator.delimiters)"
            )
        elif not re.fullmatch(r"[<>^]?[-+ ]?z?#?\d*(\.\d+)?[deEfFgG]?", spec):
            raise ValueError(f"{placeholder} has no format for a number; try 12.5e, .6f or 8d")
        else:
            placeholder.write(0.0)
        return placeholder

    def spell(self, name: str, spec: str = "") -> str:
        return f"{self.opening}{name}{':' if spec else ''}{spec}{self.closing}"


def _spellings(name: str) -> set[bytes]:
    """The bytes that look like `name` in an editor, whichever way it saves them."""
    found = {_encode(unicodedata.normalize(form, name)) for form in ("NFC", "NFD")}
    with contextlib.suppress(UnicodeEncodeError):
        found.add(name.encode("cp1252"))
    return found


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _decode(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


@dataclass(frozen=True)
class Template:
    """Bytes that are filled in as they are copied, so that they take their own size in memory."""

    content: bytes = field(repr=False)
    where: str
    """The file or the argument, for messages."""
    syntax: Syntax
    placeholders: Mapping[bytes, Placeholder]
    """By their text; each once, however often it stands there."""

    @classmethod
    def parse(cls, content: bytes | str, key: str, where: str, syntax: Syntax) -> Self:
        """Refuses, under the study file's `key`, a placeholder that no point could fill."""
        data = _encode(content) if isinstance(content, str) else content
        placeholders: dict[bytes, Placeholder] = {}
        position, line, has_lines = 0, 1, b"\n" in data
        for match in syntax.regex.finditer(data):
            if match[0] not in placeholders and (match[1] or _decode(match[2]).isidentifier()):
                line += data.count(b"\n", position, match.start())
                position = match.start()
                try:
                    place = f"{where}, line {line}" if has_lines else where
                    placeholders[match[0]] = syntax.placeholder(match, place)
                except ValueError as error:
                    raise InputError(f"{key}: {error}") from None
        return cls(data, where, syntax, placeholders)

    @property
    def names(self) -> set[str]:
        return {placeholder.name for placeholder in self.placeholders.values()}

    def pieces(self, values: Values) -> Iterator[bytes | memoryview]:
        """The filled-in text, from start to end."""
        try:
            filled = {key: _encode(p.write(values[p.name])) for key, p in self.placeholders.items()}
        except ValueError as error:
            raise RunError(str(error)) from None
        view, position = memoryview(self.content), 0
        for match in self.syntax.regex.finditer(self.content):
            yield view[position : match.start()]
            yield filled.get(match[0], match[0])
            position = match.end()
        yield view[position:]

    def fill(self, values: Values) -> str:
        return _decode(b"".join(self.pieces(values)))

    def warnings(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        found = [
            p.warning(spreads[p.name]) for p in self.placeholders.values() if p.name in spreads
        ]
        matches = self.syntax.expression.finditer(self.content)
        expressions = (match for match in matches if match[0] not in self.placeholders)
        # With one mark for both ends, the text between two placeholders is not inside either.
        if self.syntax.opening != self.syntax.closing and (match := next(expressions, None)):
            found.append(
                f"{_decode(match[0])} in {self.where} reaches the solver as it is: a placeholder "
                "holds a name and a format, and no arithmetic or default"
            )
        return [warning for warning in found if warning]
