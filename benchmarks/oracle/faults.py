"""Faults that once gave false guarantees. Each can be put back, to show that the oracle sees it."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from mrm_dist.method import evidence, limit_evidence
from mrm_dist.method.order import NONE, Order
from mrm_dist.problem import conditional
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.marginal import Marginal
from mrm_dist.study import plausibility


@contextmanager
def parent():
    """A parent is taken not to matter if a few quantiles of its child stay put."""
    along_axes = Cube._along_axes

    def moves(old, new):
        steps = [new.quantile(share) - old.quantile(share) for share in (0.1, 0.5, 0.9)]
        return max(steps) > 0, min(steps) < 0

    def ignoring(cube, order):
        idle = order.directions == NONE
        for trends in cube._trends.values():
            idle[[axis for axis, trend in trends.items() if trend != NONE]] = False
        return Order(np.where(idle, NONE, along_axes(cube, order).directions))

    with patch.object(conditional, "_moves", moves), patch.object(Cube, "_along_axes", ignoring):
        yield


def _nudged(applies):
    """A value within 1e-4 of an atom is taken for that atom."""
    cell = Marginal.cell

    def nudged(marginal, values, from_above=False):
        if not (marginal.discrete and applies(marginal.atoms)):
            return cell(marginal, values, from_above)
        step = -1e-4 if from_above else 1e-4
        near, far = (cell(marginal, values + way * step, from_above) for way in (-1, 1))
        return near[0], far[1]

    return patch.object(Marginal, "cell", nudged)


def fixed():
    """Of an input that is fixed at one value, however small its unit."""
    return _nudged(lambda atoms: atoms is not None and len(atoms) == 1)


def lattice():
    """Of a count, such as Poisson's."""
    return _nudged(lambda atoms: atoms is None)


@contextmanager
def rare():
    """The probability of a rare value is the difference of two ranks near 1, as they round."""
    with (
        patch.object(Marginal, "_rank", Marginal.tail),
        patch.object(evidence, "shrunk", lambda box, axes: box),
        patch.object(limit_evidence, "shrunk", lambda box, axes: box),
    ):
        yield


def stop():
    """Results that pile up at the threshold are believed."""
    return patch.object(plausibility, "pile_up", return_value=None)


def can_show(fault, case):
    """Whether a case has what the fault needs, so that the others can be skipped."""
    laws, effects = case.model.laws, next(iter(case.effects.values()))
    if fault == "parent":
        return any(effects.get(getattr(law, "parent", None)) == "none" for law in laws.values())
    if fault == "rare":
        rarest = {name: min(getattr(law, "masses", [1])) for name, law in laws.items()}
        return any(rarest[name] < 1e-8 and effects[name] == "unknown" for name in laws)
    if fault == "fixed":
        return min(ruler.unit for ruler in case.rulers.values()) < 1e-3
    if fault == "lattice":
        return len(laws) == 1 and laws["x"].atoms is None
    return case.stop is not None


FAULTS = {fault.__name__: fault for fault in (parent, fixed, lattice, rare, stop)}
