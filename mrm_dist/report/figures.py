"""What a study has found, as labelled facts. Every view takes its wording from here."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

from mrm_dist.report import level, verdict
from mrm_dist.report.rounding import (
    compact,
    counted,
    ends,
    hundredths,
    outward,
    percent,
    roughly,
    value_ends,
    within,
)
from mrm_dist.store.records import Step, Summary
from mrm_dist.study.rules import relative_error
from mrm_dist.text import flat

_NORMAL = NormalDist()
_Z95 = _NORMAL.inv_cdf(0.975)
_CERTAIN = 0.999  # a lower bound that leaves an estimate nothing to add
_MOST_IN_BRIEF = 4  # outputs
_FIGURES = "calls lower upper guaranteed estimate std_error interval held inferred errors"
_QUALIFIERS = "tolerance largest_violation no_bounds no_estimate"
_OF_AN_OUTPUT = f"lower upper guaranteed estimate interval {_QUALIFIERS}"
_OF_THE_SYSTEM_ALONE: dict[str, Any] = {
    "std_error": None,
    "outputs": {},
    "warnings": [],
    "rules": {},
    "proved": None,
}


class Fact(NamedTuple):
    label: str
    text: str


def reliability_index(p: float | None) -> float | None:
    """β = -Φ⁻¹(p), where that is finite."""
    return -_NORMAL.inv_cdf(p) if p is not None and 0 < p < 1 else None


def monte_carlo_calls(step: Step) -> float | None:
    """The calls that plain Monte Carlo needs for the same error: p (1 - p) / σ².

    Unknown outcomes widen only the interval, so σ is the larger of what it and `std_error` say.
    Bounds that have met leave no statistical error to compare.
    """
    if not step.estimate or step.interval is None or step.interval == (step.lower, step.upper):
        return None
    error = max(step.std_error or 0.0, (step.interval[1] - step.interval[0]) / (2 * _Z95))
    calls = (step.estimate / error) * ((1 - step.estimate) / error) if error else math.inf
    return calls if 1 <= calls < math.inf else None


def by_output(summary: Summary) -> dict[str, Summary]:
    """The figures of each named output, as if it were the study's only one."""
    found = {}
    for name, figures in summary.outputs.items():
        own = {key: value for key, value in figures.items() if key != "interval"}
        own["interval_low"], own["interval_high"] = figures["interval"] or (None, None)
        found[name] = replace(summary, **own, **_OF_THE_SYSTEM_ALONE)
    return found


def as_data(summary: Summary) -> dict[str, Any]:
    """The summary's part of `mrm status --json`."""
    return {
        **{key: getattr(summary, key) for key in f"{_FIGURES} {_QUALIFIERS} warnings".split()},
        **{key: getattr(summary, key) for key in ("proved", "confidence", "verdict")},
        "level": level.as_data(summary.sought),
        "reliability_index": reliability_index(summary.estimate),
        "monte_carlo_calls": monte_carlo_calls(summary),
        "outputs": {
            name: {key: getattr(output, key) for key in _OF_AN_OUTPUT.split()}
            for name, output in by_output(summary).items()
        },
    }


def bounds_label(summary: Summary) -> str:
    if summary.contradiction:
        return "Void bounds"
    return "Guaranteed bounds" if summary.guaranteed else "Conditional bounds"


def bounds(summary: Summary) -> Fact:
    if summary.contradiction:
        return Fact("Bounds", "void: the results contradict the declared effects")
    if summary.no_bounds:
        return Fact("Bounds", f"none: {flat(summary.no_bounds)}")
    text = "{} <= p <= {}".format(*ends(summary.lower, summary.upper))
    if summary.sought:
        text = level.inequality(summary.sought)
    return Fact(bounds_label(summary), text + verdict.proviso(summary))


def question(summary: Summary) -> list[Fact]:
    """What the figures are of, unless that is p."""
    return [Fact("Sought", level.meaning(summary.sought))] if summary.sought else []


