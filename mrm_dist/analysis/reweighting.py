"""The estimate of p under other distributions, from the draws already made.

Let w be the new density over the old, and F the failures that no result has decided. For any c,

    new p = new lower + c (p − lower) + ∫_F (w − c).

The study has an estimate of p, and with c the mean of w over F the integral is small. A surrogate
gives that integral, and the draws correct the surrogate's error by importance sampling. Each draw
is judged by a surrogate fitted before it was made, so a wrong one adds variance but no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from mrm_dist.analysis.forecast import Forecast, decided, fit_forecast, physical
from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.measure import to_scores
from mrm_dist.method.region import Region
from mrm_dist.method.strategy import Estimate, Terms
from mrm_dist.problem.cube import Cube
from mrm_dist.store.records import Record
from mrm_dist.study.inference import cell_of

FEWEST_DRAWS = 10  # effective ones
_REFITS = (0.05, 0.3, 0.55, 0.8)  # as shares of the draws' total weight
_SHEAVES = 16  # independent sets of lines, whose spread gives the integral's error
_LINES = 127  # in a sheaf
_NODES = 2  # on a line
_WIDEN = 1.2  # The lines are aimed for the old distributions.


class UnsupportedError(Exception):
    """The draws cannot support an estimate. The message says why."""


@dataclass(frozen=True)
class _Draws:
    """The draws that weigh most, and the surrogates that were fitted before them."""

    records: Sequence[Record]
    shares: Floats  # of the average
    densities: Floats
    seen: Ints  # results at the time
    stages: Ints  # an index into `forecasts`
    forecasts: Sequence[Forecast]


def reweight(study: StudyResults, cube: Cube, region: Region, lines: Lines) -> Estimate:
    """`region` is what the study's results leave undecided in `cube`."""
    old, rng = study.summary, np.random.default_rng(study.settings.seed)
    assert old.estimate is not None
    assert old.interval is not None
    require_draws(study, _region_overlap(study, cube, region, rng))
    draws = _choose_draws(study)
    masses, ratios = _sample_failures(study, cube, draws, lines, rng)
    sizes = np.abs(masses) + 1e-300
    typical = float(np.average(ratios, weights=sizes))  # the c above
    require_draws(study, typical**2 / np.average(ratios**2, weights=sizes))
    integrals = (masses * (ratios - typical)).sum(axis=1)
    correction, reach, slack = _correct(study, cube, draws, lines, typical)
    reach = np.hypot(reach, _reach(integrals.var(ddof=1) / _SHEAVES, _SHEAVES))
    value = region.lower + typical * (old.estimate - old.lower) + integrals.mean() + correction
    below, above = np.hypot(typical * (np.array(old.interval) - old.estimate), reach) + slack
    low, middle, high = np.clip([value - below, value, value + above], region.lower, region.upper)
    if not low < high:
        raise UnsupportedError("the reweighted draws point outside the bounds")
    return Estimate(float(middle), interval=(float(low), float(high)))


def density_ratio(study: StudyResults, cube: Cube, points: Floats) -> Floats:
    """The w above, at physical points."""
    return np.nan_to_num(np.exp(cube.log_density(points) - study.cube.log_density(points)))


def _region_overlap(
    study: StudyResults, cube: Cube, region: Region, rng: np.random.Generator
) -> float:
    """Sampling the new region, not the old, finds probability that has moved where no draw is."""
    ratios = density_ratio(study, cube, physical(cube, to_scores(region.sample(512, rng))))
    width = np.float64(study.summary.upper - study.summary.lower)
    return float(region.volume / width / ratios.mean())


def require_draws(study: StudyResults, overlap: float) -> None:
    """`overlap` is Kish's share of effective draws, (mean w)² / mean w²."""
    effective = len(study.draws) * min(np.nan_to_num(overlap), 1.0)
    if effective < FEWEST_DRAWS:
        raise UnsupportedError(
            f"too few effective draws: under these distributions the study's {len(study.draws)} "
            f"are worth {int(effective)}, and an estimate needs {FEWEST_DRAWS}"
        )


