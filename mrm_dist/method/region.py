"""The undecided region, and the guaranteed bounds that follow from it."""

import numpy as np

from mrm_dist.method import boxes
from mrm_dist.method.arrays import Bools, Floats

MEMORY = 200_000_000  # bytes of boxes, at most
EXACT_NODES = 100_000  # Every cut is exact until the tree has this many nodes.
_ROUNDING = 1e-12  # The bounds move outward by this share, to cover floating-point error.


class Region:
    """The part of the unit cube that no result has decided (the paper's U_n).

    Exact boxes multiply quickly with the dimension. As memory fills, cuts that would gain little
    are skipped: the boxes then cover the region from outside, so the bounds stay guaranteed.
    """

    def __init__(self, dimension: int, *, exact_nodes: int = EXACT_NODES) -> None:
        self.dimension = dimension
        self.exact = True
        self.lower = 0.0  # the paper's p_n^-
        self.upper = 1.0  # the paper's p_n^+
        self._failed = 0.0
        self._exact_nodes = exact_nodes
        self._capacity = min(MEMORY // (16 * dimension + 24), 20 * exact_nodes)
        self._size = 1
        self._compact_at = exact_nodes // 4
        self.tree = boxes.empty_tree(self._capacity, dimension)
        self.tree.box[0] = [[0.0], [1.0]]
        self.tree.volume[0] = 1.0
        self.tree.children[0] = 0

    @property
    def volume(self) -> float:
        return float(self.tree.volume[0])

    @property
    def used_up(self) -> bool:
        """Whether what is left is too small for any call to change the answer."""
        return self.volume <= max(1e-11 * self._failed, 1e-20)

    def cut(self, corner: Floats, failed: bool) -> None:
        """Decide everything below a failure, or above a safe point."""
        scale = self.volume
        if failed:  # The lower bound may be far the smaller, and then small gains matter to it.
            scale = min(scale, (scale * self._failed) ** 0.5)
        self._size, removed, spared = boxes.cut(
            self.tree, self._size, corner, failed, self._least_share() * scale
        )
        self.exact &= not spared
        if failed:
            self._failed += removed
        self.lower = self._failed * (1 - _ROUNDING)
        self.upper = min(self.upper, (self._failed + self.volume) * (1 + _ROUNDING))
        if self._size > self._compact_at:
            self._compact()

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent uniform points of the region."""
        return boxes.place(self.tree, rng.random((count, self.dimension + 1)))

    def contains(self, points: Floats) -> Bools:
        return boxes.contains(self.tree, points)

    def gain(self, corner: Floats, failed: bool, least: float = 0.0) -> float:
        """The volume that this result would decide, leaving out pieces under `least`."""
        return boxes.gain(self.tree, corner, failed, least)

    def _least_share(self) -> float:
        """The share of the region that a cut must take from a box to be worth splitting it."""
        fill = (self._size - self._exact_nodes) / (self._capacity - self._exact_nodes)
        return 0.0 if fill < 0 else 1e-7 * 100**fill

    def _compact(self) -> None:
        fresh = boxes.empty_tree(self._capacity, self.dimension)
        self._size = boxes.compact(self.tree, self._size, fresh)
        self.tree = fresh
        self._compact_at = self._size + max(self._size // 4, self._exact_nodes // 4)
