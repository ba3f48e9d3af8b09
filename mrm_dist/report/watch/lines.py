"""A line for each change, for a pipe or a log file."""

import time
from collections.abc import Iterator

import click

from mrm_dist.report import situation
from mrm_dist.report.figures import one_line, warnings
from mrm_dist.report.watch.feed import Feed
from mrm_dist.text import flat


def print_lines(feed: Feed, every: float) -> None:
    said: set[str] = set()
    while True:
        feed.refresh(details=False)
        if feed.over:
            return
        lines = list(_lines(feed))
        for line in lines:
            if line not in said:
                click.echo(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {flat(line)}")
        said = set(lines)
        time.sleep(every)


def _lines(feed: Feed) -> Iterator[str]:
    if feed.notice:
        yield feed.notice
    if (status := feed.status) is None:
        return
    for record in status.errors:
        yield f"{situation.error_title(record)}: {record.error}"
    yield from (": ".join(fact) for fact in warnings(status.summary))
    if not status.alive:
        yield situation.headline(status)
    budget = int(status.run.rules.get("calls", 0)) if status.run else None
    yield f"{one_line(status.summary, budget)}, {situation.workers_in_brief(status.activity)}"
