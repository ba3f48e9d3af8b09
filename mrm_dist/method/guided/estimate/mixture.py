"""A mixture of normal distributions, one about each mode, from which a cloud is drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mrm_dist.method.arrays import Floats

GOLDEN = (5**0.5 - 1) / 2  # Its multiples fill the unit interval evenly, however many there are.

# Beyond a flat limit the probability falls off quickly, so a mode's component is narrow along its
# own direction. A round twin keeps the weights bounded where the limit is curved.
_NARROW, _NARROW_SHARE = 0.5, 0.5
_AT_THE_MEDIANS, _ALL_AROUND = 0.03, 0.09  # the shares of two components that follow no mode


@dataclass(frozen=True)
class Mixture:
    """In independent normals. Each component has one scale along its centre, and one across."""

    centres: Floats
    shares: Floats
    along: Floats
    across: Floats

    @classmethod
    def around(cls, centres: Floats, shares: Floats, depth: float) -> "Mixture":
        """`depth` is the radius out to which a mode that no centre stands for may matter."""
        count, dimension = centres.shape
        shares = shares / shares.sum() * (1 - _AT_THE_MEDIANS - _ALL_AROUND)
        wide = np.sqrt(1 + depth**2 / (dimension + 2))
        return cls(
            np.concatenate([centres, centres, np.zeros((2, dimension))]),
            np.array(
                [
                    *shares * _NARROW_SHARE,
                    *shares * (1 - _NARROW_SHARE),
                    _AT_THE_MEDIANS,
                    _ALL_AROUND,
                ]
            ),
            np.array([*[_NARROW] * count, *[1.0] * count, 1.0, wide]),
            np.array([*[1.0] * count, *[1 + 0.5 / dimension**0.5] * count, 1.0, wide]),
        )

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Stratified over the components, and along each."""
        steps = (np.arange(count) + rng.random()) / count
        picks = np.searchsorted(np.cumsum(self.shares), steps).clip(max=len(self.shares) - 1)
        along = ndtri(((np.arange(count) * GOLDEN + rng.random()) % 1).clip(1e-16))
        noise, directions = (
            rng.standard_normal((count, self.centres.shape[1])),
            self._directions[picks],
        )
        noise *= self.across[picks, None]
        along = along * self.along[picks] - (noise * directions).sum(axis=1)
        return np.asarray(self.centres[picks] + noise + directions * along[:, None])

    def ratios(self, points: Floats) -> Floats:
        """Each component's density over the standard normal one, times its share; a column each."""
        squares = (points**2).sum(axis=1, keepdims=True)
        along = points @ self._directions.T
        radii = (self.centres * self._directions).sum(axis=1)
        distances = ((along - radii) / self.along) ** 2 + (squares - along**2) / self.across**2
        sizes = np.log(self.shares / self.along) - (points.shape[1] - 1) * np.log(self.across)
        return np.asarray(np.exp(np.minimum((squares - distances) / 2 + sizes, 700.0)))

    @property
    def _directions(self) -> Floats:
        nudged = self.centres + 1e-12
        return np.asarray(nudged / np.linalg.norm(nudged, axis=1, keepdims=True))


def first_order_shares(centres: Floats) -> Floats:
    """Flattened, since a mode's true share may be far from its first-order one."""
    return np.asarray(ndtr(-np.linalg.norm(centres, axis=1)) ** 0.5 + 1e-150)
