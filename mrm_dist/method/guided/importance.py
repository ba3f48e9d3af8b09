"""Importance draws: points where the surrogate is least sure, with terms that are unbiased anyway.

The surrogate's guess is a step function along each line, so its integral along the line is exact.
One set of lines integrates the guess; a second, independent one supplies the draw.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.lines import Lines
from mrm_dist.method.guided.space import FAR, Orthants, to_normal, to_unit
from mrm_dist.method.guided.surface import Crossings, Surface
from mrm_dist.method.strategy import Proposal, Terms

_CONTROL_LINES = 509
_POOL_LINES = 127
_UNIFORM_SHARE = 0.08  # of the draws, which bounds every term however wrong the surrogate is
_OUTER_EDGES = np.array(
    [0.4, 0.8, 1.3, 2.0, 3.0, 5.0, 9.0, 18.0, 40.0, 100.0, 1e9]
)  # in standard deviations
_EDGES = np.concatenate([-_OUTER_EDGES[::-1], [0.0], _OUTER_EDGES])
_SHIFT = 1.0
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
        middle, spread = crossings.middle[:, None], crossings.spread[:, None]
        middle = np.clip(
            middle * (1 + _SHIFT * spread**2 / 2), crossings.low[:, None], crossings.high[:, None]
        )
        edges = np.clip(middle + spread * _EDGES, crossings.low[:, None], crossings.high[:, None])
        mass = np.diff(ndtr(edges))
        scores = (edges - middle) / spread
        guess = _beyond(ndtr(scores))
        # On the likelier side the mass soon dwarfs p; doubt must not send every draw there.
        centres = (edges[:, 1:] + edges[:, :-1]) / 2
        damping = np.exp(np.minimum(centres**2 - middle**2, 0.0) / 2)
        wary = _DOUBT * (1 + ((centres - middle) / spread / 2) ** 2) ** -1.75
        risk = guess * (1 - guess) + wary * damping
        return cls(edges, mass, guess, np.sqrt(risk))


def _beyond(cumulative: Floats) -> Floats:
    """The chance that the crossing lies beyond a point of each piece, given the line's ends."""
    within = (cumulative[:, 1:] + cumulative[:, :-1]) / 2
    total = cumulative[:, -1:] - cumulative[:, :1]
    return np.clip((cumulative[:, -1:] - within) / np.maximum(total, 1e-300), 0.0, 1.0)


def importance_draw(
    evidence: Evidence, surface: Surface, lines: Lines, known: Orthants, rng: np.random.Generator
) -> Proposal | None:
    region = evidence.region

    def pieces(bases: Floats) -> Pieces:
        return Pieces.of(surface.cross(bases, lines.direction, known, lines.start))

    bases, weights = lines.sample(_CONTROL_LINES, rng)
    control = pieces(bases)
    failing = ndtr(control.edges[:, 0]) + (control.mass * control.guess).sum(axis=1)
    integral = weights @ failing if lines.probability <= 0.5 else 1 - weights @ (1 - failing)
    if lines.from_bound and region.exact:
        integral = region.lower + weights @ (control.mass * control.guess).sum(axis=1)
    total = weights @ (control.mass * control.appeal).sum(axis=1)
    if not total > 0:
        return None
    doubt = weights @ (
        control.mass * control.guess * (1 - control.guess) / np.maximum(control.appeal, 1e-300)
    ).sum(axis=1)

    if rng.random() < _UNIFORM_SHARE:
        unit = region.sample(1, rng)[0]
        point = to_normal(unit)
        line = pieces(lines.project(point[None]))
        piece = int(np.searchsorted(line.edges[0], point @ lines.direction)) - 1
        inside = 0 <= piece < line.mass.shape[1]
        guess = line.guess[0, piece] if inside else float(piece < 0)
        appeal = line.appeal[0, piece] if inside else 0.0
        correction = 1.0
    else:
        bases, weights = lines.sample(_POOL_LINES, rng, 1 + 0.5 / len(lines.direction) ** 0.5)
        pool = pieces(bases)
        shares = np.cumsum(weights[:, None] * pool.mass * pool.appeal)
        if not shares[-1] > 0:
            return None
        row, piece = divmod(
            int(np.searchsorted(shares, (1 - rng.random()) * shares[-1])), pool.mass.shape[1]
        )
        step = ndtri(ndtr(pool.edges[row, piece]) + rng.random() * pool.mass[row, piece])
        unit = to_unit(bases[row] + np.clip(step, -FAR, FAR) * lines.direction)
        guess, appeal = pool.guess[row, piece], pool.appeal[row, piece]
        correction = total / shares[-1]
    density = correction * ((1 - _UNIFORM_SHARE) * appeal / total + _UNIFORM_SHARE / region.volume)
    terms = Terms(
        region.lower,
        region.upper,
        float(density),
        len(evidence),
        len(evidence.pending),
        prediction=float(guess),
        control=float(integral - region.lower),
        weight=(len(evidence) / 100) ** 4,
        variance=max(float(total * doubt), 1e-300),
    )
    return Proposal(unit, "draw", terms)
