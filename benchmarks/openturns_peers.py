"""OpenTURNS' methods on a reference problem. They work in independent standard normals.

Every evaluation counts as a call, those of gradients too.
"""

import time
from functools import cache

import numpy as np
import openturns as ot
import openturns.experimental as experimental
from scipy.special import ndtr

from benchmarks.guided import EVERY_PROBLEM
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.effects import limits_of

_CANDIDATES = 1_000  # a level of subset sampling, while the surrogate learns
_FINAL = 20_000  # and once it has
_COMPARED = 5_000  # failing points of the simulator, and of the surrogate
_SECONDS = 60  # of learning; with many inputs the fits take longer than that
_RESTARTS = 2
_MANY = 20  # inputs; with more, one fit of a scale for each takes minutes

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()


class Counted:
    """A reference problem as an OpenTURNS event, with its calls counted."""

    def __init__(self, name: str, seed: int) -> None:
        ot.RandomGenerator.SetSeed(seed)
        self.name, self.calls, self.reference = name, 0, EVERY_PROBLEM[name]
        self._cube = Cube(self.reference.problem)
        assert not any(item.truncate for item in self.reference.problem.inputs)
        self.dimension = len(self.reference.problem.inputs)
        self.function = ot.MemoizeFunction(
            ot.PythonFunction(self.dimension, 1, func_sample=self._counted)
        )
        forward = ot.NonCenteredFiniteDifferenceGradient(1e-5, self.function.getEvaluation())
        self.function.setGradient(forward)
        self.event = _event(self.function)

    def margins(self, normals: ot.Sample) -> np.ndarray:
        problem, simulator = self.reference.problem, self.reference.simulator
        scores = self._cube.measure.scores(np.array(normals)) * self._cube.signs
        columns = [
            np.where(z < 0, item.distribution.ppf(ndtr(z)), item.distribution.isf(ndtr(-z)))
            for item, z in zip(problem.inputs, scores.T, strict=True)
        ]
        rows = (dict(zip(problem.names, row, strict=True)) for row in np.transpose(columns))
        return limits_of(problem)[0].margin(np.array([simulator(**row) for row in rows]))[:, None]

    def _counted(self, normals: ot.Sample) -> np.ndarray:
        self.calls += len(normals)
        return self.margins(normals)


def form_and_sampling(case: Counted, calls: int) -> float:
    """The search may overrun the budget, and FORM's own estimate then stands."""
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
    return _simulate(ot.PostAnalyticalImportanceSampling(form.getResult()), calls - case.calls)


def active_learning(case: Counted, calls: int) -> tuple[float, float]:
    """Its estimate; and what that would be if its surrogate were integrated without error."""
    surrogate = _learn_with_restarts(case, calls)
    estimate, predicted = _failures(surrogate)
    found = np.mean(np.array(surrogate(_true_failures(case.name))) <= 0)
    right = np.mean(case.margins(predicted) <= 0)
    # Each share is the probability that both fail, over that of one.
    return estimate, case.reference.p * found / right if right else estimate


def _learn_with_restarts(case: Counted, calls: int) -> ot.Function:
    """Subset sampling sometimes raises an error half-way. The calls lost so are not counted."""
    for _ in range(_RESTARTS):
        try:
            return _learn(case, calls, _subset_sampling(case.event), _CANDIDATES)
        except (RuntimeError, TypeError):
            case.calls = 0
            case.function.clearCache()
    plain = ot.ProbabilitySimulationAlgorithm(case.event, ot.MonteCarloExperiment())
    return _learn(case, calls, plain, 10 * _CANDIDATES)


def _learn(case: Counted, calls: int, sampling: ot.EventSimulation, size: int) -> ot.Function:
    """As in the example of its manual, but for a U criterion that never stops before the budget."""
    d, deadline = case.dimension, time.process_time() + _SECONDS
    box = ot.JointDistribution([ot.Uniform(-5, 5)] * d)
    points = ot.LHSExperiment(box, min(max(10, 2 * d), calls // 2)).generate()
    kernel, trend = ot.MaternModel([1.0] * d, 2.5), ot.ConstantBasisFactory(d).build()
    if d > _MANY:
        kernel = ot.IsotropicCovarianceModel(ot.MaternModel([1.0], 2.5), d)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        ot.GaussianProcessFitter(points, case.function(points), kernel, trend),
        sampling,
        experimental.ActiveLearningUFunction(0.0, 1e300),
    )
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setSimulationAlgorithmSeed(int(ot.RandomGenerator.IntegerGenerate(1, 2**30)[0]))
    algorithm.setMaximumIterations(calls - case.calls)
    algorithm.setStopCallback(lambda: time.process_time() > deadline)
    _simulate(algorithm, 1, size)
    return algorithm.getResult().getGprResult().getMetaModel()


@cache
def _true_failures(name: str) -> ot.Sample:
    case = Counted(name, 0)
    return _failures(ot.PythonFunction(case.dimension, 1, func_sample=case.margins))[1]


def _failures(margin: ot.Function) -> tuple[float, ot.Sample]:
    algorithm = _subset_sampling(_event(margin))
    algorithm.setKeepSample(True)
    estimate = _simulate(algorithm, 1, _FINAL)
    points = algorithm.getInputSample(algorithm.getStepsNumber() - 1, algorithm.EVENT1)
    return estimate, np.random.default_rng(0).permutation(np.array(points))[:_COMPARED]


def _subset_sampling(event: ot.ThresholdEvent) -> ot.SubsetSampling:
    algorithm = ot.SubsetSampling(event, 2.0, 0.1)
    algorithm.setMinimumProbability(1e-10)
    return algorithm


def _event(margin: ot.Function) -> ot.ThresholdEvent:
    inputs = ot.RandomVector(ot.Normal(margin.getInputDimension()))
    return ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.LessOrEqual(), 0.0)


def _simulate(algorithm: ot.EventSimulation, blocks: int, size: int = 1) -> float:
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.setBlockSize(size)
    algorithm.setMaximumCoefficientOfVariation(-1)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()
