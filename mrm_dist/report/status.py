"""One reading of a stored study."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

from mrm_dist.store.lease import is_alive
from mrm_dist.store.paths import database_of
from mrm_dist.store.reader import read
from mrm_dist.store.records import Header, Record, Run, Summary
from mrm_dist.text import printable


@dataclass(frozen=True)
class Status:
    header: Header
    run: Run | None
    errors: list[Record]  # the latest

    @property
    def state(self) -> str:
        if self.header.summary.contradiction:
            return "contradicted"
        if self.run is None:
            return "stopped"
        return "running" if is_alive(self.run) else self.run.ending or "interrupted"

    def as_data(self) -> dict[str, Any]:
        names = "calls lower upper guaranteed estimate std_error interval running held inferred"
        figures = {name: getattr(self.header.summary, name) for name in names.split()}
        return {"state": self.state, **figures, "errors": self.header.summary.errors}


def read_status(study: Path) -> Status:
    with read(database_of(study)) as reader:
        return Status(reader.header(), reader.last_run(), reader.points("error", last=3))


def outward(low: float, high: float) -> str:
    """A range rounded away from its middle, so that it stays true."""
    down, up = Context(4, ROUND_FLOOR), Context(4, ROUND_CEILING)
    return f"[{float(down.create_decimal(low)):.4g}, {float(up.create_decimal(high)):.4g}]"


def one_line(summary: Summary, budget: int | None) -> str:
    calls = f"calls {summary.calls}" + (f"/{budget}" if budget else "")
    estimate = "" if summary.estimate is None else f", estimate {summary.estimate:.3g}"
    return f"{calls}, p in {outward(summary.lower, summary.upper)}{estimate}"


def describe(status: Status) -> str:
    summary = status.header.summary
    lines = [f"The study is {status.state}.", f"Calls: {summary.calls}, errors: {summary.errors}"]
    if summary.contradiction:
        lines += ["The bounds are void.", summary.contradiction]
    else:
        label = "Guaranteed bounds" if summary.guaranteed else "Bounds, given on_error"
        lines.append(f"{label}: {outward(summary.lower, summary.upper)}")
        if summary.estimate is None or summary.interval is None:
            lines.append("No estimate: the draws cannot support one yet.")
        else:
            lines.append(f"Estimate: {summary.estimate:.4g}, 95% {outward(*summary.interval)}")
    lines += [f"Point {record.id}: {record.error}" for record in status.errors]
    return printable("\n".join(lines))
