"""Several failure modes: an output that is the least, or the greatest, of a few smooth ones.

One smooth surrogate blurs the creases between modes and takes a mode it has seen little of for
noise. So a few planes are fitted to tell the modes apart, and each gets a surrogate of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.guided.surrogate import Surrogate

_MOST_MODES = 8
_TRIES = 6  # at each further plane
_SWEEPS = 8
_RIDGE = 1e-6


@dataclass(frozen=True)
class Modes:
    """The surrogate of a whole problem. A point belongs to the mode whose plane is lowest there."""

    planes: Floats  # a row per mode: the slopes, then the offset
    surrogates: Sequence[Surrogate]

    @property
    def points(self) -> Floats:
        """Those that it has learnt from."""
        return np.concatenate([surrogate.sample.points for surrogate in self.surrogates])

    def mean(self, points: Floats) -> Floats:
        return self._by_mode(Surrogate.mean, points, np.empty(len(points)))

    def deviation(self, points: Floats) -> Floats:
        return self._by_mode(Surrogate.deviation, points, np.empty(len(points)))

    def normals(self, points: Floats) -> Floats:
        return self._by_mode(Surrogate.normals, points, np.empty_like(points))

    def _by_mode(
        self, ask: Callable[[Surrogate, Floats], Floats], points: Floats, answers: Floats
    ) -> Floats:
        if len(self.surrogates) == 1:
            return ask(self.surrogates[0], points)
        modes = mode_of(self.planes, points)
        for mode in np.unique(modes):
            answers[modes == mode] = ask(self.surrogates[mode], points[modes == mode])
        return answers


def single_mode(dimension: int) -> Floats:
    return np.zeros((1, dimension + 1))


def mode_of(planes: Floats, points: Floats) -> Ints:
    return np.asarray(_heights(planes, points).argmin(axis=1))


def find_planes(points: Floats, values: Floats) -> tuple[Floats, float]:
    """The planes that best explain the values, and the root mean square of what they leave.

    They are negated if the values are the greatest of them, so that the lowest is always in force.
    """
    found = (fit for side in (1, -1) for fit in _ever_more_planes(points, side * values))

    def information(fit: tuple[Floats, float]) -> float:
        """Schwarz's criterion, with a double penalty since the creases are fitted too."""
        return float(len(values) * np.log(fit[1] + 1e-4) + fit[0].size * np.log(len(values)))

    return min(found, key=information)


def _ever_more_planes(points: Floats, values: Floats) -> Iterator[tuple[Floats, float]]:
    """Each further plane starts from the neighbours of a point that the others fit badly."""
    fewest = points.shape[1] + 3
    fit = _settle(points, values, np.zeros(len(points), np.int64))
    while fit is not None:
        yield fit
        planes, error = fit
        if len(planes) == _MOST_MODES or error < 1e-4 or len(points) < fewest * (len(planes) + 1):
            return
        misfit = np.abs(_heights(planes, points).min(axis=1) - values)
        rivals = []
        for row in np.argsort(-misfit, kind="stable")[: 2 * _TRIES : 2]:
            modes = mode_of(planes, points)
            modes[np.argsort(((points - points[row]) ** 2).sum(axis=1))[:fewest]] = len(planes)
            rival = _settle(points, values, modes)
            if rival and len(rival[0]) > len(planes):
                rivals.append(rival)
        fit = min(rivals, key=lambda rival: rival[1], default=None)


def _settle(points: Floats, values: Floats, modes: Ints) -> tuple[Floats, float] | None:
    """Fit a plane to each mode's points, give each point to its lowest plane, and repeat.

    None if a mode ends with too few points to test its plane.
    """
    design = np.column_stack([points, np.ones(len(points))])
    ridge = _RIDGE * np.eye(design.shape[1])
    for _ in range(_SWEEPS):
        groups = [modes == mode for mode in np.unique(modes)]
        planes = np.array(
            [
                np.linalg.solve(design[g].T @ design[g] + ridge, values[g] @ design[g])
                for g in groups
            ]
        )
        before, modes = modes, mode_of(planes, points)
        if (modes == before).all():
            break
    if len(planes) > 1 and np.bincount(modes, minlength=len(planes)).min() <= design.shape[1]:
        return None
    misfit = _heights(planes, points).min(axis=1) - values
    return planes, float(np.sqrt(misfit @ misfit / max(len(values) - planes.size, 1)))


def _heights(planes: Floats, points: Floats) -> Floats:
    return np.asarray(points @ planes[:, :-1].T + planes[:, -1])
