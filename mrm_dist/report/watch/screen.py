"""One frame of the live view, laid out for whatever size the terminal has."""

import textwrap

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from mrm_dist.answer import wording
from mrm_dist.answer.statement import Answer, Fact
from mrm_dist.report import figures, situation, tables
from mrm_dist.report.scale import shows_something
from mrm_dist.report.status import LABEL_WIDTH, fact_lines
from mrm_dist.report.study_status import Status
from mrm_dist.report.watch import chart
from mrm_dist.report.watch.feed import Feed
from mrm_dist.store.records import Record
from mrm_dist.text import flat

_SMALLEST_CHART = 6  # lines, with its legend and axis
_WIDEST_CELL = 30  # so that a long name leaves room for the figures
_STYLES = {
    "guaranteed": chart.BOUNDS_STYLE,
    "conditional": "red",
    "proved": "",
    "estimated": chart.INTERVAL_STYLE,
}
_NARROW = 60  # columns; below this the labels give way to the figures


def frame(feed: Feed, width: int, height: int, glyphs: chart.Glyphs) -> Text:
    """Exactly `height` lines of `width` cells. Users' text is never read as markup."""
    lines = [Text(line, "yellow") for line in textwrap.wrap(flat(feed.notice), max(width, 1))]
    if feed.status is not None:
        lines += _body(feed, feed.status, width, height - 1 - len(lines), glyphs)
    lines = (lines + [Text() for _ in range(height)])[: height - 1]
    lines.append(Text(f"q leaves, and the study goes on: {flat(str(feed.study))}", "dim"))
    for line in lines:
        line.truncate(width, overflow="ellipsis" if glyphs is chart.UNICODE else "crop", pad=True)
    return Text("\n", no_wrap=True, end="").join(lines)


def _body(feed: Feed, status: Status, width: int, height: int, glyphs: chart.Glyphs) -> list[Text]:
    top = [Text(flat(situation.headline(status)), "bold"), *_facts(status, width)]
    answer = status.answer
    steps, quantity = answer.trace(feed.history), answer.first.quantity
    top += _tables(answer, width, max(height - len(top) - 2, 0) * 2 // 3)
    rows = max((height - len(top)) // 6, 1)
    bottom = _running(feed.running, status, width, rows) + _errors(status, rows)
    room = height - len(top) - len(bottom)
    if status.summary.contradiction:
        middle = [Text(flat(line)) for line in status.summary.contradiction.splitlines()]
    elif shows_something(steps, quantity) and room >= _SMALLEST_CHART and width >= 30:
        middle = [_legend(answer, glyphs), *chart.chart(steps, quantity, width, room - 1, glyphs)]
    else:
        middle = []
    return top + middle + bottom


def _facts(status: Status, width: int) -> list[Text]:
    summary, answer = status.summary, status.answer
    calls = figures.calls(summary, live=not status.died)
    if summary.inferred:
        calls = calls._replace(text=f"{calls.text}; {summary.inferred:,} inferred")
    styled = [
        *((fact, "bold") for fact in answer.preface),
        *(
            (fact, _STYLES[statement.strength] * statement.has_figures)
            for statement in answer.main
            for fact in figures.stated(statement)
        ),
        *((fact, "bold") for fact in figures.warnings(summary)),
        *((fact, "") for fact in (calls, *situation.outlook(status))),
    ]
    lines = [line for fact, style in styled for line in _fact(fact, style, width, most=4)]
    labels = tables.labels(status.header.problem)
    return lines + [line for fact in labels for line in _fact(fact, "dim", width, most=1)]


def _fact(fact: Fact, style: str, width: int, most: int) -> list[Text]:
    if width < _NARROW:
        label = f"{fact.label.removesuffix(' bounds')}: " if fact.label else "  "
        return [Text.assemble(label, (fact.text, style))]
    lines = fact_lines(fact, width, most)
    return [Text.assemble(line[:LABEL_WIDTH], (line[LABEL_WIDTH:], style)) for line in lines]


def _tables(answer: Answer, width: int, height: int) -> list[Text]:
    if not answer.tables:
        return []
    headings, *lines = tables.lines(answer, _WIDEST_CELL)
    lines += [line for note in tables.notes(answer) for line in textwrap.wrap(note, max(width, 1))]
    if len(lines) > max(height, 2):
        lines[max(height, 2) - 1 :] = ["... `mrm status` has the rest"]
    return [Text(headings, "bold"), *map(Text, lines)]


def _legend(answer: Answer, glyphs: chart.Glyphs) -> Text:
    quantity, label = answer.first.quantity, wording.label(answer.bounds).lower()
    bounds = (glyphs.bounds, chart.BOUNDS_STYLE), (f" {label}   ", "dim")
    return Text.assemble(
        (f"{quantity.symbol}{', log scale' * quantity.is_probability}   ", "dim"),
        *(bounds if answer.bounds.range else ()),
        (glyphs.interval, chart.INTERVAL_STYLE),
        (" 95% interval", "dim"),
    )


def _running(records: list[Record], status: Status, width: int, rows: int) -> list[Text]:
    """The oldest first, since those are the ones that may hang.

    While a study runs this keeps its height, or the chart would jump with every call.
    """
    if not (records or status.alive):
        return []
    oldest = sorted(records, key=lambda record: record.started or 0)[: 8 * rows]
    cells = [_call(record, status) for record in oldest]
    cell_width = max(map(cell_len, cells), default=0) + 3
    columns = max((width + 3) // cell_width, 1)
    cells = [set_cell_size(cell, cell_width) for cell in cells[: columns * rows]]
    title = "Running calls: point, host, age"
    if hidden := len(records) - len(cells):
        title += f" ({hidden:,} younger not shown)"
    table = ("".join(cells[row * columns : (row + 1) * columns]).rstrip() for row in range(rows))
    return [Text(title, "bold"), *map(Text, table)]


def _call(record: Record, status: Status) -> str:
    age = situation.age(status, record.started or status.time)
    return f"{record.id:>5}  {flat(record.host)[:28] or '-'}  {age:<7}"


def _errors(status: Status, rows: int) -> list[Text]:
    if not status.errors:
        return []
    title = Text(f"Latest errors, of {status.summary.errors:,}", "bold")
    latest = status.errors[::-1][:rows]
    return [title, *(Text.assemble((f"{r.id:>5}  ", "red"), flat(r.error)) for r in latest)]
