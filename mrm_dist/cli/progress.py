"""A run's progress on standard error: a live line on a terminal, and log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from mrm_dist.coordinator.loop import Observer
from mrm_dist.report.status import one_line
from mrm_dist.store.records import Summary
from mrm_dist.text import printable

_LOG_EVERY = 2.0  # seconds, at the most often


class _Handler(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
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
    with (_live if sys.stderr.isatty() else _logged)(budget) as observe:
        yield observe


@contextmanager
def _live(budget: int | None) -> Iterator[Observer]:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), BarColumn(bar_width=None), TimeElapsedColumn(), text
    display = Progress(*columns, console=console, transient=True, refresh_per_second=4, expand=True)
    task = display.add_task("starting the workers", total=budget)

    def observe(summary: Summary, activity: dict[str, Any]) -> None:
        display.update(task, completed=summary.calls, description=one_line(summary, budget))

    with display, messages_to(console.print):
        yield observe


@contextmanager
def _logged(budget: int | None) -> Iterator[Observer]:
    last_line, last_time = "", -_LOG_EVERY

    def write(line: str) -> None:
        try:
            print(time.strftime("%Y-%m-%d %H:%M:%S"), line, file=sys.stderr, flush=True)
        except OSError:  # A log on a full disk, or a closed pipe, must not end the study.
            return

    def observe(summary: Summary, activity: dict[str, Any]) -> None:
        nonlocal last_line, last_time
        line = f"{one_line(summary, budget)}, workers {activity['workers']}"
        if line != last_line and time.monotonic() - last_time >= _LOG_EVERY:
            last_line, last_time = line, time.monotonic()
            write(line)

    with messages_to(write):
        yield observe
