"""Which values of the parameters are the cheapest that meet the targets?"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mrm_dist.answer import grounds, probability, wording
from mrm_dist.answer.statement import Answer, Fact, P
from mrm_dist.rounding import compact, counted
from mrm_dist.store.records import Summary
from mrm_dist.text import flat

_METHOD = (
    "One surrogate spans the inputs and the parameters. The design is the cheapest on it, with a "
    "margin for its error, and the calls gathered at the limits around that design. A guaranteed "
    "design is one whose upper bounds meet the targets, and rests on no surrogate."
)


@dataclass(frozen=True)
class GuaranteedDesign:
    values: Mapping[str, float] = field(hash=False)
    cost: float


@dataclass(frozen=True)
class FailureAtDesign:
    """Of one named output."""

    lower: float
    upper: float
    estimate: float | None
    interval: tuple[float, float] | None  # 95%


@dataclass(frozen=True)
class CheapestDesign:
    """Its `values`, by the estimate. Unless `attainable`, they are the nearest to the targets."""

    values: Mapping[str, float] = field(hash=False)
    cost: float
    lower: float
    upper: float
    estimate: float | None
    interval: tuple[float, float] | None  # 95%
    outputs: Mapping[str, FailureAtDesign] = field(hash=False)
    attainable: bool
    active: tuple[str, ...]  # the outputs, constraints and ends of ranges that hold it back
    guaranteed: GuaranteedDesign | None  # the cheapest that the bounds are known to prove


def answer(summary: Summary) -> Answer:
    assert summary.design is not None
    stored, base = summary.design, probability.answer(summary)
    targets = stored["targets"]
    statements = [replace(s, requirement=targets.get(s.subject.name)) for s in base.statements]
    target = " and ".join(
        f"{compact(p, 4)}{name and f' for {flat(name)}'}" for name, p in targets.items()
    )
    base = replace(
        base,
        question=f"What is the cheapest design whose {P.name} is at most {target}?",
        sentence="There is no design yet: the calls are too few.",
        statements=statements,
        premises=_cost,
        one_distribution=False,
        method=_METHOD,
    )
    if "values" not in stored:
        return base
    proof = stored.get("guaranteed") if not summary.assumed else None
    found = CheapestDesign(
        stored["values"],
        stored["cost"],
        *_figures(summary),
        {name: FailureAtDesign(*_figures(own)) for name, own in grounds.by_output(summary).items()},
        stored["attainable"],
        tuple(stored["active"]),
        proof and GuaranteedDesign(**proof),
    )
    chosen, lead = _in_words(stored, stored["units"]), f"After {counted(summary.calls, 'call')}"
    sentence = f"{lead}, the cheapest design that is estimated to meet the target is {chosen}."
    if not found.attainable:
        sentence = f"{lead}, no design in the ranges is estimated to meet the target."
        sentence += f" The nearest is {chosen}."
    own = sorted(base.main, key=lambda each: each.strength == "estimated")
    sentence += f" There the {P.name} {'; it '.join(map(wording.clause, own))}."
    guaranteed = f"none: {flat(summary.no_bounds) or 'the bounds prove none that was tried'}"
    if proof:
        guaranteed = _in_words(proof, stored["units"])
        sentence += f" The design {guaranteed}, is guaranteed to meet the target."
    elif summary.assumed:
        guaranteed = "none: the bounds rest on assumed outcomes"
    label = "Cheapest design" if found.attainable else "Nearest design"
    return replace(
        base,
        sentence=sentence,
        preface=[
            Fact(label, chosen + "; none meets the target" * (not found.attainable)),
            Fact("Target", f"p at most {target}"),
        ],
        remarks=[
            *(fact for fact in base.remarks if fact.label == "Reliability index"),
            Fact("Active limits", flat(", ".join(found.active)) or "none"),
            Fact("Guaranteed design", guaranteed),
        ],
        fields={"design": found},
    )


def _cost(problem: Mapping[str, Any]) -> str:
    formulas = problem["design"]["minimise"], *problem["design"]["subject_to"]
    cost, *constraints = (f if isinstance(f, str) else "a function in Python" for f in formulas)
    return f"The cost is {cost}{', subject to ' * bool(constraints)}{' and '.join(constraints)}."


def _figures(summary: Summary) -> tuple[float, float, float | None, tuple[float, float] | None]:
    return summary.lower, summary.upper, summary.estimate, summary.interval


def _in_words(design: Mapping[str, Any], units: Mapping[str, str | None]) -> str:
    values = (flat(f"{n} = {compact(v, 15)} {units[n] or ''}") for n, v in design["values"].items())
    return f"{', '.join(values)}, at a cost of {compact(design['cost'], 5)}"
