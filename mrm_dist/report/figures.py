"""What a study has found, as labelled facts. Every view takes its wording from here."""

import math
from statistics import NormalDist
from typing import NamedTuple

from mrm_dist.report.rounding import counted, ends, hundredths, outward, percent, roughly, within
from mrm_dist.store.records import Step, Summary
from mrm_dist.study.rules import relative_error

_NORMAL = NormalDist()
_Z95 = _NORMAL.inv_cdf(0.975)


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


def bounds_label(summary: Summary) -> str:
    if summary.contradiction:
        return "Void bounds"
    return "Guaranteed bounds" if summary.guaranteed else "Conditional bounds"


def bounds(summary: Summary) -> Fact:
    if summary.contradiction:
        return Fact("Bounds", "void: the results contradict the declared effects")
    text = "{} <= p <= {}".format(*ends(summary.lower, summary.upper))
    return Fact(bounds_label(summary), text + _proviso(summary))


def estimate(summary: Summary) -> Fact:
    if summary.estimate is None or summary.interval is None:
        return Fact("Estimate", "none" if summary.contradiction else "none yet: too few draws")
    text = f"{within(summary.estimate, *summary.interval)}, 95% interval "
    return Fact("Estimate", text + outward(*summary.interval))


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
    facts = [bounds(summary), estimate(summary)]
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
    text = f"p in {outward(summary.lower, summary.upper)}{_proviso(summary)}"
    if summary.estimate is None or summary.interval is None:
        return text
    return f"{text}, estimate {within(summary.estimate, *summary.interval)}"


def sentence(summary: Summary) -> str:
    """The result, for someone who was not there."""
    if summary.contradiction:
        return "There is no result: the simulator contradicts the declared effects of its inputs."
    if (summary.lower, summary.upper) == (0, 1):
        return "There is no result yet: no call has narrowed the bounds on the probability."
    low, high = ends(summary.lower, summary.upper)
    verb = "is guaranteed to lie" if summary.guaranteed else "lies"
    text = (
        f"After {counted(summary.calls, 'call')}, the probability of failure {verb} between "
        f"{low} and {high}{_proviso(summary)}"
    )
    if summary.estimate is None or summary.interval is None:
        return f"{text}; there are too few draws for an estimate."
    low, high = ends(*summary.interval)
    value = within(summary.estimate, *summary.interval)
    return f"{text}; it is estimated at {value}, with a 95% interval of {low} to {high}."


def _proviso(summary: Summary) -> str:
    if not summary.assumed:
        return ""
    verb = "holds" if summary.assumed == 1 else "hold"
    return f" if {counted(summary.assumed, 'assumed outcome')} {verb}"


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