def _choose_draws(study: StudyResults) -> _Draws:
    terms = [Terms(**record.terms or {}) for record in study.draws]
    densities, seen = np.array([t.density for t in terms]), np.array([t.seen for t in terms])
    weights = np.array([t.weight if t.variance else 0.0 for t in terms])
    if np.count_nonzero(weights) < FEWEST_DRAWS:  # Uniform draws weigh by the region's smallness.
        weights = np.array([0.0 if t.variance else (t.upper - t.lower) ** -2 for t in terms])
    starts = np.searchsorted(np.cumsum(weights), np.multiply(_REFITS, weights.sum()))
    forecasts: list[Forecast] = []
    stages = np.full(len(terms), -1)
    for count in np.unique(seen[starts]).tolist():
        if forecast := fit_forecast(study, count, forecasts[-1] if forecasts else None):
            stages[seen >= count] = len(forecasts)
            forecasts.append(forecast)
    kept = np.flatnonzero((stages >= 0) & (weights > 0))
    if len(kept) < 2:
        raise UnsupportedError("too few draws were made after both outcomes had been seen")
    shares = weights[kept] / weights[kept].sum()
    records = [study.draws[k] for k in kept]
    return _Draws(records, shares, densities[kept], seen[kept], stages[kept], forecasts)


def _sample_failures(
    study: StudyResults, cube: Cube, draws: _Draws, lines: Lines, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Masses that integrate over F as the draws' surrogates see it, and w there; a row a sheaf.

    A mass is negative where a surrogate calls safe what a later result showed to fail.
    """
    final, scores = decided(study, len(study.results)), study.cube.measure.scores
    picks = np.searchsorted(np.cumsum(draws.shares), (np.arange(_SHEAVES) + 0.5) / _SHEAVES)
    masses, nodes = [], []
    for pick in picks:
        bases, weights = lines.sample(_LINES, rng, _WIDEN)
        crossings = draws.forecasts[draws.stages[pick]].cross(lines, bases)
        line = scores(bases), scores(lines.direction)
        guesses = crossings.middle + crossings.spread * rng.standard_normal(_LINES)
        ends = np.clip(guesses, *decided(study, draws.seen[pick]).span(*line))
        start = ndtr(final.span(*line)[0])
        length = ndtr(ends) - start
        for node in range(_NODES):
            steps = ndtri(start + length * (node + rng.random(_LINES)) / _NODES)
            nodes.append(bases + np.outer(steps, lines.direction))
            masses.append(weights * length / _NODES)
    ratios = density_ratio(
        study, cube, physical(study.cube, scores(np.concatenate(nodes)).clip(min=-12.0))
    )
    return np.reshape(masses, (_SHEAVES, -1)), ratios.reshape(_SHEAVES, -1)


def _correct(
    study: StudyResults, cube: Cube, draws: _Draws, lines: Lines, typical: float
) -> tuple[float, float, float]:
    """What the surrogates missed, half its 95% interval, and how far unknown draws may move it."""
    guesses = _guesses(study, draws, lines)
    scores = {"failure": 1.0, "safe": 0.0}
    fails = np.array([scores.get(record.outcome or "", 0.5) for record in draws.records])
    ratios = density_ratio(
        study, cube, np.array([record.inputs for record in draws.records], float)
    )
    stakes = draws.shares * (ratios - typical) / draws.densities
    misses = stakes * (fails - guesses)
    # A few lucky draws would show no spread, so the surrogates' own doubt is added.
    variance = float(misses @ misses + stakes**2 @ (guesses * (1 - guesses)))
    count = float(1 / (draws.shares @ draws.shares))
    return float(misses.sum()), _reach(variance, count), np.abs(stakes[fails == 0.5]).sum() / 2


def _guesses(study: StudyResults, draws: _Draws, lines: Lines) -> Floats:
    """Each draw's chance of failure, from the results that came before it."""
    ranks = [record.unit or cell_of(record).position for record in draws.records]
    scores, guesses = to_scores(np.array(ranks)), np.empty(len(ranks))
    points = study.cube.measure.normals(scores)
    for stage, forecast in enumerate(draws.forecasts):
        if (rows := draws.stages == stage).any():
            crossings = forecast.cross(lines, lines.project(points[rows]))
            steps = points[rows] @ lines.direction
            guesses[rows] = ndtr((crossings.middle - steps) / crossings.spread)
    for row, seen in enumerate(draws.seen):
        low, high = decided(study, seen).span(scores[row : row + 1], np.ones(scores.shape[1]))
        if low[0] >= 0 or high[0] <= 0:
            guesses[row] = low[0] >= 0
    return guesses


def _reach(variance: float, count: float) -> float:
    return float(np.sqrt(variance) * stdtrit(max(count - 1, 1), 0.975))
