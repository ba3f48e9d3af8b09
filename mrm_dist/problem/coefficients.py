"""From coefficients of any kind to the correlations of normal scores, if any can have them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from mrm_dist.errors import InputError, prefixed
from mrm_dist.method.arrays import Floats
from mrm_dist.problem.dependence import correlation_matrix
from mrm_dist.problem.inputs import Input
from mrm_dist.problem.laws import is_discrete
from mrm_dist.problem.nataf import Expansion, Link
from mrm_dist.problem.pairs import Correlation, Pair, in_words

_SINGULAR = 1e-9  # the least eigenvalue that leaves the copula some digits


class _Scale(NamedTuple):
    """A kind of coefficient, for one pair of inputs: from the scores' correlation, and back."""

    coefficient: Callable[[float], float]
    rho: Callable[[float], float | None]


_OF_SCORES = _Scale(float, float)
_OF_UNTIED_RANKS = _Scale(
    lambda rho: 6 / math.pi * math.asin(rho / 2), lambda r: 2 * math.sin(math.pi / 6 * r)
)


def score_correlations(written: Mapping[str, Correlation], inputs: Sequence[Input]) -> Correlation:
    """By sorted pair. `written` holds the pairs of each kind."""
    by_name = {item.name: item for item in inputs}
    found: dict[Pair, float] = {}
    for kind, pairs in written.items():
        for pair, coefficient in pairs.items():
            scale = _scale(kind, pair, by_name)
            if (rho := scale.rho(coefficient)) is None:
                raise InputError(
                    f"correlation between {in_words(pair)}: {kind} = {coefficient:g} is out of "
                    f"reach; their distributions allow {_range(scale, -1.0, 1.0)}"
                )
            found[pair] = rho
    _check_definite(found, written, by_name)
    return dict(sorted(found.items()))


def _scale(kind: str, pair: Pair, by_name: Mapping[str, Input]) -> _Scale:
    first, second = (by_name[name] for name in pair)
    if kind == "rho" or first.given or second.given:  # The latter is refused in its own words.
        return _OF_SCORES
    if kind == "spearman" and not any(is_discrete(item.distribution) for item in (first, second)):
        return _OF_UNTIED_RANKS
    link = Link(_expansion(first, kind, pair), _expansion(second, kind, pair))
    return _Scale(link.coefficient, link.rho)


def _expansion(item: Input, kind: str, pair: Pair) -> Expansion:
    with prefixed(f"correlation between {in_words(pair)}: {item.name} "):
        return item._of_ranks if kind == "spearman" else item._of_values


def _range(scale: _Scale, low: float, high: float) -> str:
    """These correlations of scores as coefficients, rounded inward."""
    least, most = (1e4 * scale.coefficient(rho) for rho in (low, high))
    return f"only {math.floor(least + 1.000001) / 1e4:g} to {math.ceil(most - 1.000001) / 1e4:g}"


def _check_definite(
    found: Correlation, written: Mapping[str, Correlation], by_name: Mapping[str, Input]
) -> None:
    """Name a set of inputs from which none can be left out, and the pair most at fault in it."""
    joined = {name for pair in found for name in pair}
    involved = [name for name in by_name if name in joined]
    matrix = correlation_matrix(involved, found)
    if not involved or not (group := _culprits(matrix)):
        return
    names, block = [involved[index] for index in group], matrix[np.ix_(group, group)]
    ends = np.argsort(np.abs(np.linalg.eigh(block)[1][:, 0]).round(9), kind="stable")[-2:]
    pair = min(names[end] for end in ends), max(names[end] for end in ends)
    kind = next((kind for kind in written if pair in written[kind]), None)
    now = f"not {written[kind][pair]:g}" if kind else "and a pair that is left out has 0"
    kind = kind or max(written, key=lambda kind: len(written[kind]))
    raise InputError(
        f"the correlation matrix of {in_words(names)} is not positive definite: no Gaussian copula "
        f"has it. With their other pairs as they are, {kind} between {in_words(pair)} can be "
        f"{_range(_scale(kind, pair, by_name), *_room(block, ends.tolist()))}, {now}"
    )


def _culprits(matrix: Floats) -> list[int]:
    def first_failure(group: list[int]) -> int:
        """How many of them Cholesky's method needs to fail; 0 if it does not."""
        return int(dpotrf(matrix[np.ix_(group, group)] - _SINGULAR * np.eye(len(group)))[1])

    group = list(range(first_failure(list(range(len(matrix))))))
    for index in group[:-1]:
        if first_failure(smaller := [other for other in group if other != index]):
            group = smaller
    return group


def _room(block: Floats, pair: list[int]) -> tuple[float, float]:
    """The range of this pair's correlation for which the matrix is positive definite."""
    others = [index for index in range(len(block)) if index not in pair]
    links = block[np.ix_(others, pair)]
    explained = links.T @ np.linalg.solve(block[np.ix_(others, others)], links)
    half = math.sqrt(np.prod(1 - np.diag(explained)))
    return explained[0, 1] - half, explained[0, 1] + half
