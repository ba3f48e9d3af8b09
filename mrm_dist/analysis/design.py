"""Design points, from the stored calls: which modes to report, and their physical values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from mrm_dist.analysis.modes import Mode, modes_of
from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.numerics import FitError, arithmetic
from mrm_dist.method.measure import to_ranks, to_scores

_RESULTS_PER_INPUT = 3  # With fewer, the limit's slopes are a guess.
_MINOR = 0.01  # A mode with less than this share of the likeliest one's probability is left out.
_APART = 0.6  # Design points nearer each other than this are of one mode.
_ROUGH = 0.1  # the doubt, in scores, from which an index may be off in its first decimal


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest point at which one mode fails, by the surrogates. All of it is an estimate.

    An alpha is positive for a resistance and negative for a load, as in EN 1990, and their squares
    sum to one. An independent input's normal score here is `-alpha * reliability_index`.
    """

    reliability_index: float  # its distance from the medians, in standard normal space
    values: Mapping[str, float] = field(hash=False)
    alphas: Mapping[str, float] = field(hash=False)
    outputs: tuple[str, ...] = ()  # the named outputs that make up the mode
    rough: bool = False  # The calls near it are too few to place it well.


@dataclass(frozen=True)
class DesignPoints:
    points: Sequence[DesignPoint] = ()  # the likeliest first
    reason: str | None = None  # for having none


def design(study: StudyResults) -> DesignPoints:
    if lack := _what_is_lacking(study):
        return DesignPoints(reason=f"the calls are too few: {lack}")
    evidence = study.evidence
    try:
        with arithmetic():
            modes = _bisected(evidence) if bisection_is_all(evidence) else _searched(study)
    except FitError:
        modes = []
    if not modes:
        return DesignPoints(reason="the calls are too few for the surrogates to place one")
    return DesignPoints([_physical(study, mode) for mode in modes])


def _what_is_lacking(study: StudyResults) -> str | None:
    if not study.summary.aimed:
        return "they have found nothing to gather at yet"
    fails = study.evidence.fails
    needed = _RESULTS_PER_INPUT * max(len(limit.own.axes) for limit in study.evidence.limits)
    if len(fails) < needed:
        return f"it takes {needed} results, and has {len(fails)}"
    if fails.all() or not fails.any():
        return f"none has {'been safe' if fails.all() else 'failed'} yet"
    return None


def _bisected(evidence: Evidence) -> list[Mode]:
    """The limit of a lone input is between two results, which may be neighbouring values."""
    low, high = to_scores(np.array(evidence.bracket)).tolist()
    score = (low + high) / 2
    point = np.array([score - np.copysign(1e-9, -score)])  # On the far side, seen from the median.
    return [Mode([0], point, -score, np.ones(1), high - low)]


def _searched(study: StudyResults) -> list[Mode]:
    evidence, cube = study.evidence, study.cube
    if (surfaces := study.shapes()) is None:
        return []
    found = modes_of(
        evidence.event, evidence.measure, surfaces, lambda ranks: cube.locate(cube.values(ranks))
    )
    kept: list[Mode] = []
    for mode in found:
        matters = ndtr(-abs(mode.index)) >= _MINOR * ndtr(-abs(found[0].index))
        rivals = [other.scores for other in kept if other.limits == mode.limits]
        if matters and _is_its_own(evidence, mode, rivals):
            kept.append(mode)
    return kept


def _is_its_own(evidence: Evidence, mode: Mode, rivals: Sequence[Floats]) -> bool:
    """A further mode of the same limits must explain a result better than the likelier ones do.

    Otherwise it is one of those again, or a surrogate's fancy where no call has been.
    """
    if not rivals:
        return bool(np.isfinite(mode.alphas).all())
    points = evidence.measure.normals(np.array([*rivals, mode.scores]))
    if np.linalg.norm(points[:-1] - points[-1], axis=1).min() < _APART:
        return False
    beyond = to_scores(evidence.positions[evidence.fails == (mode.index > 0)])
    radii = np.linalg.norm(points, axis=1)
    depths = evidence.measure.normals(beyond) @ points.T / radii - radii
    return bool(((depths.argmax(axis=1) == len(rivals)) & (depths[:, -1] > -_APART)).any())


def _physical(study: StudyResults, mode: Mode) -> DesignPoint:
    cube, limits = study.cube, study.evidence.event.limits
    names, outputs = cube.problem.names, [limits[index].output for index in mode.limits]
    return DesignPoint(
        mode.index,
        dict(zip(names, cube.values(to_ranks(mode.scores)), strict=True)),
        dict(zip(names, (mode.alphas * cube.signs + 0.0).tolist(), strict=True)),
        tuple(dict.fromkeys(outputs)) if cube.problem.outputs else (),
        rough=not mode.doubt < _ROUGH,
    )