def outcomes(summary: Summary) -> list[Fact]:
    """What counts as failure, unless the problem says."""
    return [Fact("Outcomes", level.outcomes(summary.sought))] if summary.sought else []


def conclusion(summary: Summary) -> list[Fact]:
    """A study that keeps a proved interval was run for it, so views lead with this and `proof`."""
    return [Fact("Verdict", verdict.sentence(summary))] if summary.proved else []


def proof(summary: Summary) -> list[Fact]:
    return [Fact("Proved interval", verdict.interval(summary))] if summary.proved else []


def noise(summary: Summary) -> list[Fact]:
    """The tolerance and the largest violation, unless both are zero. It goes with the bounds."""
    return [Fact("Tolerance", text)] if (text := _noise(summary)) else []


def estimate(summary: Summary) -> Fact:
    if summary.contradiction:
        return Fact("Estimate", "none")
    if (shown := _estimated(summary)) is None:
        reason = _no_estimate(summary)
        return Fact("Estimate", f"none: {reason}" if reason else "none yet: too few draws")
    proviso = verdict.proviso(summary) if summary.no_bounds else ""
    return Fact("Estimate", "{}, 95% interval [{}, {}]".format(*shown) + proviso)


def warnings(summary: Summary) -> list[Fact]:
    return [Fact("Warning", flat(text)) for text in summary.warnings]


def calls(summary: Summary, *, live: bool = True) -> Fact:
    """`live` is false if the calls stored as running have died with their coordinator."""
    counts = {
        "running" if live else "cut short": summary.running,
        "held": summary.held,
        "queued": summary.queued,
    }
    done = f"{summary.calls:,} done"
    if summary.errors:
        done += f" ({summary.errors:,} in error)"
    return Fact("Calls", ", ".join([done, *(f"{n:,} {word}" for word, n in counts.items() if n)]))


def findings(summary: Summary) -> list[Fact]:
    """The bounds and the estimate, and what follows from them."""
    if summary.contradiction:
        return [bounds(summary)]
    facts = [*proof(summary), bounds(summary), *noise(summary), estimate(summary)]
    if summary.sought:
        return [*question(summary), *facts]
    if index := _index(summary):
        facts.append(Fact("Reliability index", index))
    if needed := monte_carlo_calls(summary):
        error = percent(relative_error(summary))
        text = f"about {roughly(needed)} calls for the same error ({error})"
        facts.append(Fact("Monte Carlo needs", text))
    return facts


def free_outcomes(summary: Summary) -> Fact:
    text = counted(summary.inferred, "outcome")
    if summary.imported:
        text += f", besides {counted(summary.imported, 'imported result')}"
    return Fact("Inferred for free", text)


def one_line(summary: Summary, budget: int | None) -> str:
    made = f"calls {summary.calls}" + (f"/{budget}" if budget else "")
    return f"{made}, {in_brief(summary)}" + (f", errors {summary.errors}" if summary.errors else "")


def in_brief(summary: Summary) -> str:
    if summary.contradiction:
        return "the bounds are void"
    text = f"p in {outward(summary.lower, summary.upper)}"
    if sought := summary.sought:
        text = "level in [{}, {}]".format(*value_ends(sought.lower, sought.upper))
    text += verdict.proviso(summary)
    if summary.no_bounds:
        text = f"no bounds ({flat(summary.no_bounds)})"
    if summary.proved:
        text = f"{verdict.level(summary)} proved {outward(*summary.proved)}, {text}"
    if noisy := _noise(summary):
        text += f" (tolerance {noisy})"
    if shown := _estimated(summary):
        text += f", {'level ' * bool(sought and summary.no_bounds)}estimate {shown[0]}"
    elif reason := _no_estimate(summary):
        text += f", no estimate ({reason})"
    return text + (f" ({_outputs_in_brief(summary)})" if summary.outputs else "")


