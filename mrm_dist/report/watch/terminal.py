"""The live view's hold on the terminal, which it gives back however it ends."""

import contextlib
import os
import select
import signal
import sys
import termios
import time
import tty
from collections.abc import Iterator

from rich.console import Console
from rich.control import Control

from mrm_dist.report.watch import chart
from mrm_dist.report.watch.feed import Feed
from mrm_dist.report.watch.screen import frame

_GLANCE = 0.1  # seconds between looks at the terminal's size and at signals
_SIGNALS = (signal.SIGTSTP, signal.SIGTERM)


def show_live(feed: Feed, console: Console, every: float) -> None:
    feed.refresh()
    while not feed.over:
        with _noting_signals() as caught, _keyboard() as keyboard, console.screen():
            _animate(feed, console, every, keyboard, caught)
        if not caught:
            return
        signal.raise_signal(caught[0])  # After Ctrl-Z, `fg` carries on from here.


def _animate(
    feed: Feed, console: Console, every: float, keyboard: list[int], caught: list[int]
) -> None:
    """Until the study ends, the user leaves or a signal comes."""
    glyphs = chart.ASCII if console.options.ascii_only else chart.UNICODE
    drawn, due = None, time.monotonic() + every
    while not (feed.over or caught):
        if (size := _size(console)) != drawn:
            console.size = drawn = size
            console.print(Control.home(), frame(feed, *size, glyphs), end="")
        if _asked_to_leave(keyboard, min(_GLANCE, every)):
            return
        if time.monotonic() >= due:
            feed.refresh()
            drawn, due = None, time.monotonic() + every


def _size(console: Console) -> tuple[int, int]:
    """Asked of the terminal itself, since an exported COLUMNS would hide a resize from Rich."""
    columns, lines = os.get_terminal_size(console.file.fileno())
    return columns or 80, lines or 24


def _asked_to_leave(keyboard: list[int], seconds: float) -> bool:
    if not select.select(keyboard, [], [], seconds)[0]:
        return False
    typed = os.read(keyboard[0], 1024)
    return not typed or b"q" in typed.lower()


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    caught: list[int] = []
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in _SIGNALS}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _keyboard() -> Iterator[list[int]]:
    """The descriptor that gives keys as they are typed, unechoed; none for a background job."""
    try:
        descriptor = sys.stdin.fileno()
        before = termios.tcgetattr(descriptor) if os.tcgetpgrp(descriptor) == os.getpgrp() else None
    except (OSError, termios.error):
        before = None
    if before is None:
        yield []
        return
    tty.setcbreak(descriptor)
    try:
        yield [descriptor]
    finally:
        with contextlib.suppress(termios.error):  # The terminal may have hung up.
            termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)
