import moocore
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from mrm_dist.method import boxes
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import Cell, Order
from mrm_dist.method.region import Region


def cut(region, corner, failed):
    region.cut(Order.rising(len(corner)).decided(Cell.at(corner), failed), failed)


def explore(region, calls, p, seed):
    """Draw and cut against a plane in normal space; return the points and which of them fail."""
    rng = np.random.default_rng(seed)
    points, fails = [], []
    for _ in range(calls):
        point = region.sample(1, rng)[0]
        failed = bool(ndtri(point).sum() / np.sqrt(len(point)) <= ndtri(p))
        before = region.lower, region.upper
        cut(region, point, failed)
        assert before[0] <= region.lower <= p <= region.upper <= before[1]
        points.append(point)
        fails.append(failed)
    return np.array(points), np.array(fails)


def hypervolume_bounds(points, fails):
    dimension = points.shape[1]
    lower = moocore.hypervolume(-points[fails], ref=np.zeros(dimension))
    return lower, 1 - moocore.hypervolume(points[~fails], ref=np.ones(dimension))


@pytest.mark.parametrize(("dimension", "calls"), [(2, 500), (3, 500), (4, 800), (5, 200), (7, 40)])
def test_exact_cuts_give_the_hypervolume(dimension, calls):
    region = Region(Measure.standard(dimension))
    exact = hypervolume_bounds(*explore(region, calls, 0.2, seed=dimension))
    assert region.exact
    assert (region.lower, region.upper) == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("dimension", [3, 4, 6])
def test_skipped_cuts_only_widen_the_bounds(dimension):
    region = Region(Measure.standard(dimension), exact_nodes=40)
    lower, upper = hypervolume_bounds(*explore(region, 400, 0.2, seed=dimension))
    assert not region.exact
    assert region.lower <= lower
    assert upper < region.upper


def test_tiny_bounds_keep_their_digits():
    region = Region(Measure.standard(2))
    cut(region, np.array([1e-15, 1.0]), True)
    cut(region, np.array([3e-15, 0.0]), False)
    assert (region.lower, region.upper) == pytest.approx((1e-15, 3e-15), rel=1e-11, abs=0)


def test_draws_are_uniform_in_the_region():
    region, rng = Region(Measure.standard(3)), np.random.default_rng(0)
    explore(region, 30, 0.3, seed=1)
    drawn = region.sample(4000, rng)
    cube = rng.random((20000, 3))
    inside = region.contains(cube)
    assert region.contains(drawn).all()
    assert inside.mean() == pytest.approx(region.volume, abs=0.015)
    for view in (*np.eye(3), np.ones(3)):
        assert stats.ks_2samp(drawn @ view, cube[inside] @ view).pvalue > 0.001


@pytest.mark.parametrize("failed", [False, True])
def test_gain_is_what_a_cut_removes(failed):
    region = Region(Measure.standard(4))
    explore(region, 50, 0.3, seed=2)
    corner, before = region.sample(1, np.random.default_rng(3))[0], region.volume
    gain = boxes.gain(region.tree, Order.rising(4).decided(Cell.at(corner), failed), 0.0)
    cut(region, corner, failed)
    assert before - region.volume == pytest.approx(gain)
