"""From correlations between pairs to copulas that are monotone, or to the reason there are none.

Everything here is in the cube's orientation, where each axis rises away from failure.
"""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.axis import Axis
from mrm_dist.problem.copula import Copula

Correlation = Mapping[tuple[str, str], float]
Matrix = NDArray[np.float64]

_ZERO = 1e-13  # what rounding leaves of a covariance that cancels
_SINGULAR = 1e-9  # the least eigenvalue that leaves the transform some digits
_MOST_TRIES = 4096  # enough for every order of twelve inputs
_REMEDY = (
    "Take as inputs the independent quantities behind them, and combine those in the simulator"
)


def checked_pairs(given: Any, names: Sequence[str]) -> Correlation:
    """The correlations that are not zero, by sorted pair; from a mapping or a list of its items."""
    pairs: dict[tuple[str, str], float] = {}
    for pair, rho in _items(given):
        where = f"correlation between {pair[0]} and {pair[1]}"
        for name in pair:
            if name not in names:
                raise InputError(f"{where}: {name!r} is not an input; {suggest(name, names)}")
        if pair[0] == pair[1]:
            raise InputError(f"{where}: name two different inputs")
        if not isinstance(rho, Real) or not abs(float(rho)) < 1:
            raise InputError(f"{where}: rho must be above -1 and below 1, got {rho!r}")
        if (key := (min(pair), max(pair))) in pairs:
            raise InputError(f"{where} is given twice; keep one")
        pairs[key] = float(rho)
    return {pair: rho for pair, rho in sorted(pairs.items()) if rho}


def _items(given: Any) -> list[tuple[tuple[str, str], Any]]:
    items = given.items() if isinstance(given, Mapping) else given
    try:
        if not any(isinstance(pair, str) for pair, _ in items):
            return [((str(first), str(second)), rho) for (first, second), rho in items]
    except (TypeError, ValueError):
        pass
    raise InputError(f'correlation must be like {{("Q", "Zv"): 0.4}}, got {given!r}')


def copulas(names: Sequence[str], axes: Sequence[Axis], pairs: Correlation) -> Iterator[Copula]:
    """One for each group of inputs that correlations connect."""
    matrix = np.eye(len(names))
    for pair, rho in pairs.items():
        i, j = map(names.index, pair)
        matrix[i, j] = matrix[j, i] = rho if axes[i].flipped == axes[j].flipped else -rho
    _check_definite(names, matrix)
    for pair, rho in pairs.items():
        _check_pair(pair, rho, *(axes[names.index(name)] for name in pair))
    labels = connected_components(matrix != 0)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        order = _Search(names, axes).order(matrix, np.flatnonzero(labels == label).tolist())
        factor = np.linalg.cholesky(matrix[np.ix_(order, order)]).clip(min=0.0)
        yield Copula([axes[i] for i in order], np.asarray(factor, dtype=float))


def _check_definite(names: Sequence[str], matrix: Matrix) -> None:
    """Name a set of inputs that is at fault, and from which none can be left out."""

    def definite(group: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(group, group)])[0] > _SINGULAR)

    if definite(group := list(range(len(names)))):
        return
    for index in range(len(names)):
        if not definite(smaller := [other for other in group if other != index]):
            group = smaller
    raise InputError(
        f"the correlation matrix of {_listed(names, group)} is not positive definite: no inputs "
        "can be correlated in this way. Check each rho; a pair that is left out has rho = 0"
    )


def _check_pair(pair: tuple[str, str], rho: float, first: Axis, second: Axis) -> None:
    where = f"correlation between {pair[0]} and {pair[1]}, rho = {rho:g}"
    if (rho > 0) != (first.flipped == second.flipped):
        ways = ["toward" if axis.flipped else "away from" for axis in (first, second)]
        raise InputError(
            f"{where}: raising {pair[0]} leads {ways[0]} failure and raising {pair[1]} leads "
            f"{ways[1]} it, so a safer {pair[0]} would bring a less safe {pair[1]}. No order of "
            f"the inputs is then monotone, and bounds would not be guaranteed: this pair needs "
            f"rho {'<=' if rho > 0 else '>='} 0. {_REMEDY}"
        )
    if first.marginal.discrete and second.marginal.discrete:
        raise InputError(
            f"{where}: both are discrete, and a copula can join a discrete input to continuous "
            "ones only. In Python, give the distribution of one as a function of the other"
        )


class _Search:
    """For an order under which the Cholesky factor has no negative entry.

    That holds if, given the inputs placed so far, the rest never have a negative covariance.
    These covariances depend on which were placed but not on their order, so no set is tried twice.
    """

    def __init__(self, names: Sequence[str], axes: Sequence[Axis]) -> None:
        self._names = names
        self._discrete = [axis.marginal.discrete for axis in axes]
        self._tried: set[frozenset[int]] = set()
        self._obstacle: tuple[list[int], list[int], str] = [], [], ""  # the farthest in

    def order(self, matrix: Matrix, group: list[int]) -> list[int]:
        if (order := self._extend([], group, matrix)) is not None:
            return order
        placed, pair, reason = self._obstacle
        verdict = "is monotone" if len(self._tried) < _MOST_TRIES else "that was tried is monotone"
        raise InputError(
            f"correlation: no order of {_listed(self._names, group)} {verdict}, so bounds would "
            f"not be guaranteed. For given {_listed(self._names, placed)}, the inputs "
            f"{_listed(self._names, pair)} {reason}. A pair that is left out has rho = 0; give "
            f"each pair its true value. Or else: {_REMEDY[0].lower()}{_REMEDY[1:]}"
        )

    def _extend(self, placed: list[int], rest: list[int], covariance: Matrix) -> list[int] | None:
        continuous = [index for index in rest if not self._discrete[index]]
        block = covariance[np.ix_(rest, rest)]
        if self._blocked(placed, rest, block < -_ZERO, "pull against each other"):
            return None
        if not continuous:
            tied = self._blocked(placed, rest, block > _ZERO, "are discrete and still correlated")
            return None if tied else placed + rest
        for pivot in continuous:
            key = frozenset([*placed, pivot])
            if key in self._tried or len(self._tried) >= _MOST_TRIES:
                continue
            self._tried.add(key)
            left = covariance - np.outer(
                covariance[pivot], covariance[pivot] / covariance[pivot, pivot]
            )
            if order := self._extend([*placed, pivot], [i for i in rest if i != pivot], left):
                return order
        return None

    def _blocked(self, placed: list[int], rest: list[int], faults: Any, reason: str) -> bool:
        pairs = np.argwhere(np.triu(faults, 1))
        if len(pairs) and len(placed) > len(self._obstacle[0]):
            self._obstacle = placed, [rest[i] for i in pairs[0]], reason
        return bool(len(pairs))


def _listed(names: Sequence[str], indices: Sequence[int]) -> str:
    *most, last = (names[index] for index in indices)
    return f"{', '.join(most)} and {last}" if most else last
