"""Draws along lines: points where the surrogate is least sure, with terms that are unbiased anyway.

The surrogate's guess is a step function along each line, so its integral along the line is exact.
One set of lines integrates the guess; a second, independent one supplies the draw.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.predict.surface import Crossings, Surface
from mrm_dist.method.guided.space import Orthants
from mrm_dist.method.measure import FAR, Measure, to_ranks, to_scores
from mrm_dist.method.region import Region
from mrm_dist.method.strategy import Proposal, Terms

_CONTROL_LINES = 509
_POOL_LINES = 127
_UNIFORM_SHARE = 0.08  # of the draws, which bounds every term however wrong the surrogate is
_OUTER_EDGES = np.array([0.4, 0.8, 1.3, 2.0, 3.0, 5.0, 9.0, 18.0, 40.0, 100.0, 1e9])  # in spreads
_EDGES = np.concatenate([-_OUTER_EDGES[::-1], [0.0], _OUTER_EDGES])
_DOUBT = 0.03  # the chance allowed that the surrogate's error is far above its own estimate


@dataclass(frozen=True)
class Pieces:
    """The undecided part of each line, cut into pieces: a row per line, a column per piece."""

    edges: Floats
    mass: Floats  # the piece's probability, given the line
    guess: Floats  # at the chance of failure
    appeal: Floats  # what the density of the draws is proportional to

    @classmethod
    def of(cls, crossings: Crossings) -> "Pieces":
        spread, ends = crossings.spread[:, None], (crossings.low[:, None], crossings.high[:, None])
        # Blurring a crossing would add mass, as the normal tail is convex; this takes it back.
        middle = np.clip(crossings.middle[:, None] * (1 + spread**2 / 2), *ends)
        edges = np.clip(middle + spread * _EDGES, *ends)
        guess = _beyond(ndtr((edges - middle) / spread))
        centres = (edges[:, 1:] + edges[:, :-1]) / 2
        wary = _DOUBT * (1 + ((centres - middle) / spread / 2) ** 2) ** -1.75
        # On the likelier side the mass soon dwarfs p; doubt must not send every draw there.
        damping = np.exp(np.minimum(centres**2 - middle**2, 0.0) / 2)
        return cls(
            edges, np.diff(ndtr(edges)), guess, np.sqrt(guess * (1 - guess) + wary * damping)
        )

    def along(self, values: Floats) -> Floats:
        """The integral along each line of a value for each piece."""
        return np.asarray((self.mass * values).sum(axis=1))


@dataclass(frozen=True)
class _Pick:
    ranks: Floats
    guess: float
    appeal: float
    total: float | None = None  # the appeal of all the lines that it was picked from


def _beyond(cumulative: Floats) -> Floats:
    """The chance that the crossing lies beyond a point of each piece, given the line's ends."""
    within = (cumulative[:, 1:] + cumulative[:, :-1]) / 2
    total = cumulative[:, -1:] - cumulative[:, :1]
    return np.clip((cumulative[:, -1:] - within) / np.maximum(total, 1e-300), 0.0, 1.0)


def line_draw(
    evidence: Evidence, surface: Surface, lines: Lines, known: Orthants, rng: np.random.Generator
) -> Proposal | None:
    """None if the surrogate leaves nothing in doubt."""
    region = evidence.region

    def pieces(bases: Floats) -> Pieces:
        return Pieces.of(lines.cross(surface, bases, known))

    bases, weights = lines.sample(_CONTROL_LINES, rng)
    control = pieces(bases)
    total = float(weights @ control.along(control.appeal))
    if not total > 0:
        return None
    if rng.random() < _UNIFORM_SHARE:
        pick: _Pick | None = _pick_uniformly(region, pieces, lines, rng)
    else:
        pick = _pick_by_appeal(evidence.measure, pieces, lines, rng)
    if pick is None:
        return None
    mixture = (1 - _UNIFORM_SHARE) * pick.appeal / total + _UNIFORM_SHARE / region.volume
    guessed = _guessed_failures(control, weights, lines, region)
    risk = control.guess * (1 - control.guess) / np.maximum(control.appeal, 1e-300)
    terms = Terms(
        region.lower,
        region.upper,
        density=mixture * total / (pick.total or total),
        seen=len(evidence),
        pending=len(evidence.pending),
        prediction=pick.guess,
        control=guessed,
        weight=average.weight(evidence),
        variance=max(total * float(weights @ control.along(risk)), 1e-300),
        forecast=region.lower + guessed,
    )
    return Proposal(pick.ranks, "draw", terms)


def _guessed_failures(control: Pieces, weights: Floats, lines: Lines, region: Region) -> float:
    """The guess's integral over the region, by whichever of three unbiased ways is quietest."""
    undecided = control.along(control.guess)
    if lines.from_bound and region.exact:
        return float(weights @ undecided)
    failing = ndtr(control.edges[:, 0]) + undecided
    whole = weights @ failing if lines.probability <= 0.5 else 1 - weights @ (1 - failing)
    return float(whole - region.lower)


def _pick_uniformly(
    region: Region, pieces: Callable[[Floats], Pieces], lines: Lines, rng: np.random.Generator
) -> _Pick:
    ranks = region.sample(1, rng)[0]
    point = region.measure.normals(to_scores(ranks))
    line = pieces(lines.project(point[None]))
    piece = int(np.searchsorted(line.edges[0], point @ lines.direction)) - 1
    if not 0 <= piece < line.mass.shape[1]:  # Results decide it, and a skipped cut has left it in.
        return _Pick(ranks, float(piece < 0), 0.0)
    return _Pick(ranks, float(line.guess[0, piece]), float(line.appeal[0, piece]))


def _pick_by_appeal(
    measure: Measure, pieces: Callable[[Floats], Pieces], lines: Lines, rng: np.random.Generator
) -> _Pick | None:
    bases, weights = lines.sample(_POOL_LINES, rng, widen=1 + 0.5 / len(lines.direction) ** 0.5)
    pool = pieces(bases)
    shares = np.cumsum(weights[:, None] * pool.mass * pool.appeal)
    if not shares[-1] > 0:
        return None
    chosen = int(np.searchsorted(shares, (1 - rng.random()) * shares[-1]))
    at = row, _ = divmod(chosen, pool.mass.shape[1])
    step = ndtri(ndtr(pool.edges[at]) + rng.random() * pool.mass[at])
    ranks = to_ranks(measure.scores(bases[row] + np.clip(step, -FAR, FAR) * lines.direction))
    return _Pick(ranks, float(pool.guess[at]), float(pool.appeal[at]), float(shares[-1]))
