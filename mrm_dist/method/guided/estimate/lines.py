"""Random parallel lines, aimed at where the surrogate puts the rarer outcome."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.predict.surface import Crossings, Surface
from mrm_dist.method.guided.predict.surrogate import normals
from mrm_dist.method.guided.space import Orthants

_PILOT_LINES = 127
_PILOT_ROUNDS = 3


@dataclass(frozen=True)
class Lines:
    """A normal distribution of lines, in independent normals.

    A line's base is its point nearest the origin.
    """

    direction: Floats  # of unit length; every score rises along it
    axes: Floats  # orthonormal rows, across the direction
    centre: Floats  # along those axes
    scales: Floats
    probability: float  # of failure, by the surrogate
    start: float  # a typical crossing
    from_bound: bool = False  # whether to integrate over the region only, and add the lower bound

    def sample(
        self, count: int, rng: np.random.Generator, widen: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Bases on a randomly shifted lattice, and weights that make sums over them unbiased."""
        dimension = len(self.axes)
        units = (_lattice(count, dimension) + rng.random(dimension)) % 1.0
        normal = ndtri(np.maximum(units, 1e-300))
        scales = self.scales * widen
        across = self.centre + normal * scales
        log_ratio = ((normal**2).sum(axis=1) - (across**2).sum(axis=1)) / 2
        return across @ self.axes, np.exp(log_ratio) * scales.prod() / count

    def cross(self, surface: Surface, bases: Floats, known: Orthants) -> Crossings:
        scores = surface.own.measure.scores
        return surface.cross(scores(bases), scores(self.direction), known, self.start)

    def project(self, points: Floats) -> Floats:
        """The bases of the lines through these points."""
        return np.asarray(points - np.outer(points @ self.direction, self.direction))

    def log_density(self, bases: Floats) -> Floats:
        normal = (bases @ self.axes.T - self.centre) / self.scales
        return np.asarray(-(normal**2).sum(axis=1) / 2 - np.log(self.scales).sum())


def aim(surface: Surface, known: Orthants, rng: np.random.Generator) -> Lines:
    """Fit the lines to the surrogate by the cross-entropy method.

    Half of each round's lines pass near results, so that no failure mode seen is overlooked.
    """
    seen, measure = surface.surrogate.points, surface.own.measure
    dimension = seen.shape[1]
    nearest = seen[np.argsort(np.abs(surface.surrogate.mean(seen)))[: max(len(seen) // 2, 1)]]
    direction = _rising(surface, nearest)
    axes = _across(direction)
    start = float(np.median(measure.normals(nearest) @ direction))
    ones = np.ones(dimension - 1)
    lines = Lines(direction, axes, 0 * ones, ones, float(ndtr(start)), start)
    for _ in range(_PILOT_ROUNDS):
        lines = _improve(lines, surface, known, rng)
    return replace(lines, from_bound=_region_is_quieter(lines, surface, known, rng))


def _region_is_quieter(
    lines: Lines, surface: Surface, known: Orthants, rng: np.random.Generator
) -> bool:
    """The whole failure set is smooth and suits a lattice; its undecided part is only smaller."""
    if not surface.own.measure.independent:
        return False
    samples = [lines.sample(_PILOT_LINES, rng) for _ in range(5)]
    bases, weights = (np.array(column) for column in zip(*samples, strict=True))
    low, high = known.span(bases[0], lines.direction)
    if weights[0] @ (ndtr(high) - ndtr(low)) > lines.probability / 2:
        return False
    crossings = lines.cross(surface, np.concatenate(bases), known)
    whole, decided = (
        (weights * ndtr(steps).reshape(weights.shape)).sum(axis=1)
        for steps in (crossings.middle, crossings.low)
    )
    return bool(np.std(whole - decided) < np.std(whole))


def _improve(lines: Lines, surface: Surface, known: Orthants, rng: np.random.Generator) -> Lines:
    measure = surface.own.measure
    seen = lines.project(measure.normals(surface.surrogate.points))
    jitter = lines.project(rng.standard_normal((_PILOT_LINES, seen.shape[1])))
    nearby = seen[rng.integers(len(seen), size=_PILOT_LINES)] + jitter
    bases = np.concatenate([lines.sample(2 * _PILOT_LINES - 3, rng)[0], nearby])
    squares = (bases**2).sum(axis=1)
    closeness = bases @ seen.T - squares[:, None] / 2 - (seen**2).sum(axis=1) / 2
    density = np.exp(closeness).mean(axis=1) * _PILOT_LINES + np.exp(lines.log_density(bases)) * (
        2 * _PILOT_LINES - 3
    )
    weights = np.exp(-squares / 2) / density
    crossings = lines.cross(surface, bases, known)
    middle = crossings.middle
    side = 1.0 if weights @ ndtr(middle) <= weights @ ndtr(-middle) else -1.0
    masses = weights * ndtr(side * middle) + 1e-300
    rare = float(np.clip(masses.sum(), 1e-30, 0.5))
    masses /= masses.sum()
    points = bases + np.clip(middle, -12, 12)[:, None] * lines.direction
    likely = np.searchsorted(np.cumsum(masses), (np.arange(48) + 0.5) / 48)
    mean = masses @ points
    direction = _rising(surface, measure.scores(points[likely]))
    axes = _across(direction)
    across = (points - mean) @ axes.T
    variances, turn = np.linalg.eigh(across.T @ (across * masses[:, None]))
    # Sampling noise alone spreads the eigenvalues this far, so only the excess is believed.
    noise = np.sqrt(len(axes) * (masses @ masses))
    variances = np.maximum(variances / (1 + noise), 1.0)
    axes = (turn.T @ axes)[::-1]
    probability = rare if side > 0 else 1 - rare
    widen = 1 + 1 / len(direction)  # Tails that are too light would give a few lines huge weights.
    centre = axes @ mean / (1 + noise**2 / max(float(np.sum((axes @ mean) ** 2)), 1e-9))
    return Lines(
        direction,
        axes,
        centre,
        widen * np.sqrt(variances[::-1]),
        probability,
        float(mean @ direction),
    )


def _rising(surface: Surface, points: Floats) -> Floats:
    """The surface's mean normal at these scores, bent just enough for every score to rise."""
    measure = surface.own.measure
    speeds = normals(surface.surrogate, points).mean(axis=0) @ measure.correlation
    positive = measure.normals(np.maximum(speeds, 0.01 * np.abs(speeds).max() + 1e-12))
    return np.asarray(positive / np.linalg.norm(positive))


def _across(direction: Floats) -> Floats:
    return np.linalg.svd(direction[None])[2][1:]


@cache
def _lattice(count: int, dimension: int) -> Floats:
    """A rank-1 lattice of a prime size, each column chosen to even out those before it."""
    steps = np.arange(count)
    columns = np.outer(steps[1 : count // 2 + 1], steps) % count / count
    unevenness = 2 * np.pi**2 * (columns**2 - columns + 1 / 6)
    product, chosen = np.ones(count), []
    for axis in range(dimension):
        best = int(np.argmin((unevenness @ product).round(6)))
        chosen.append(columns[best])
        product *= 1 + unevenness[best] * 0.5 / (axis + 1)
    return np.array(chosen).T
