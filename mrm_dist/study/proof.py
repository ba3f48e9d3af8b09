"""What a study says of its chances of proving what its stop rules ask."""

import math
from collections.abc import Mapping

from mrm_dist.method.proof.needs import smallest_provable
from mrm_dist.method.proof.sequence import COUNTS, samples_to_prove_below
from mrm_dist.method.proof.stream import LONGEST
from mrm_dist.store.records import Step, side_of
from mrm_dist.study.rules import StopRules, calls_to_reach

_EARLY = 30  # calls; before these the bounds show no trend
_PATIENCE = 2000  # calls, where there is no budget


def bounds_too_slow(rules: StopRules, step: Step, history: Mapping[int, Step]) -> list[str]:
    """For a `decide` that the bounds alone must meet, if their trend says that they will not."""
    level, earlier = rules.decide, history.get(step.calls // 2)
    if level is None or earlier is None or step.calls < _EARLY:
        return []
    if side_of(level, (step.lower, step.upper)):
        return []

    def short(then: Step) -> float:
        """The factor by which the bound that is nearer to it misses the level."""
        above = (step.estimate or step.lower) > level
        return level / max(then.lower, 1e-300) if above else then.upper / level

    needed = calls_to_reach(1.0, earlier.calls, short(earlier), step.calls, short(step))
    if needed is not None and step.calls + needed <= (rules.calls or _PATIENCE):
        return []
    return [
        f"The bounds narrow too slowly to settle decide = {level:g}. With "
        "confidence = 0.95 in [stop], a proved interval may settle it; the calls made are kept."
    ]


def out_of_reach(rules: StopRules, step: Step, no_bounds: str | None) -> list[str]:
    """What the proved interval cannot do, or only at the price of plain Monte Carlo."""
    assert rules.confidence is not None
    least, found = smallest_provable(rules.confidence), []
    if (rules.decide or step.estimate or math.inf) < least:
        found.append(
            f"The stream of samples can prove no limit on p below {least:.2g}. Only the "
            "bounds can go lower."
        )
    if no_bounds:
        found.append(
            "With no order to use, the proved interval is plain Monte Carlo, at a call for each "
            f"sample: {_price(rules, step.estimate, rules.confidence)}."
        )
    return found


def _price(rules: StopRules, p: float | None, confidence: float) -> str:
    """It is logged whenever its wording changes, so it goes by one digit of the estimate."""
    p = p and float(f"{p:.0e}")
    level = rules.decide or (p and p * (1 + min(rules.relative_width or 2, 2) / 2))
    if not level or level >= 1:
        each = smallest_provable(confidence) * LONGEST
        return f"it takes at least {each:.1f} / q calls to prove p below q"
    lengths = samples_to_prove_below(level, confidence)
    enough = lengths[lengths * (p or 0) <= COUNTS + 0.5]
    if p is None or not len(enough):
        return f"it takes at least {lengths[0]:,.0f} calls to prove p below {level:g}"
    return f"it takes about {enough[0]:,.0f} calls to prove p below {level:g}"
