"""The ways of marking a placeholder: {{name}}, $name, and the fields of a PEST template."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping, Sequence

from mrm_dist.errors import suggest
from mrm_dist.simulator.decks.placeholders import Placeholder
from mrm_dist.simulator.execution import Values

BRACES = ("{{", "}}")
_UNKNOWN = rb"(?P<unknown>[A-Za-z_\x80-\xff][\w\x80-\xff]{0,200})"
_SPEC = rb"(?::(?P<spec>[^{}\n]{0,60}?))?"
_NEVER = rb"(?!)"


class Syntax:
    """Placeholders between two marks or, if the closing one is empty, after one."""

    def __init__(
        self, inputs: Sequence[str], constants: Values, delimiters: Sequence[str] = BRACES
    ) -> None:
        self.inputs, self.constants = inputs, constants
        self.opening, self.closing = delimiters
        names = [*inputs, *constants]
        self._names = {spelling: name for name in names for spelling in _spellings(name)}
        self._names |= {encode(name): name for name in names}
        known = b"|".join(map(re.escape, sorted(self._names, key=len, reverse=True)))
        opening, closing = (re.escape(encode(mark)) for mark in delimiters)
        self.regex = re.compile(self._placeholders(opening, known, closing))
        self.escapes: Mapping[bytes, bytes] = (
            {} if closing else {encode(2 * self.opening): encode(self.opening)}
        )
        # Between the marks, an input's name and then some arithmetic or a default. With one mark
        # for both ends, the text between two placeholders is not inside either.
        left, right = (
            (opening, closing) if closing else (rb"(?<!%s)%s\{" % (2 * (opening,)), rb"\}")
        )
        expression = rb"%s[-+ (]{0,9}(?:%s) {0,9}[-+*/^=](?:(?!%s).){1,80}?%s"
        self.expression = re.compile(
            _NEVER if opening == closing else expression % (left, known, opening, right)
        )

    def _placeholders(self, opening: bytes, known: bytes, closing: bytes) -> bytes:
        if not closing:
            name = rb"(?:(?P<known>%s)(?!\w)|%s)" % (known, _UNKNOWN)
            return rb"%s(?:%s|(?P<brace>\{)?%s(?(brace)%s\}))" % (opening, opening, name, _SPEC)
        # Where one mark both opens and closes, the "% of %" in "5% of %load%" is only text.
        blank = b"" if opening == closing else b" *"
        name = rb"(?: *(?P<known>%s) *|%s%s%s)" % (known, blank, _UNKNOWN, blank)
        return opening + name + _SPEC + closing

    def is_placeholder(self, match: re.Match[bytes]) -> bool:
        """Whether a match of `regex` is one, and no mere text."""
        return bool(match["known"]) or decode(match["unknown"] or b"").isidentifier()

    def placeholder(self, match: re.Match[bytes], where: str) -> Placeholder:
        """`ValueError` if no point could fill it."""
        name = self._names[match["known"]] if match["known"] else decode(match["unknown"])
        spec = decode(match["spec"] or b"").rstrip()
        cure = "set other simulator.delimiters" if self.closing else f"write {2 * self.opening}"
        return self._checked(
            Placeholder(name, spec, f"{self.spell(name, spec)} in {where}"),
            f" (if that text is the solver's own, {cure})",
        )

    def _checked(self, placeholder: Placeholder, advice: str = "") -> Placeholder:
        name, spec = placeholder.name, placeholder.spec
        if name in self.constants:
            placeholder.write(self.constants[name])
        elif name not in self.inputs:
            hint = suggest(name, [*self.inputs, *self.constants])
            raise ValueError(f"{placeholder} names no input or constant; {hint}{advice}")
        elif not re.fullmatch(r"[<>^]?[-+ ]?z?#?\d*(\.\d+)?[deEfFgG]?", spec):
            raise ValueError(f"{placeholder} has no format for a number; try 12.5e, .6f or 8d")
        else:
            placeholder.write(0.0)
        return placeholder

    def spell(self, name: str, spec: str = "") -> str:
        inner = f"{name}:{spec}" if spec else name
        if not self.closing and not inner.isidentifier():
            inner = f"{{{inner}}}"
        return f"{self.opening}{inner}{self.closing}"


class PestSyntax(Syntax):
    """A field reaches from one mark to the next, both included, and its value fills it."""

    FIRST_LINE = re.compile(
        rb"(?i)(?:\xef\xbb\xbf)?[ \t]*[pj]tf[ \t]+([!-/:-@[-`{-~])[ \t]*(?:\r\n?|\n)"
    )

    def _placeholders(self, opening: bytes, known: bytes, closing: bytes) -> bytes:
        return rb"%s(?:(?P<field>[^%s\r\n]*)%s)?" % (opening, closing, closing)

    def is_placeholder(self, match: re.Match[bytes]) -> bool:
        return True

    def placeholder(self, match: re.Match[bytes], where: str) -> Placeholder:
        if match["field"] is None:
            raise ValueError(f"a {self.opening} in {where} opens a field that no other closes")
        written, spec = match["field"].strip(), b""
        if written not in self._names:
            written, _, spec = (part.strip() for part in written.partition(b":"))
        # PEST ignores case.
        alike = {name for other, name in self._names.items() if other.lower() == written.lower()}
        name = self._names.get(written) or (alike.pop() if len(alike) == 1 else decode(written))
        shown = f"{decode(match[0])} in {where}"
        return self._checked(Placeholder(name, decode(spec), shown, columns=len(match[0])))


def _spellings(name: str) -> set[bytes]:
    """The bytes that look like `name` in an editor, whichever way it saves them."""
    found = {encode(unicodedata.normalize(form, name)) for form in ("NFC", "NFD")}
    with contextlib.suppress(UnicodeEncodeError):
        found.add(name.encode("cp1252"))
    return found


def encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def decode(data: bytes) -> str:
    return data.decode(errors="surrogateescape")
