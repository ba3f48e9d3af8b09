"""How far a run has come towards its stop rules, and how long the rest may take."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mrm_dist.answer import answer_of
from mrm_dist.quantities import show_duration
from mrm_dist.rounding import compact, percent
from mrm_dist.store.records import Record, Step, Summary, side_of
from mrm_dist.study.rules import calls_to_reach, narrowed, relative_error, relative_width

MEASURES = {"relative_error": relative_error, "relative_width": relative_width}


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
    rules: Mapping[str, float], step: Summary, earlier: Step, elapsed: float, pace: float | None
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
            steps = answer_of(step).trace([earlier, narrowed(step, step.proved)])
            then, now = measure(steps[0]), measure(steps[-1])
            reached = f"now {percent(now)}" if now < math.inf else "none yet"
            text = f"{name.replace('_', ' ')} of {compact(100 * aim)}% ({reached})"
            left = calls_to_reach(aim, steps[0].calls, then, step.calls, now)
            # The history holds the bounds, and so no trend of the proved interval.
            known = not (left and step.proved and measure is relative_width)
            found.append(Progress(text, timed(left) if known else None))
    if required := rules.get("decide"):
        side = side_of(required, step.proved or (step.lower, step.upper))
        what = "a proved interval that excludes" if step.proved else "bounds that exclude"
        text = f"{what} {compact(required)} ({f'p is {side}' if side else 'not yet'})"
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
