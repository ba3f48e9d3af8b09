"""The estimate of p under other distributions, with no new call.

The surrogates say by what factor the new density changes the odds of failure, and the study's own
estimate says what those were.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.estimate.cloud import Cloud, evenly
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.measure import to_scores
from mrm_dist.method.proposal import Estimate
from mrm_dist.problem.cube import Cube

_LEAST_OVERLAP = 0.05, 0.001  # The second is enough where p stays within a factor of two.
_NEGLIGIBLE = 1e-6  # a chance of the rarer outcome
_HEAVIEST = 4
_FEW = 1000  # points


def reweighted(
    study: StudyResults, cube: Cube, cloud: Cloud, before: Forecast, old: Estimate, rng: Generator
) -> Estimate:
    """From the `old` estimate of the system, or of one output."""
    if not old.value or old.interval is None:
        return Estimate(reason="the study has no estimate of its own yet")
    if any(item.given for item in study.cube.problem.inputs):
        cloud = _thinned(cloud, rng)
        before = Forecast.of(cloud, rng)
    ratios, rows = np.ones(len(cloud.scores)), cloud.reading.chances > _NEGLIGIBLE
    points = study.cube.physical(cloud.scores[rows])
    ratios[rows] = np.nan_to_num(np.exp(cube.log_density(points) - study.cube.log_density(points)))
    masses = cloud.masses * rows
    overlap = (masses @ ratios) ** 2 / (masses.sum() * (masses @ ratios**2))  # Kish's share
    if not overlap > _LEAST_OVERLAP[bool(0.5 < masses @ ratios / masses.sum() < 2)]:
        return Estimate(reason="under these distributions the failures lie too far from the calls")
    after, odds = Forecast.of(cloud, rng, ratios), logit(old.value)
    # The calls tested the surrogates where the old density was, and less where the new one is.
    old_ends = logit(np.clip(old.interval, 1e-300, 1 - 1e-16))
    below, above = np.hypot(after.reach, old_ends - odds) / np.sqrt(overlap)
    # Ratios that grow along a tail leave the sum short, by about what its heaviest points hold.
    short = _HEAVIEST * (masses * ratios).max() / (masses @ ratios)
    below, above = (below, above + short) if cloud.target.side > 0 else (below + short, above)
    odds += logit(after.probability) - logit(before.probability)
    low, value, high = expit([odds - below, odds, odds + above]).tolist()
    unseen = _unseen(study, cube, cloud)
    ends = (low, high + unseen) if cloud.target.side > 0 else (low - unseen, high)
    return Estimate(value, interval=ends)


def _thinned(cloud: Cloud, rng: Generator) -> Cloud:
    """For conditional inputs, whose distributions take SciPy a millisecond for each point."""
    odds = sum(
        (own / (own.sum() + 1e-300) for own in (cloud.masses, cloud.fluxes)), np.full(1, 1e-30)
    )
    rows, repeats = np.unique(evenly(odds, _FEW, rng), return_counts=True)
    weights = cloud.weights[rows] * repeats * odds.sum() / (_FEW * odds[rows])
    kept = {key: getattr(cloud, key)[rows] for key in ("scores", "blocks", "owners")}
    return replace(cloud, weights=weights, **kept)


def _unseen(study: StudyResults, cube: Cube, cloud: Cloud) -> float:
    """The probability that has moved further out along an input than any call has been.

    A mode that was too faint to meet may be there. Tails that the surrogates count are left out.
    """
    evidence, dimension = study.evidence, study.evidence.dimension
    scores, moved = to_scores(evidence.positions), 0.0
    for side in -1.0, 1.0:
        furthest = np.diag(side * np.maximum((side * scores).max(axis=0), 0.0))
        uncounted = cloud.target.read(furthest + side * np.eye(dimension) / 2).chances < 0.5
        open_ = uncounted & (evidence.unordered | (side * cloud.target.side < 0))
        points = study.cube.physical(furthest)
        old, new = (_tails(one, points, side * study.cube.signs) for one in (study.cube, cube))
        moved += float(np.maximum(new - old, 0.0)[open_].sum())
    return moved


def _tails(cube: Cube, points: Floats, ways: Floats) -> Floats:
    """For each input, the probability beyond its value in its own row, going this way."""
    cells = cube.locate(points)
    return np.where(ways * cube.signs < 0, cells.low.diagonal(), 1 - cells.high.diagonal())
