"""Following a study as it runs: a live screen on a terminal, and plain lines elsewhere."""

import sys
from pathlib import Path

from rich.console import Console

from mrm_dist.report.study_status import Status
from mrm_dist.report.watch.feed import Feed
from mrm_dist.report.watch.lines import print_lines
from mrm_dist.report.watch.terminal import show_live


def watch(study: Path, every: float) -> Status | None:
    """Follow the study to its end, or until the user leaves; return the last reading."""
    feed, console = Feed(study), Console()
    if sys.stdout.isatty() and console.is_terminal and not console.is_dumb_terminal:
        show_live(feed, console, every)
    else:
        print_lines(feed, every)
    return feed.status
