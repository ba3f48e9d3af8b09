"""What is the probability of failure, and is it below a requirement?"""

import math
from dataclasses import replace
from statistics import NormalDist

from mrm_dist.answer import grounds, wording
from mrm_dist.answer.statement import Answer, Fact, P, Statement, Subject
from mrm_dist.rounding import compact, counted, decimals, percent, roughly
from mrm_dist.store.records import Step, Summary, side_of

_NORMAL = NormalDist()
_Z95 = _NORMAL.inv_cdf(0.975)
_CERTAIN = 0.999  # a lower bound that leaves an estimate nothing to add
_USUAL_ERROR = 0.1  # what an engineer would ask of plain Monte Carlo
_OUTPUTS = "Failure of"


def answer(summary: Summary) -> Answer:
    own, required = statements(summary), summary.rules.get("decide")
    own = [replace(each, requirement=required) for each in own]
    outputs = [
        replace(each, subject=Subject(name, _OUTPUTS))
        for name, output in grounds.by_output(summary).items()
        for each in statements(output)
    ]
    question = f"What is the {P.name}?"
    sentence, preface = wording.sentence(summary.calls, f"the {P.name}", own), []
    if required is not None:
        question = f"Is the {P.name} below {compact(required, 15)}?"
    if required is not None or summary.proved:
        sentence = _verdict(summary.calls, own, required)
        preface = [Fact("Verdict", sentence)]
    elif own[0].range == P.span and not any(each.value for each in own):
        sentence = "There is no result yet: no call has narrowed the bounds on the probability."
    remarks = [*_indices(own, required), *_plain_monte_carlo(summary)]
    return Answer(question, sentence, [*own, *outputs], preface, remarks, caption=_caption(summary))


def statements(summary: Summary) -> list[Statement]:
    """Of p, the strongest first."""
    reason = summary.no_estimate
    if summary.lower > _CERTAIN and not summary.no_bounds:
        reason = "the bounds already show that failure is practically certain"
    elif summary.proved or summary.verdict:
        reason = reason or "the calls went to the proof, which needs none"
    found = [
        grounds.bounded(summary, P, (summary.lower, summary.upper)),
        grounds.estimated(summary, P, summary.estimate, summary.interval, reason),
    ]
    if summary.proved:
        found.insert(0, grounds.proved(summary, P, (summary.proved[0], summary.proved[1])))
    return grounds.strongest_first(found)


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


def _verdict(calls: int, own: list[Statement], required: float | None) -> str:
    """One that can go into a design report: what is proved, and what that rests on."""
    rigorous = [each for each in own if each.range and each.strength != "estimated"]
    lead = f"After {counted(calls, 'call')}, the {P.name}"
    for each in reversed(rigorous):  # The bounds are the stronger, if they are enough.
        if required is not None and (side := side_of(required, each.range or P.span)):
            verb = "is" if each.strength == "conditional" else f"is {each.strength} to be"
            sure = f" with {wording.confidence(each)} confidence" if each.confidence else ""
            claim = f"{verb} {side} {compact(required, 15)}{sure}{each.proviso}"
            return f"{lead} {claim}; this rests only on {wording.assumptions(each)}."
    best = (rigorous or own)[0]
    if required is not None:
        unsettled = f"which does not settle whether it is below {compact(required, 15)}"
        return f"{lead} {wording.clause(best)}, {unsettled}."
    return f"{lead} {wording.clause(best)}; this rests only on {wording.assumptions(best)}."


def _caption(summary: Summary) -> str:
    if not summary.proved or summary.no_bounds:
        return ""
    text = "The bounds use no sampling, so they are certain. The proved interval lies within them."
    return text + bool(summary.verdict) * (
        " A proof stops as soon as it clears the requirement, so its end may lie close to that, "
        "however far p is from it."
    )


def _indices(own: list[Statement], required: float | None) -> list[Fact]:
    """That of the estimate, and those of the narrowest range that is not estimated."""
    parts = []
    for each in own:
        if (index := reliability_index(each.value)) is not None and each.range:
            least, most = (reliability_index(end) for end in reversed(each.range))
            rough = least is None or most is None or most - least > 0.2
            parts.append(f"{index:z.{1 if rough else 2}f} by the estimate")
    sure = next((each for each in own if each.range and each.value is None), None)
    aim, places = reliability_index(required), 2
    if sure and sure.range:
        least, most = (reliability_index(end) for end in reversed(sure.range))
        gaps = [abs(end - aim) for end in (least, most) if end is not None and aim is not None]
        places = next((n for n in range(2, 6) if min(gaps, default=1) > 10**-n), 6)
        if limits := [
            f"{words} {decimals(index, places, up=up)}"
            for words, index, up in (("at least", least, False), ("at most", most, True))
            if index is not None
        ]:
            parts.append(f"{' and '.join(limits)} by the {wording.label(sure).lower()}")
    if parts and aim is not None:
        parts.append(f"the requirement is {aim:z.{places}f}")
    return [Fact("Reliability index", "; ".join(parts))] if parts else []


def _plain_monte_carlo(summary: Summary) -> list[Fact]:
    if not (monte_carlo_calls(summary) and (p := summary.estimate) and summary.interval):
        return []
    own = (summary.interval[1] - summary.interval[0]) / 2 / p
    error = max(own, _USUAL_ERROR)
    if (calls := (1 - p) / p * (_Z95 / error) ** 2) < 1:
        return []
    text = f"about {roughly(calls)} calls for an error of {percent(error)}"
    if own < error:
        text += f" (this study: {percent(own)})"
    return [Fact("Monte Carlo needs", text)]
