"""A run's progress on standard error: live lines on a terminal, and log lines elsewhere."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from mrm_dist.quantities import show_duration
from mrm_dist.report.figures import in_brief, one_line
from mrm_dist.report.pace import show_forecast
from mrm_dist.report.situation import workers_in_brief
from mrm_dist.rounding import counted
from mrm_dist.store.records import Summary
from mrm_dist.text import printable

if TYPE_CHECKING:
    from mrm_dist.coordinator.loop.turns import Observer

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0  # seconds between log lines


class _Handler(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A log on a full disk, or a lost terminal, must not end the study.
            self._write(printable(record.getMessage()))


@contextmanager
def messages_to(write: Callable[[str], None]) -> Iterator[None]:
    """Show the package's log through `write`."""
    log, handler = logging.getLogger("mrm_dist"), _Handler(write)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def progress(budget: int | None) -> Iterator[Observer]:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if sys.stderr.isatty() and console.is_interactive:
        gauge = _Gauge(budget, spinner="line" if console.options.ascii_only else "dots")
        with Live(gauge, console=console, transient=True), messages_to(console.out):
            yield gauge.observe
    else:
        with messages_to(_write_line):
            yield _Log(budget).observe


class _Gauge:
    """Rich's own thread draws it, so the coordinator only leaves its figures here."""

    def __init__(self, budget: int | None, spinner: str) -> None:
        self._budget = budget
        self._spinner = Spinner(spinner, style="cyan")
        self._start = time.monotonic()
        self._latest: tuple[Summary, dict[str, Any]] | None = None
        self._marks: deque[tuple[float, int]] = deque(maxlen=200)  # times, and the calls by then

    def observe(self, summary: Summary, activity: dict[str, Any]) -> None:
        self._latest = summary, activity
        begun = summary.running and not self._marks
        if begun or (self._marks and summary.calls > self._marks[-1][1]):
            self._marks.append((time.monotonic(), summary.calls))

    def __rich__(self) -> Group:
        elapsed = show_duration(round(time.monotonic() - self._start))
        if self._latest is None:
            return Group(self._row(f"starting the workers, {elapsed}", None))
        summary, activity = self._latest
        calls = f"{summary.calls:,}" + (f"/{self._budget:,}" if self._budget else "")
        parts = [f"calls {calls}", workers_in_brief(activity), elapsed + self._left()]
        if summary.errors:
            parts.insert(1, counted(summary.errors, "error"))
        return Group(self._row(", ".join(parts), summary.calls), Text(f"  {in_brief(summary)}"))

    def _row(self, text: str, calls: int | None) -> Table:
        row = Table.grid(padding=(0, 1))
        bar = [ProgressBar(self._budget, calls, width=16)] if self._budget and calls else []
        row.add_row(self._spinner, *bar, Text(text))
        return row

    def _left(self) -> str:
        if not self._budget or len(self._marks) < 3:
            return ""
        (start, first), (end, last) = self._marks[0], self._marks[-1]
        seconds = max(self._budget - last, 0) * (end - start) / (last - first)
        return f", about {show_forecast(seconds)} to go"


class _Log:
    """A line when something has changed: often at first, and then more rarely."""

    def __init__(self, budget: int | None) -> None:
        self._budget = budget
        self._start = time.monotonic()
        self._due = -math.inf
        self._line = ""

    def observe(self, summary: Summary, activity: dict[str, Any]) -> None:
        if (now := time.monotonic()) < self._due:
            return
        line = f"{one_line(summary, self._budget)}, {workers_in_brief(activity)}"
        if line != self._line:
            pause = min(max((now - self._start) / 10, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._line, self._due = line, now + pause
            with suppress(OSError):
                _write_line(line)


def _write_line(line: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), line, file=sys.stderr, flush=True)
