"""The undecided region, and the guaranteed bounds that follow from it."""

import numpy as np
from scipy.special import ndtri

from mrm_dist.method import boxes, staircase
from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.measure import Measure, to_ranks, to_scores
from mrm_dist.method.order import Box

MEMORY = 200_000_000  # bytes of boxes, at most
EXACT_NODES = 100_000  # Every cut is exact until the tree has this many nodes.
ROUNDING = 1e-12  # The bounds move outward by this share, to cover floating-point error.


class Region:
    """The points that no result has decided (the paper's U_n), as boxes in the measure's cube.

    Exact boxes multiply quickly with the dimension. As memory fills, cuts that would gain little
    are skipped: the boxes then cover the region from outside, so the bounds stay guaranteed.
    The same holds from the start if the inputs are correlated.
    """

    def __init__(self, measure: Measure, *, exact_nodes: int = EXACT_NODES) -> None:
        """With fewer exact nodes it takes less memory, in proportion."""
        self.measure = measure
        self.dimension = dimension = measure.dimension
        self.exact = measure.independent
        self.lower = 0.0  # the paper's p_n^-
        self.upper = 1.0  # the paper's p_n^+
        self._failed = 0.0
        self._capacity = min(MEMORY // (16 * dimension + 24), 20 * EXACT_NODES)
        self._capacity = self._capacity * exact_nodes // EXACT_NODES
        self._exact_nodes = min(exact_nodes, self._capacity // 2)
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

    def cut(self, box: Box, failed: bool) -> None:
        """Take out a box of ranks whose points all have this outcome."""
        scale = self.volume
        if failed:  # The lower bound may be far the smaller, and then small gains matter to it.
            scale = min(scale, (scale * self._failed) ** 0.5)
        removed = self._remove(box, self._least_share() * scale)
        if failed:
            self._failed += removed
        self.lower = self._failed * (1 - ROUNDING)
        self.upper = min(self.upper, (self._failed + self.volume) * (1 + ROUNDING))
        if self._size > self._compact_at:
            self._compact()

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """The ranks of independent points, drawn from the measure within the region."""
        units = boxes.place(self.tree, rng.random((count, self.dimension + 1)))
        if self.measure.independent:
            return units
        return to_ranks(self.measure.scores(to_scores(units)))

    def contains(self, ranks: Floats) -> Bools:
        if not self.measure.independent:
            ranks = to_ranks(self.measure.normals(to_scores(ranks)))
        return boxes.contains(self.tree, ranks)

    def _remove(self, box: Box, least: float) -> float:
        if self.measure.independent:
            self._size, removed, spared = boxes.cut(self.tree, self._size, box, least)
            self.exact &= not spared
        elif (box[0] < box[1]).all():
            factor = self.measure.factor
            self._size, removed = staircase.cut(self.tree, self._size, ndtri(box), factor, least)
        else:
            removed = 0.0
        return removed

    def _least_share(self) -> float:
        """The share of the region that a cut must take from a box to be worth splitting it."""
        fill = (self._size - self._exact_nodes) / (self._capacity - self._exact_nodes)
        return 0.0 if fill < 0 else 1e-7 * 100**fill

    def _compact(self) -> None:
        fresh = boxes.empty_tree(self._capacity, self.dimension)
        self._size = boxes.compact(self.tree, self._size, fresh)
        self.tree = fresh
        self._compact_at = self._size + max(self._size // 4, self._exact_nodes // 4)
