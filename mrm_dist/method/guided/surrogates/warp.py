"""Increasing maps of the margin that keep its zero and make it easier to fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from mrm_dist.method.arrays import Floats

_POWERS = -0.5, 0.0, 0.5  # from the output's square root to that of its reciprocal
_NATURAL = 3.0  # the head start of those, in log-likelihood


@dataclass(frozen=True)
class Warp:
    """`asinh((margin - centre) / width)`, less its value at zero, over `scale`.

    It is linear when wide. When narrow it is a logarithm about `centre`, and so undoes an output
    that spans many orders of magnitude. With a `power` that becomes Box and Cox's transform, which
    straightens a ratio or a resonance.
    """

    centre: float
    width: float
    power: float = 0.0
    scale: float = 1.0

    def __call__(self, margins: Floats) -> Floats:
        stretched = self._stretched(margins)
        return np.asarray(stretched * exprel(self.power * stretched) / self.scale)

    def log_slopes(self, margins: Floats) -> Floats:
        slopes = -np.log(np.hypot(self.width, margins - self.centre) * self.scale)
        return np.asarray(slopes + self.power * self._stretched(margins))

    def _stretched(self, margins: Floats) -> Floats:
        stretched = np.arcsinh((margins - self.centre) / self.width)
        return np.asarray(stretched + np.arcsinh(self.centre / self.width))


def linear_warp(points: Floats, margins: Floats) -> Warp:
    return _scaled(Warp(0.0, 100 * float(np.abs(margins).max())), points, margins)


def best_warp(points: Floats, margins: Floats, zero: float, whiten: Floats, *, noisy: bool) -> Warp:
    """The bent warp under which the margins are likeliest. `zero` is that of an output of zero."""

    def likelihood(warp: Warp) -> float:
        white = whiten @ warp(margins)
        value = warp.log_slopes(margins).sum() - len(margins) * np.log(white @ white) / 2
        return float(value) if np.isfinite(value) else -np.inf

    scored = [(likelihood(warp), warp) for warp in _candidates(margins, points.shape[1])]
    cost = 8.0 if noisy else 1.0  # Noise is mostly a factor or a term, and hides any power.
    for warp in _powers(margins, zero):
        scored.append((likelihood(warp) + _NATURAL - cost * abs(warp.power), warp))
    return _scaled(max(scored, key=lambda pair: pair[0])[1], points, margins)


def _powers(margins: Floats, zero: float) -> list[Warp]:
    """Of an output that keeps the sign of its threshold."""
    powers = _POWERS if (zero * (zero - margins) > 0).all() else ()
    return [Warp(zero, 1e-9 * abs(zero), power * np.sign(zero)) for power in powers]


def _scaled(warp: Warp, points: Floats, margins: Floats) -> Warp:
    return replace(warp, scale=_slope(points, warp(margins)))


def _candidates(margins: Floats, dimension: int) -> list[Warp]:
    # Later results crowd the limit, and a warp that spread them out would hide all else.
    sizes = np.abs(margins[margins != 0])[: 3 * dimension + 10]
    warps = [Warp(0.0, float(width)) for width in np.quantile(sizes, [0.5, 0.75, 0.9, 1.0])]
    for end in float(margins.min()), float(margins.max()):
        for beyond in (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.5, 3.0, 8.0):
            if end != 0 and end * (margins.min() + margins.max() - 2 * end) < 0:
                warps.append(Warp(end * (1 + beyond), abs(end) * max(beyond / 10, 1e-6)))
    return warps


def _slope(points: Floats, values: Floats) -> float:
    """How much the values change over a unit step across the surface."""
    centred = points - points.mean(axis=0)
    ridge = centred.T @ centred + 1e-3 * np.eye(points.shape[1])
    fitted = np.linalg.norm(np.linalg.solve(ridge, centred.T @ values))
    # Several failure modes can cancel in a plane; the spread of the values does not.
    return float(max(fitted, np.ptp(values) / (np.ptp(points.sum(axis=1)) + 1)))