def sentence(summary: Summary) -> str:
    """The result, for someone who was not there."""
    if summary.contradiction:
        return "There is no result: the simulator contradicts the declared effects of its inputs."
    estimated = summary.estimate is not None or summary.no_estimate
    subject = level.meaning(summary.sought) if summary.sought else "the probability of failure"
    open_ended = (summary.lower, summary.upper) == (0, 1) and not summary.sought
    if summary.proved:
        text = f"{verdict.sentence(summary)} It {_is_bounded(summary)}; {_is_estimated(summary)}."
    elif open_ended and not (summary.no_bounds or estimated):
        text = "There is no result yet: no call has narrowed the bounds on the probability."
    else:
        text = (
            f"After {counted(summary.calls, 'call')}, {subject} "
            f"{_is_bounded(summary)}; {_is_estimated(summary)}."
        )
    return text + (f" The tolerance is {noisy}." if (noisy := _noise(summary)) else "")


def _is_bounded(summary: Summary) -> str:
    if summary.no_bounds:
        return f"has no bounds, as {flat(summary.no_bounds)}"
    place = "between {} and {}".format(*ends(summary.lower, summary.upper))
    if sought := summary.sought:
        if not level.is_bounded(sought):
            return "has no bounds yet"
        place = level.place(sought)
    verb = "is guaranteed to lie" if summary.guaranteed else "lies"
    return f"{verb} {place}{verdict.proviso(summary)}"


def _estimated(summary: Summary) -> tuple[str, str, str] | None:
    """The estimate and the ends of its interval."""
    if summary.sought:
        return level.estimated(summary.sought)
    if summary.estimate is None or summary.interval is None:
        return None
    return within(summary.estimate, *summary.interval), *ends(*summary.interval)


def _no_estimate(summary: Summary) -> str:
    if not (summary.sought or summary.no_bounds) and summary.lower > _CERTAIN:
        return "the bounds already show that failure is practically certain"
    return flat((summary.sought or summary).no_estimate)


def _is_estimated(summary: Summary) -> str:
    if (shown := _estimated(summary)) is None:
        reason = _no_estimate(summary)
        return (
            f"there is no estimate: {reason}"
            if reason
            else "there are too few draws for an estimate"
        )
    value, low, high = shown
    proviso = verdict.proviso(summary) if summary.no_bounds else ""
    return f"it is estimated at {value}, with a 95% interval of {low} to {high}{proviso}"


def _noise(summary: Summary) -> str:
    """Outputs have units of their own, so each has its own two figures."""
    parts = [
        f"{compact(each.tolerance)}{name and f' on {flat(name)}'}, "
        f"largest violation seen {compact(each.largest_violation, 3)}"
        for name, each in (by_output(summary) or {"": summary}).items()
        if each.tolerance or each.largest_violation
    ]
    return _some_of(parts, "; ")


def _outputs_in_brief(summary: Summary) -> str:
    def figure(output: Summary) -> str:
        if output.estimate is not None and output.interval is not None:
            return within(output.estimate, *output.interval)
        return "unknown" if output.no_bounds else f"in {outward(output.lower, output.upper)}"

    outputs = sorted(by_output(summary).items(), key=lambda item: -(item[1].estimate or 0))
    return _some_of([f"{flat(name)} {figure(output)}" for name, output in outputs], ", ")


def _some_of(parts: list[str], separator: str) -> str:
    if (more := len(parts) - _MOST_IN_BRIEF) > 1:
        parts = [*parts[:_MOST_IN_BRIEF], f"and {more} more"]
    return separator.join(parts)


def _index(summary: Summary) -> str:
    least, most = reliability_index(summary.upper), reliability_index(summary.lower)
    limits = [
        f"{words} {hundredths(value, up=up)}"
        for words, value, up in (("at least", least, False), ("at most", most, True))
        if value is not None
    ]
    parts = [" and ".join(limits) + " by the bounds"] if limits else []
    if (index := reliability_index(summary.estimate)) is not None:
        parts.insert(0, f"{index:z.2f}")
    return "; ".join(parts)
