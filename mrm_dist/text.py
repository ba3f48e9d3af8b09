"""Text that comes from users: decoding their files, and showing it without obeying it."""

import codecs
import json
import re
import unicodedata
from pathlib import Path
from typing import Any, TextIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

NOT_UNICODE = "is not in UTF-8, and its encoding cannot be told; save it as UTF-8"


def decode(data: bytes) -> str:
    """A file as editors and spreadsheets save it, with its lines ending in a line feed.

    One that is not Unicode is taken for Windows-1252, which is a guess: see `in_doubt`.
    """
    text = _as_unicode(data)
    if text is None:
        text = data.decode("cp1252", errors="replace").removeprefix("ï»¿")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(data: bytes) -> bool:
    return _as_unicode(data) is not None


def in_doubt(text: str) -> bool:
    """Whether text that was read as Windows-1252 could well be from another code page.

    Another Latin page has other letters for some bytes, and another script makes whole words of
    them. An odd letter that the Latin pages share, as in "Rhône", is beyond reasonable doubt.
    """
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        around = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        alone = any(map(str.isalpha, run[0])) and not any(map(str.isalpha, around))
        if alone or len(run[0]) > 2 or not all(map(_is_shared, run[0])):
            return True
    return False


def _is_shared(character: str) -> bool:
    if not "\xa0" <= character <= "\xff":  # The pages of DOS and the Mac have letters below.
        return False
    readings = (character.encode("cp1252").decode(page) for page in ("cp1250", "cp1254"))
    return all(other == character or not other.isalpha() for other in readings)


def open_text(path: Path) -> TextIO:
    """As `decode`, for a file of any length. Its first megabyte tells the encoding."""
    with path.open("rb") as file:
        head = file.read(1 << 20)
    encoding = _unicode_form(head)
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def _unicode_form(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def _as_unicode(data: bytes) -> str | None:
    try:
        return data.decode(_unicode_form(data))
    except UnicodeDecodeError:
        return None


def keyword(text: str) -> str:
    """A word from a list of choices, however it was typed."""
    return unicodedata.normalize("NFKC", text).strip().lower().removesuffix(".")


def shown(value: Any) -> str:
    """A value for a message, much as a study file has it, and cut short if it is long."""
    if isinstance(value, float):
        return f"{value:.15g}"
    return cut(json.dumps(value, ensure_ascii=False, default=str), 203)


def cut(text: str, width: int, mark: str = "...") -> str:
    return text if len(text) <= width else text[: width - len(mark)] + mark


def printable(text: str) -> str:
    """The text with its terminal escape codes spelt out."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def flat(text: str | None) -> str:
    """Users' text on one line, with no power over the terminal."""
    return " ".join(printable(text or "").split())


def with_unit(name: str, unit: str | None) -> str:
    return flat(f"{name} ({unit})" if unit else name)
