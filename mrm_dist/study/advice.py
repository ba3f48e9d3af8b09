"""What to tell a user whose declared effects the results do not bear out."""

from collections.abc import Iterator, Sequence

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.problem.model import Problem
from mrm_dist.rounding import counted
from mrm_dist.study.diagnosis import Diagnosis
from mrm_dist.study.guard import Disorder, OutputGuard

_OPPOSITE = {"increases": "decreases", "decreases": "increases"}
_NOISE = 0.05  # A disorder above this share of the output's range is not solver noise.
HEADROOM = 3  # The worst disorder seen is far from the worst that noise can bring.


def contradiction(
    problem: Problem, guard: OutputGuard, diagnosis: Diagnosis, then: str = ""
) -> str:
    """The two points, the input at fault, and what to do. `then` follows the advice."""
    disorder = diagnosis.disorder
    both = f"{disorder.first.label} and {disorder.second.label}"
    of = f" on {disorder.output}" if problem.outputs else ""
    lines = [f"{both.capitalize()} contradict the declared effects{of}:"]
    for reading in disorder.first, disorder.second:
        named = zip(problem.names, reading.inputs, strict=True)
        point = ", ".join(f"{name} = {x:.6g}" for name, x in named)
        lines.append(f"  {reading.label}: {point} gave {reading.value:.10g}")
    lines += _fault(problem, diagnosis)
    values = np.array([reading.value for reading in guard.readings])
    spread = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
    small = guard.largest_violation <= _NOISE * spread or guard.tolerance > 0
    if diagnosis.fault in ("unsettled", "not repeatable") or (
        small and diagnosis.fault != "reversed"
    ):
        key = tolerance_key(problem, disorder.output)
        lines.append(
            f"If {guard.largest_violation:.3g} is only solver noise, set {key} above the worst "
            f"that the noise can do instead: {HEADROOM * guard.largest_violation:.2g} or more."
        )
    return "\n".join([*lines, then] if then else lines)


def _fault(problem: Problem, diagnosis: Diagnosis) -> Iterator[str]:
    if diagnosis.fault == "not repeatable":
        yield "Their inputs are the same, so the simulator does not repeat itself."
        yield 'If it draws random numbers, give it a seed: an input with distribution = "seed".'
        return
    output = diagnosis.disorder.output
    name, *others = (problem.names[axis] for axis in diagnosis.suspects)
    effect, key = problem.effect(output, name), _key(problem, output, name)
    opposite = _OPPOSITE.get(effect, "increases")
    match diagnosis.fault:
        case "reversed":
            yield f"The input at fault is {name}: its effect is the wrong way round."
            yield f'Change {key} from "{effect}" to "{opposite}".'
        case "not monotone":
            yield f"The input at fault is {name}: the output is not monotone in it."
            yield f'Set {key} to "unknown", which keeps the estimate and gives up the bounds.'
        case "has an effect":
            yield f"The input at fault is {name}: the output does depend on it."
            yield f'Change {key} from "none" to its true effect, or to "unknown".'
        case "unsettled":
            yield f'The likely input is {name}: {key} is "{effect}".'
            yield f'Change it to "{opposite}" if that is right, or else to "unknown".'
    if others:
        yield f"It could also be {' or '.join(others)}; `mrm check` tests each input alone."


def _key(problem: Problem, output: str, name: str) -> str:
    """With several outputs, an input's own effect may be right for the others."""
    return f"outputs.{output}.effects.{name}" if problem.outputs else f"{problem._key(name)}.effect"


def tolerance_key(problem: Problem, output: str) -> str:
    return f"outputs.{output}.tolerance" if problem.outputs else "study.tolerance"


def remote_disorder(problem: Problem, disorder: Disorder, axes: Sequence[int]) -> str:
    scout = disorder.first if disorder.first.scout else disorder.second
    at = " or ".join(f"{problem.names[axis]} (at {scout.inputs[axis]:.4g})" for axis in axes)
    return (
        f"{disorder.output if problem.outputs else 'The output'} is not monotone in {at}, by "
        f"{scout.label}, a scout far from the limit. The bounds take it that this never changes "
        'an outcome; if it may, set that effect to "unknown".'
    )


def no_level(values: Floats) -> str:
    seen = " and ".join(f"{value:g}" for value in np.unique(values))
    return (
        f"the output looks like pass/fail, which has no level: {len(values)} results gave only "
        f"{seen}. Have the simulator return the quantity that it compares, in a new study; or "
        "set failure.threshold in place of failure.probability, which keeps these calls"
    )


def crashed_scouts(ids: Sequence[int]) -> str:
    points = f"point{'s' * (len(ids) > 1)} {', '.join(map(str, ids))}"
    return (
        f"A scout ended in an error ({points}), so failure far out in its tail has not been "
        "looked for. The bounds and the interval do not rest on it."
    )


def failed_fits(count: int) -> str:
    return (
        f"The surrogates' arithmetic has failed {counted(count, 'time')}. That makes the "
        "estimate less precise than it could be, and has no bearing on the bounds."
    )


NOTHING_LEFT = "no point is left that a call could decide"
RATIONED = (
    "Some workers are idle until the first result: no more than a third of the calls are chosen "
    "with nothing to go by. A larger budget would use them all."
)
