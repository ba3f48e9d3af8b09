"""Draws for any event: picked from a weighted cloud of points, at which the surrogates are read.

Lines need a single monotone surface. A cloud takes several modes, several outputs and inputs of
unknown effect, at the price of sampling noise in the surrogates' own integral.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice, product

import numpy as np

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.event import Event
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.design_points import design_points, distinct, jointly
from mrm_dist.method.guided.estimate.mixture import Mixture, first_order_shares
from mrm_dist.method.guided.estimate.reading import Known, Reading
from mrm_dist.method.guided.predict.surface import Surface
from mrm_dist.method.measure import Measure, to_ranks, to_scores
from mrm_dist.method.strategy import Proposal, Terms

_POINTS = 6144  # in the cloud that serves all the draws of one fit
_PILOT_POINTS, _PILOT_ROUNDS = 1024, 2
_REGION_POINTS = 1536  # in one that is drawn afresh from a small region
_SMALL_REGION = 1.0  # times p; below it, the region's own points integrate better
_MOST_MODES = 48
_STRAYS = 3  # points of each pilot that no component explains, and that get one
_OUTPUTS_SHARE = 0.3  # of the effort, for the outputs' own estimates beside the system's
_DEFENSIVE = 0.12  # the share of draws that follow the cloud alone, whatever the surrogates say
_DOUBT = 0.03  # the chance allowed that a surrogate's error is far above its own estimate


class Cloud:
    def __init__(
        self,
        scores: Floats,
        weights: Floats,
        event: Event,
        surfaces: Sequence[Surface],
        outside: float | None = None,
    ) -> None:
        """`outside` is the probability of failure beyond a cloud that fills only the region."""
        self.scores = scores
        self.weights = weights  # with which a sum over the points is unbiased for an integral
        self.reading = Reading.at(scores, event, surfaces)
        self._outside = outside
        self._known = Known(scores, len(surfaces))

    @cached_property
    def probabilities(self) -> Floats:
        """For each target, by the surrogates alone."""
        return np.asarray(self._integral(self.reading.verdicts).mean(axis=0))

    def draw(self, evidence: Evidence, rng: np.random.Generator, sharing: float) -> Proposal | None:
        """`sharing` is how many draws have this cloud's own error in common."""
        known = self._known.outcomes(evidence)
        undecided = known == 0.5
        if not undecided.any():
            return None
        chances = np.where(undecided, self.reading.chances, known)
        totals = self._integral(chances)
        odds = self._odds(chances, undecided, np.minimum(totals, 1 - totals))
        row = int(rng.choice(len(odds), p=odds))
        # The points are in the order of their strata, so neighbours differ by noise alone.
        rarer = np.where(totals[:, None] <= 0.5, chances, 1 - chances) * self.weights
        noise = np.diff(rarer, axis=1).var(axis=1) / 2 * len(odds)
        variances = (chances * (1 - chances)) @ (self.weights**2 / np.maximum(odds, 1e-300))
        forecasts = self._integral(np.where(undecided, self.reading.verdicts, known))
        figures = (
            chances[:, row],
            totals,
            np.maximum(variances + sharing * noise, 1e-300),
            forecasts.mean(axis=0),
            np.sqrt(forecasts.var(axis=0) + noise),
        )
        (prediction, total, variance, forecast, doubt), *outputs = np.transpose(figures).tolist()
        terms = Terms(
            evidence.region.lower,
            evidence.region.upper,
            density=float(odds[row] / self.weights[row]),
            seen=len(evidence),
            pending=len(evidence.pending),
            prediction=prediction,
            control=total - evidence.region.lower,
            weight=average.weight(evidence),
            variance=variance,
            forecast=forecast,
            doubt=doubt,
            outputs=dict(zip(evidence.event.outputs, outputs, strict=False)) or None,
        )
        return Proposal(to_ranks(self.scores[row]), "draw", terms)

    def _integral(self, chances: Floats) -> Floats:
        """Along the last axis, through whichever outcome is rarer."""
        direct = chances @ self.weights
        if self._outside is not None:
            return np.asarray(self._outside + direct)
        return np.where(direct <= 0.5, direct, 1 - (self.weights.sum() - direct))

    def _odds(self, chances: Floats, undecided: Bools, sizes: Floats) -> Floats:
        """Each point's chance of being drawn. `sizes` are the targets' rarer probabilities."""
        weights, sizes = self.weights, np.maximum(sizes, 1e-300)[:, None]
        # On the likelier side the mass soon dwarfs p; wariness must not send every draw there.
        damping = np.minimum(sizes / (weights * len(weights)), 1.0) ** 2
        risks = chances * (1 - chances) + _DOUBT * self.reading.wariness * damping
        appeals = undecided * weights * np.sqrt(risks) / np.maximum(sizes, sizes[0] / 10)
        defensive = undecided.any(axis=0)
        appeal = _by_importance(appeals) + 1e-300 * defensive
        return np.asarray(
            (1 - _DEFENSIVE) * appeal / appeal.sum() + _DEFENSIVE * defensive / defensive.sum()
        )


