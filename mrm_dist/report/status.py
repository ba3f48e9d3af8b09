"""A study in plain words, on one screen."""

import textwrap
from collections.abc import Iterator

from mrm_dist.answer.statement import Fact
from mrm_dist.report import figures, situation, tables
from mrm_dist.report.study_status import Status, read_status
from mrm_dist.store.records import Record
from mrm_dist.text import cut, flat, printable

__all__ = ["Status", "describe", "read_status"]

LABEL_WIDTH = 20
_WIDTH = 80
_OUTPUT_LINES = 3


def describe(status: Status) -> str:
    summary, answer = status.summary, status.answer
    facts = [
        *figures.findings(answer),
        *figures.warnings(summary),
        figures.calls(summary, live=not status.died),
        figures.free_outcomes(summary),
        *situation.outlook(status),
    ]
    labels = tables.labels(status.header.problem)
    paragraphs = [
        _wrapped(
            flat(status.heading["title"]), situation.headline(status), *situation.cautions(status)
        ),
        [line for fact in facts for line in fact_lines(fact, _WIDTH)],
        [*tables.lines(answer), *_wrapped(*tables.notes(answer))],
        [line for fact in labels for line in fact_lines(fact, _WIDTH, most=4)],
        (summary.contradiction or "").splitlines(),
        list(_errors(status)),
        list(_advice(status)),
    ]
    return printable("\n\n".join("\n".join(lines) for lines in paragraphs if lines))


def fact_lines(fact: Fact, width: int, most: int | None = None) -> list[str]:
    """Its text, wrapped to the right of its label."""
    margin = " " * LABEL_WIDTH
    return textwrap.wrap(
        fact.text,
        width,
        initial_indent=f"{fact.label:{LABEL_WIDTH}}",
        subsequent_indent=margin,
        break_on_hyphens=False,
        max_lines=most,
        placeholder=" ...",
    )


def _wrapped(*sentences: str) -> list[str]:
    return [line for text in sentences for line in textwrap.wrap(text, _WIDTH)]


def _errors(status: Status) -> Iterator[str]:
    """The latest error in full. The earlier ones get a line each if the screen has room."""
    if not status.errors:
        return
    *earlier, latest = status.errors
    if not status.alive:
        yield from (cut(f"{situation.error_title(r)}: {flat(r.error)}", _WIDTH) for r in earlier)
    yield from _in_full(latest)


def _in_full(record: Record) -> Iterator[str]:
    yield cut(f"{situation.error_title(record)}: {flat(record.error)}", 3 * _WIDTH)
    output = [line for line in printable(record.output or "").splitlines() if line.strip()]
    yield from (cut(f"  | {line.expandtabs(4)}", _WIDTH) for line in output[-_OUTPUT_LINES:])
    if record.folder:
        yield f"  Its files are in {record.folder}"


def _advice(status: Status) -> Iterator[str]:
    steps = situation.next_steps(status)
    width = max(len(command) for command, _ in steps)
    for number, (command, effect) in enumerate(steps):
        yield f"{'' if number else 'Next:':6}{command:{width}}  # {effect}"
