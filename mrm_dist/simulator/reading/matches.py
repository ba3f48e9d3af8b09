"""The numbers that a pattern matches, with a guard against those that it would pass over."""

import re
from collections.abc import Iterator
from pathlib import Path

from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading.patterns import Match, Pattern
from mrm_dist.simulator.reading.searcher import CONTEXT, NO_NUMBER
from mrm_dist.tables.numbers import NUMBER, looks_cut, quote, read_number, read_numbers

_MOST_FORMS = 1000


def captured_number(match: Match) -> float:
    """The group's value, unless the pattern cut it out of a longer number: 1.5 of 1.5D-03."""
    captured = match.text
    value = read_number(captured)
    start = len(match.before) + len(captured) - len(captured.lstrip())
    end = start + len(captured.strip())
    text = match.before + captured + match.after
    for whole in NUMBER.finditer(text, max(0, start - 40), end + 40):
        if whole.start() <= start and end <= whole.end() and read_number(whole[0]) != value:
            raise ValueError(
                rf"the pattern takes only {quote(captured)} of {quote(whole[0])}; capture (\S+)"
            )
    return value


def every_number(pattern: Pattern, file: str, attempt: Attempt) -> Iterator[list[float]]:
    """A block at a time. `ValueError` if one is NaN, or if the last seems cut off."""
    ends: list[Match] = []  # the first match, and the latest
    recent: list[str] = []
    passed_over: dict[str, str] = {}  # lines, by their form
    for block in pattern.scan(file, attempt):
        for match in block.close:
            captured_number(match)
        yield read_numbers(block.texts)
        recent = [*recent, *block.texts[-100:]][-100:]
        ends = [*(ends or block.ends)[:1], *(block.ends or ends)[1:]]
        if len(passed_over) < _MOST_FORMS:
            passed_over |= {_form(line): line for line in block.passed_over}
    forms = {_form(match.line) for match in ends}
    for form in forms & passed_over.keys():
        raise ValueError(f"{quote(passed_over[form])} has no number where the other lines have")
    if ends and (line := _unended_line(attempt.folder / file)):
        form, (*earlier, last) = _form(line), (text.strip() for text in recent)
        short = form not in forms and any(whole.startswith(form) for whole in forms)
        if short or (not ends[1].after and looks_cut(last, earlier)):
            raise ValueError(
                f"the last line seems cut off: {quote(line)} has no line end, and is shorter than "
                "those above; if it is whole, have the solver end the line"
            )


def _form(line: str) -> str:
    """What the lines of a series have in common."""
    return re.sub(r"[-+\s]", "", NUMBER.sub("0", NO_NUMBER.sub("0", line)))


def _unended_line(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2 * CONTEXT))
        return re.split(r"[\r\n]", file.read().decode(errors="replace"))[-1].strip()
