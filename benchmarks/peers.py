"""Error against calls, for both strategies and their peers: python -m benchmarks.peers

It needs the `benchmark` extra. OpenTURNS works in standard normal space, and every evaluation
counts as a call, those of gradients too. A run that fails counts as estimating zero.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
import openturns.experimental as experimental
from matplotlib.figure import Figure

from benchmarks.guided import Cache, run_in_turn, seed_options
from benchmarks.problems import PROBLEMS, Reference
from benchmarks.tables import header, percent, row
from mrm_dist.method.measure import to_ranks
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.effects import limits_of

Curve = list[tuple[float, float]]  # mean calls, and the error
_ACTIVE = "flood2", "flood4"  # Active learning takes minutes a run.
_ACTIVE_SEEDS = 3


class Counted:
    """A reference problem as an OpenTURNS event, with its calls counted."""

    def __init__(self, reference: Reference, seed: int) -> None:
        ot.RandomGenerator.SetSeed(seed)
        self.calls, self.p = 0, reference.p
        self._reference, self._cube = reference, Cube(reference.problem)
        self.dimension = len(reference.problem.inputs)
        self.normal = ot.Normal(self.dimension)
        self.function = ot.MemoizeFunction(ot.PythonFunction(self.dimension, 1, self._margin))
        forward = ot.NonCenteredFiniteDifferenceGradient(1e-5, self.function.getEvaluation())
        self.function.setGradient(forward)
        output = ot.CompositeRandomVector(self.function, ot.RandomVector(self.normal))
        self.event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)

    def _margin(self, point: Sequence[float]) -> list[float]:
        self.calls += 1
        problem, values = self._reference.problem, self._cube.values(to_ranks(np.array(point)))
        given = dict(zip(problem.names, values, strict=True), **problem.constants)
        return [limits_of(problem)[0].margin(self._reference.simulator(**given))]


def _simulate(algorithm: ot.EventSimulation, samples: int) -> float:
    algorithm.setMaximumOuterSampling(samples)
    algorithm.setMaximumCoefficientOfVariation(-1)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def monte_carlo(case: Counted, calls: int) -> float:
    return np.mean(np.array(case.function(case.normal.getSample(calls))) <= 0)


def form_and_sampling(case: Counted, calls: int) -> float:
    """If the search alone takes the whole budget, FORM's own estimate stands."""
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * case.dimension)
    # A rough design point will do, and leaves more calls for the sampling.
    for measure in "Absolute", "Relative", "Residual", "Constraint":
        getattr(solver, f"setMaximum{measure}Error")(0.1)
    solver.setCheckStatus(False)
    form = ot.FORM(solver, case.event)
    form.run()
    if case.calls >= calls:
        return form.getResult().getEventProbability()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    return _simulate(sampling, calls - case.calls)


def subset_sampling(case: Counted, calls: int) -> float:
    """The calls are shared among as many levels as the true p needs, which favours it."""
    algorithm = ot.SubsetSampling(case.event, 2.0, 0.2)
    algorithm.setStopCallback(lambda: case.calls > 3 * calls)
    return _simulate(algorithm, 5 * max(round(calls / math.ceil(math.log(case.p, 0.2)) / 5), 1))


def active_learning(case: Counted, calls: int) -> float:
    """AK-MCS with the U criterion on 100,000 points. It stops by itself, or at the budget."""
    design = ot.LHSExperiment(ot.Normal([0.0] * case.dimension, [2.0] * case.dimension), 12)
    points = design.generate()
    fitter = ot.GaussianProcessFitter(
        points,
        case.function(points),
        ot.MaternModel([3.0] * case.dimension, 2.5),
        ot.LinearBasisFactory(case.dimension).build(),
    )
    sampling = ot.ProbabilitySimulationAlgorithm(case.event, ot.MonteCarloExperiment())
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, sampling, criterion)
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setSimulationAlgorithmSeed(int(ot.RandomGenerator.IntegerGenerate(1, 2**30)[0]))
    algorithm.setMaximumIterations(calls - case.calls)
    algorithm.setBlockSize(10_000)
    return _simulate(algorithm, 10)


def _peer(
    method: Callable[[Counted, int], float], reference: Reference, calls: int, seeds: range
) -> tuple[float, float]:
    runs = []
    for seed in seeds:
        case = Counted(reference, seed)
        try:
            estimate = method(case, calls)
        except (RuntimeError, TypeError, ValueError):
            estimate = 0.0
        runs.append((case.calls, estimate / reference.p - 1))
    used, errors = np.transpose(runs)
    return used.mean(), math.sqrt(np.mean(errors**2))


def _own(name: str, strategy: str, budgets: list[int], seeds: range, cache: Cache) -> Curve:
    reference, errors = PROBLEMS[name], []
    for seed in seeds:
        run = partial(run_in_turn, reference, budgets, seed, strategy)
        readings = cache.get(f"{strategy} {name} seed {seed}", budgets, run)
        errors.append([(reading.step.estimate or 0) / reference.p - 1 for reading in readings])
    return list(zip(budgets, np.sqrt(np.mean(np.square(errors), axis=0)), strict=True))


def _draw(results: dict[str, dict[str, Curve]], path: Path) -> None:
    rows = math.ceil(len(results) / 5)
    figure = Figure((13, 2.9 * rows + 0.5), layout="constrained")
    grid = figure.subplots(rows, 5, sharey=True, squeeze=False)
    for axes, (name, curves) in zip(grid.flat, results.items(), strict=False):
        for label, curve in curves.items():
            axes.loglog(*zip(*curve, strict=True), "o-", label=label, markersize=4)
        axes.set(title=name, xlabel="calls", ylim=(1e-6, 30))
        axes.set_xticks([20, 50, 100, 200], ["20", "50", "100", "200"])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.supylabel("relative error")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = seed_options(__doc__, calls=[30, 50, 100, 200])
    parser.add_argument("--plot", type=Path, default=Path("docs/images/error.png"))
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    budgets, cache, results = sorted(options.calls), Cache(options.cache), {}
    peers = {"Monte Carlo": monte_carlo, "FORM-IS": form_and_sampling, "subset": subset_sampling}
    ot.Log.Show(ot.Log.NONE)
    header("problem", "guided", "uniform", *peers, "active learning")
    for name in options.problems:
        reference = PROBLEMS[name]
        curves = {s: _own(name, s, budgets, seeds, cache) for s in ("guided", "uniform")}
        for label, method in peers.items():
            curves[label] = [_peer(method, reference, calls, seeds) for calls in budgets]
        if name in _ACTIVE:
            few = seeds[:_ACTIVE_SEEDS]
            curves["active learning"] = [_peer(active_learning, reference, budgets[-1], few)]
        last = (curve[-1] for curve in curves.values())
        row(name, *(f"{percent(e)} ({n:.0f})".removesuffix(f" ({budgets[-1]})") for n, e in last))
        results[name] = curves
    _draw(results, options.plot)


if __name__ == "__main__":
    main()
