"""Text with placeholders, which each call gets filled in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.placeholders import Placeholder
from mrm_dist.simulator.decks.syntax import PestSyntax, Syntax, decode, encode
from mrm_dist.simulator.execution import RunError, Values


@dataclass(frozen=True)
class Template:
    """Bytes that are filled in as they are copied, so that they take their own size in memory."""

    content: bytes = field(repr=False)
    where: str
    """The file or the argument, for messages."""
    syntax: Syntax
    placeholders: Mapping[bytes, Placeholder]
    """By their text; each once, however often it stands there."""
    start: int = 0
    """Past PEST's first line, which the solver does not get."""

    @classmethod
    def parse(cls, content: bytes | str, key: str, where: str, syntax: Syntax) -> Self:
        """Refuses, under the study file's `key`, a placeholder that no point could fill."""
        data = encode(content) if isinstance(content, str) else content
        start = 0
        if first_line := PestSyntax.FIRST_LINE.match(data):
            syntax = PestSyntax(syntax.inputs, syntax.constants, 2 * decode(first_line[1]))
            start = first_line.end()
        placeholders: dict[bytes, Placeholder] = {}
        position, line, has_lines = 0, 1, b"\n" in data
        for match in syntax.regex.finditer(data, start):
            if match[0] not in placeholders and syntax.is_placeholder(match):
                line += data.count(b"\n", position, match.start())
                position = match.start()
                try:
                    place = f"{where}, line {line}" if has_lines else where
                    placeholders[match[0]] = syntax.placeholder(match, place)
                except ValueError as error:
                    raise InputError(f"{key}: {error}") from None
        return cls(data, where, syntax, placeholders, start)

    @property
    def names(self) -> set[str]:
        return {placeholder.name for placeholder in self.placeholders.values()}

    def pieces(self, values: Values) -> Iterator[bytes | memoryview]:
        """The filled-in text, from start to end."""
        try:
            filled = {key: encode(p.write(values[p.name])) for key, p in self.placeholders.items()}
        except ValueError as error:
            raise RunError(str(error)) from None
        filled |= self.syntax.escapes
        view, position = memoryview(self.content), self.start
        for match in self.syntax.regex.finditer(self.content, self.start):
            yield view[position : match.start()]
            yield filled.get(match[0], match[0])
            position = match.end()
        yield view[position:]

    def fill(self, values: Values) -> str:
        return decode(b"".join(self.pieces(values)))

    def warnings(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        found = [
            p.warning(spreads[p.name]) for p in self.placeholders.values() if p.name in spreads
        ]
        matches = self.syntax.expression.finditer(self.content)
        expressions = (match for match in matches if match[0] not in self.placeholders)
        if match := next(expressions, None):
            found.append(
                f"{decode(match[0])} in {self.where} reaches the solver as it is: a placeholder "
                "holds a name and a format, and no arithmetic or default"
            )
        return [warning for warning in found if warning]