def _by_importance(rows: Floats) -> Floats:
    """The system's row, with a share for those of its outputs."""
    return np.asarray(rows[0] + _OUTPUTS_SHARE * rows[1:].sum(axis=0) / max(len(rows) - 1, 1))


def within_region(
    evidence: Evidence, surfaces: Sequence[Surface], p: float, rng: np.random.Generator
) -> Cloud | None:
    """A cloud of the region's own points, if that is small enough to serve better."""
    region = evidence.region
    if len(evidence.event.outputs) > 1 or region.volume > _SMALL_REGION * min(p, 1 - p):
        return None
    scores = to_scores(region.sample(_REGION_POINTS, rng))
    weights = np.full(len(scores), region.volume / len(scores))
    return Cloud(scores, weights, evidence.event, surfaces, region.lower)


def aim_cloud(
    event: Event, measure: Measure, surfaces: Sequence[Surface], rng: np.random.Generator
) -> Cloud:
    """Start a component at each design point, and adapt them by the cross-entropy method."""
    centres, shares = _modes(event, measure, surfaces)
    depth = max(float(np.linalg.norm(centres[np.argmax(shares)])) + 1, 2.5)
    for _ in range(_PILOT_ROUNDS):
        mixture = Mixture.around(centres, shares, depth)
        normals = mixture.sample(_PILOT_POINTS, rng)
        reading = Reading.at(measure.scores(normals), event, surfaces)
        centres, shares = _adapted(centres, shares, normals, mixture.ratios(normals), reading)
    mixture = Mixture.around(centres, shares, depth)
    normals = mixture.sample(_POINTS, rng)
    weights, scores = 1 / (mixture.ratios(normals).sum(axis=1) * _POINTS), measure.scores(normals)
    return Cloud(scores, weights, event, surfaces)


def _modes(event: Event, measure: Measure, surfaces: Sequence[Surface]) -> tuple[Floats, Floats]:
    """Centres and their shares: each output's design points, and those of each cut set."""
    own = [s.own.lifted(design_points(s.surrogate, s.own.measure), measure) for s in surfaces]
    outputs = {
        name: distinct(np.concatenate([own[index] for index in indices]))
        for name, indices in event.outputs.items()
    }
    joint = [
        jointly(points)
        for names in event.cut_sets
        for points in islice(product(*(outputs[name] for name in names)), _MOST_MODES)
    ]
    groups = [distinct(np.array(joint or [np.zeros(measure.dimension)]))[:_MOST_MODES]]
    if len(outputs) > 1:
        groups += [points[:2] for points in outputs.values() if len(points)]
    shares = [first_order_shares(points) / first_order_shares(points).sum() for points in groups]
    shares[1:] = [share * _OUTPUTS_SHARE / len(outputs) for share in shares[1:]]
    return np.concatenate(groups), np.concatenate(shares)


def _adapted(
    centres: Floats, shares: Floats, normals: Floats, ratios: Floats, reading: Reading
) -> tuple[Floats, Floats]:
    """Move each component toward the failures that it explains, as far as their number warrants."""
    count, dimension = centres.shape
    weights = 1 / (ratios.sum(axis=1) * len(normals))
    chances = reading.chances
    masses = np.where((chances @ weights <= 0.5)[:, None], chances, 1 - chances) * weights
    masses = _by_importance(masses / (masses.sum(axis=1, keepdims=True) + 1e-300))
    parts = ratios * (masses / ratios.sum(axis=1))[:, None]
    owned, unowned = parts[:, :count] + parts[:, count:-2], parts[:, -2:].sum(axis=1)
    totals = owned.sum(axis=0) + 1e-30
    trust = totals**2 / (totals**2 + dimension * (owned**2).sum(axis=0))
    centres = (
        centres
        + trust[:, None]
        * (owned.T @ normals / totals[:, None] - centres)
        * (totals > 1e-20)[:, None]
    )
    strays = np.argsort(-unowned, kind="stable")[:_STRAYS]
    strays = strays[unowned[strays] > 0.003]
    shares = np.append(totals + 0.25 * shares / shares.sum(), np.minimum(unowned[strays], 0.2))
    return np.concatenate([centres, normals[strays]]), shares
