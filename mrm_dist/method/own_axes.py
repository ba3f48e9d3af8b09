"""A limit's own axes: those that it depends on, each turned so that its margin rises along it.

On them, a limit that rests on three of twenty inputs is a problem of three inputs.
"""

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import DOWN, NONE, UNKNOWN, UP, Box, Order


class OwnAxes:
    def __init__(self, order: Order, measure: Measure) -> None:
        directions = order.directions.copy()
        directions[[*measure.seeds]] = NONE
        self.axes = np.flatnonzero(directions != NONE) if directions.any() else np.zeros(1, int)
        self.signs = np.where(directions[self.axes] == DOWN, -1.0, 1.0)
        self.ordered = directions[self.axes] != UNKNOWN
        self.order = Order(np.where(self.ordered, UP, UNKNOWN))
        self.measure = measure.restricted(self.axes, self.signs)
        # Whether they are the study's axes, as they stand.
        self.whole = len(self.axes) == len(directions) and bool(self.signs.min() > 0)

    def scores(self, scores: Floats) -> Floats:
        """From rows of the study's."""
        return scores if self.whole else scores[..., self.axes] * self.signs

    def box(self, box: Box) -> Box:
        if self.whole:
            return box
        sides = box[:, self.axes]
        return np.ascontiguousarray(np.where(self.signs < 0, 1 - sides[::-1], sides))

    def placed(self, own: Floats, scores: Floats) -> Floats:
        """The study's scores of a point, with those on these axes replaced."""
        scores = scores.copy()
        scores[self.axes] = own * self.signs
        return scores

    def lifted(self, normals: Floats, measure: Measure) -> Floats:
        """The likeliest independent normals of the study that give these rows of own ones."""
        if self.whole:
            return normals
        rows = measure.factor[self.axes] * self.signs[:, None]
        return np.asarray(normals @ np.linalg.solve(self.measure.factor, rows))
