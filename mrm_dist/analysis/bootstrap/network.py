"""A MIN-MAX network (Daniels and Velikova, 2010), which is monotone whatever its training.

Its output is the greatest, over groups, of the least of a group's planes, and every slope is
positive. It works on the inputs' scores, and a negative output is a failure.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from scipy.stats import qmc

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.measure import Measure, to_scores

_GROUPS, _PLANES = 6, 6  # the second, in each group
_STEPS = 200
_STEEPNESS = 8.0  # of the planes at the start of the training
_STARTS = 3  # at most
_GOOD_ERROR = 5e-4
_SCRAMBLES, _LINES = 16, 2**14  # for the volume
_POINTS = 20_000  # in each set (the paper's M)
_LATEST = 500  # results of each outcome


@dataclass(frozen=True)
class Network:
    slopes: Floats  # [group, plane, axis]
    offsets: Floats  # [group, plane]

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self._planes(points).min(axis=-1).max(axis=-1))

    def error(self, points: Floats, fails: Bools) -> float:
        return float(np.mean((self(points) < 0) != fails))

    def volume(self, measure: Measure, rng: np.random.Generator) -> tuple[float, float]:
        """The probability that it fails (the paper's p̃), and that figure's standard error.

        Along a rising line each plane has one root, and so has the network: the normal
        distribution function there is the line's exact share of failures.
        """
        speeds = self.slopes.sum(axis=(0, 1))
        direction = measure.normals(speeds) / np.linalg.norm(measure.normals(speeds))
        means = []
        for _ in range(_SCRAMBLES):
            points = to_scores(qmc.Sobol(len(direction), rng=rng).random(_LINES))
            bases = measure.scores(points - np.outer(points @ direction, direction))
            roots = -self._planes(bases) / (self.slopes @ measure.scores(direction))
            means.append(ndtr(roots.max(axis=-1).min(axis=-1)).mean())
        return float(np.mean(means)), float(np.std(means, ddof=1) / _SCRAMBLES**0.5)

    def _planes(self, points: Floats) -> Floats:
        return np.asarray(np.tensordot(points, self.slopes, (-1, -1)) + self.offsets)


def _train(points: Floats, fails: Bools, anchors: Floats, rng: np.random.Generator) -> Network:
    """Minimise the logistic loss. Each plane starts through one of `anchors`, near the surface."""
    shape = _GROUPS, _PLANES, points.shape[1] + 1
    signs = np.where(fails, -1.0, 1.0)
    centre = anchors.mean(axis=0)
    centred = points - centre

    def loss(flat: Floats) -> tuple[float, Floats]:
        value, gradient = _loss(flat.reshape(shape), centred, signs)
        return value, gradient.ravel()

    trained = []
    for _ in range(_STARTS):
        start = rng.normal(np.log(_STEEPNESS / points.shape[1] ** 0.5), 0.5, shape)
        through = anchors[rng.integers(len(anchors), size=shape[:2])] - centre
        start[..., -1] = -(np.exp(start[..., :-1]) * through).sum(axis=-1) / _STEEPNESS
        found = minimize(
            loss,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-20, 20)] * start.size,
            options={"maxfun": _STEPS},
        ).x.reshape(shape)
        slopes = np.exp(found[..., :-1])
        network = Network(slopes, _STEEPNESS * found[..., -1] - slopes @ centre)
        trained.append((network.error(points, fails), network))
        if trained[-1][0] < _GOOD_ERROR:
            break
    return min(trained, key=lambda pair: pair[0])[1]


@compiled
def _loss(parameters: Floats, points: Floats, signs: Floats) -> tuple[float, Floats]:
    """And its gradient. A plane's parameters are its slopes' logarithms, then its scaled offset."""
    slopes, gradient, total = np.exp(parameters), np.zeros_like(parameters), 0.0
    for row in range(len(points)):
        output, winner = -np.inf, (0, 0)
        for group in range(_GROUPS):
            least, lowest = np.inf, 0
            for plane in range(_PLANES):
                height = _STEEPNESS * parameters[group, plane, -1]
                for axis in range(points.shape[1]):
                    height += slopes[group, plane, axis] * points[row, axis]
                if height < least:
                    least, lowest = height, plane
            if least > output:
                output, winner = least, (group, lowest)
        total += np.logaddexp(0.0, -signs[row] * output)
        pull = -signs[row] / (1 + np.exp(signs[row] * output))
        for axis in range(points.shape[1]):
            gradient[winner][axis] += pull * slopes[winner][axis] * points[row, axis]
        gradient[winner][-1] += pull * _STEEPNESS
    return total, gradient


def fit_network(study: StudyResults, rng: np.random.Generator) -> tuple[Network, float]:
    """The network, and the share of its training points that it gets wrong."""
    limit = study.evidence.limits[0]
    failing, safe = limit.cells[limit.fails, 1], limit.cells[~limit.fails, 0]
    # Few uniform points come near the surface, so the results themselves are added.
    sets = (
        np.concatenate([failing[-_LATEST:], sample_below(failing, _POINTS, rng)]),
        np.concatenate([safe[-_LATEST:], 1 - sample_below(1 - safe, _POINTS, rng)]),
    )
    points = to_scores(np.concatenate(sets))
    fails = np.arange(len(points)) < len(sets[0])
    anchors = to_scores(np.concatenate([failing[-20:], safe[-20:]]))
    network = _train(points, fails, anchors, rng)
    return network, network.error(points, fails)


def sample_below(corners: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Uniform points of a union of lower orthants (Karp and Luby).

    Draw in an orthant chosen by volume, and keep the point if no larger orthant holds it.
    """
    corners = corners[np.argsort(-corners.prod(axis=1))]
    corners = corners[_first_above(corners, corners) == np.arange(len(corners))]
    volumes, kept = corners.prod(axis=1), np.empty((0, corners.shape[1]))
    while len(kept) < count:
        rows = rng.choice(len(corners), 10 * count, p=volumes / volumes.sum())
        points = corners[rows] * rng.random((len(rows), corners.shape[1]))
        kept = np.concatenate([kept, points[_first_above(corners, points) == rows]])
    return kept[:count]


@compiled
def _first_above(corners: Floats, points: Floats) -> Ints:
    first = np.full(len(points), -1)
    for point in range(len(points)):
        for row in range(len(corners)):
            above = True
            for axis in range(points.shape[1]):
                above &= corners[row, axis] >= points[point, axis]
            if above:
                first[point] = row
                break
    return first
