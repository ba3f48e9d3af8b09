"""How far a run has come towards its stop rules, and how long the rest may take."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mrm_dist.quantities import show_duration
from mrm_dist.report.rounding import compact, percent
from mrm_dist.store.records import Record, Step
from mrm_dist.study.rules import relative_error, relative_width

MEASURES = {"relative_error": relative_error, "relative_width": relative_width}
_HORIZON = 100  # times the calls made; a trend says nothing beyond that


@dataclass(frozen=True)
class Progress:
    """Towards one stop rule."""

    text: str
    seconds_left: float | None  # None if there is no telling


def seconds_per_call(recent: Sequence[Record], since: float) -> float | None:
    """The time between results, over those of the latest calls that began after `since`."""
    spans = [(r.started, r.ended) for r in recent if r.started and r.ended and r.started >= since]
    if not spans:
        return None
    return (max(end for _, end in spans) - min(start for start, _ in spans)) / len(spans)


def towards_rules(
    rules: Mapping[str, float], step: Step, earlier: Step, elapsed: float, pace: float | None
) -> list[Progress]:
    """`earlier` is a step from about half way, and `pace` is in seconds per call."""

    def timed(calls: float | None) -> float | None:
        return None if calls is None or pace is None else max(calls, 0) * pace

    found = []
    if budget := int(rules.get("calls", 0)):
        text = f"{step.calls:,} of {budget:,} calls ({100 * step.calls // budget}%)"
        found.append(Progress(text, timed(budget - step.calls)))
    for name, measure in MEASURES.items():
        if aim := rules.get(name):
            now = measure(step)
            reached = f"now {percent(now)}" if now < math.inf else "none yet"
            text = f"{name.replace('_', ' ')} of {compact(100 * aim)}% ({reached})"
            left = _calls_to_reach(aim, earlier.calls, measure(earlier), step.calls, now)
            found.append(Progress(text, timed(left)))
    if level := rules.get("decide"):
        side = "below" if step.upper < level else "above" if step.lower > level else ""
        text = f"bounds that exclude {compact(level)} ({f'p is {side}' if side else 'not yet'})"
        found.append(Progress(text, 0.0 if side else None))
    if limit := rules.get("time"):
        text = f"{show_duration(round(elapsed))} of {show_duration(limit)}"
        found.append(Progress(text, max(limit - elapsed, 0.0)))
    return found


def soonest(progress: Sequence[Progress]) -> float | None:
    """The first rule met ends the run."""
    return min((p.seconds_left for p in progress if p.seconds_left is not None), default=None)


def time_left(progress: Sequence[Progress]) -> str:
    if (seconds := soonest(progress)) is None:
        return "not known yet"
    may_end_sooner = any(rule.seconds_left is None for rule in progress)
    return f"{'up to' if may_end_sooner else 'about'} {show_forecast(seconds)}"


def show_forecast(seconds: float) -> str:
    """A duration, with no seconds once they would be noise."""
    rounded = round(seconds / 60) * 60 if seconds >= 300 else math.ceil(seconds)
    return show_duration(rounded).removesuffix(" 00s")


def _calls_to_reach(aim: float, then: int, before: float, calls: int, now: float) -> float | None:
    """The calls still needed, if a measure goes on falling as a power of their number."""
    if now <= aim:
        return 0.0
    if not (0 < then < calls and now < before < math.inf):
        return None
    power = math.log(before / now) / math.log(calls / then)
    growth = math.log(now / aim) / power
    return calls * math.expm1(growth) if growth < math.log(_HORIZON) else None
