"""False and true declarations: python -m benchmarks.declarations [false] [harmless] [noise]"""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.catalogue import NOT_MONOTONE, PARTLY_MONOTONE, SMOOTH, N, case, normals
from benchmarks.parts import run_parts
from benchmarks.problems import Reference
from benchmarks.tables import header, row
from mrm_dist import ContradictionError, Problem, Study

STRATEGIES = "guided", "uniform"
_UNKNOWN = float("nan")  # No p is needed to be caught.


def _declared(reference: Reference) -> Reference:
    inputs = [replace(item, effect="decreases") for item in reference.problem.inputs]
    return replace(reference, problem=Problem(inputs))


def _dip(x: float, centre: float, width: float) -> float:
    return float(np.exp(-(((x - centre) / width) ** 2)))


# Each with the inputs that it is not monotone in.
FALSE = {
    "two_sided": (normals("--", lambda x: 3 - abs(x.sum()) / 2**0.5, 0.0026998), {"x0", "x1"}),
    "RP75": (_declared(NOT_MONOTONE["RP75"]), {"x0", "x1"}),
    "RP89": (_declared(PARTLY_MONOTONE["RP89"]), {"x0"}),
    "eccentric": (normals("+-", lambda x: 4 + x[0] - abs(x[1]), _UNKNOWN), {"x1"}),
    "dip": (
        normals("+-+", lambda x: 4.5 + x @ [0.25, -1.5, 1] - 0.9 * _dip(x[2], -0.5, 0.3), _UNKNOWN),
        {"x2"},
    ),
    "weakly_eccentric": (
        normals("++-", lambda x: 5 + x[0] + x[1] - 0.4 * abs(x[2]), _UNKNOWN),
        {"x2"},
    ),
    "resonance": (
        normals("+--", lambda x: 5 + x[0] - x[1] - 3 * _dip(x[2], 1.2, 0.8), _UNKNOWN),
        {"x2"},
    ),
    "product": (
        normals("+---", lambda x: 6 + x[0] - x[1] - (0.5 + x[2]) * x[3], _UNKNOWN),
        {"x2", "x3"},
    ),
}

# Not monotone, but only in tails too thin to matter.
HARMLESS = {
    "oscillator": SMOOTH["oscillator"],
    **{
        f"R{mean}_less_S2": case(
            [N(mean, 1), N(1.5, 0.5)], "+-", lambda x: x[0] - x[1] ** 2, _UNKNOWN
        )
        for mean in (5, 10, 16)
    },
}


def verdict(reference: Reference, strategy: str, seed: int, calls: int) -> tuple[str | None, int]:
    """The line that names the input at fault, if the guard stops the study; and the calls made."""
    study = Study(reference.problem, seed=seed, strategy=strategy)
    try:
        return None, study.run(reference.simulator, calls).calls
    except ContradictionError as error:
        return str(error).splitlines()[3], study.result().calls


def false(seeds: range) -> None:
    header("problem", "strategy", "stopped", "guilty input", '"not monotone"', "median calls")
    for name, (reference, guilty) in FALSE.items():
        for strategy in STRATEGIES:
            tally, made = Counter(), []
            for line, calls in (verdict(reference, strategy, seed, 60) for seed in seeds):
                tally["stopped"] += line is not None
                tally["guilty"] += any(f" is {one}:" in (line or "") for one in guilty)
                tally["kind"] += "not monotone" in (line or "")
                made.append(calls)
            shares = (f"{count / len(seeds):.0%}" for count in tally.values())
            row(name, strategy, *shares, np.median(made))


def harmless(seeds: range) -> None:
    header("problem", "strategy", "stopped within 100 calls")
    for name, reference in HARMLESS.items():
        for strategy in STRATEGIES:
            stopped = sum(verdict(reference, strategy, seed, 100)[0] is not None for seed in seeds)
            row(name, strategy, f"{stopped} of {len(seeds)}")


def noise(seeds: range) -> None:
    """R - S + 0.5 sin(8 S), whose p is by quadrature, with a tolerance of 1."""
    steps = np.linspace(-6, 10, 16001)
    p = float(np.trapezoid(N(2, 1).pdf(steps) * N(5, 1).cdf(steps - np.sin(8 * steps) / 2), steps))
    wavy = case([N(5, 1), N(2, 1)], "+-", lambda x: x[0] - x[1] + np.sin(8 * x[1]) / 2, p)
    header("strategy", "bounds held", "width", "error", "coverage")
    for strategy in STRATEGIES:
        studies = (Study(wavy.problem, None, seed, strategy, tolerance=1) for seed in seeds)
        runs = [study.run(wavy.simulator, 200) for study in studies]
        held = [bool(run.interval and run.interval[0] <= p <= run.interval[1]) for run in runs]
        row(
            strategy,
            f"{sum(run.lower <= p <= run.upper for run in runs)} of {len(runs)}",
            f"{np.mean([run.upper - run.lower for run in runs]) / p:.2g}",
            f"{np.sqrt(np.mean([((run.estimate or 0) / p - 1) ** 2 for run in runs])):.1%}",
            f"{np.mean(held):.0%}",
        )


if __name__ == "__main__":
    run_parts(__doc__, false, harmless, noise, seeds=50)
