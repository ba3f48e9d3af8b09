"""The kernel, the Gaussian process and the committee, each against a slow and obvious version."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit, logsumexp

from mrm_dist.method.guided.surrogates import facets
from mrm_dist.method.guided.surrogates.committee import Facets, Member, Trainer
from mrm_dist.method.guided.surrogates.creases import Creases
from mrm_dist.method.guided.surrogates.design_points import (
    design_points,
    distinct,
    jointly,
    searched,
)
from mrm_dist.method.guided.surrogates.features import Features
from mrm_dist.method.guided.surrogates.kernel import Kernel
from mrm_dist.method.guided.surrogates.process import Process, Sample
from mrm_dist.method.guided.surrogates.surrogate import Surrogate
from mrm_dist.method.guided.surrogates.tuning import Tuning, tune, with_creases
from mrm_dist.method.guided.surrogates.warp import linear_warp
from mrm_dist.method.measure import Measure
from tests.support import SEED

FEATURES = Features(Measure.standard(3), np.ones(3, bool))
KERNEL = Kernel.default(np.array([[0.8, 0.6, 0.0]]))


@pytest.fixture
def rng():
    return np.random.default_rng(SEED)


def sample_of(margin, points):
    values = margin(points)
    return Sample(points, values, values < 0, FEATURES)


def curved(points):
    return 1 + points @ [0.8, 0.5, 0.3] + 0.2 * np.sin(points[:, 0] * points[:, 1])


def covariance(left, right):
    def entry(a, b):
        distance = np.linalg.norm(np.append(a - b, KERNEL.frame @ (a - b)) * KERNEL.rates)
        smooth, rough = 1 / (1 + distance**2) ** 2, (1 + 3 * distance) / (1 + distance) ** 3
        own = KERNEL.basis(np.array([a, b])).features
        return own[0] @ own[1] + KERNEL.variances[:2] @ [smooth, rough]

    return np.array([[entry(a, b) for b in right] for a in left])


def test_the_kernel_is_its_formula_and_is_positive_definite(rng):
    terms = KERNEL.basis(points := rng.normal(size=(12, 3)))
    assert KERNEL.between(terms, terms) == pytest.approx(covariance(points, points))
    assert np.linalg.eigvalsh(KERNEL.between(terms, terms)).min() > 0


def test_the_features_are_a_plane_and_a_curve_along_each_axis(rng):
    point, further = rng.normal(size=3), rng.normal(size=2)
    along, bends = np.append(point, KERNEL.frame @ point), 0.1 * point**2 @ KERNEL.frame[0]
    bumps = 1 / (1 + ((along[:, None] - np.arange(-6, 5, 2)) / 3.5) ** 2)
    curves = KERNEL.curves[:, None] * np.column_stack([bumps, 0.05 * along**2])
    slow = [4, point.sum() / 3**0.5, bends, bends, *(0.7 * along / 3**0.5), *curves.flat, *further]
    assert KERNEL.basis(point[None], further[None]).features[0] == pytest.approx(slow)


def test_the_kernels_gradient_is_that_of_finite_differences(rng):
    points, values, weights = rng.normal(size=(9, 3)), rng.normal(size=9), rng.normal(size=(9, 9))
    weights += weights.T

    def total(parameters):
        kernel = replace(KERNEL, parameters=parameters)
        terms = kernel.basis(points)
        return (weights * (kernel.between(terms, terms) + np.diag(kernel.noise(values)))).sum() / 2

    slow = approx_fprime(KERNEL.parameters, total, 1e-6)
    found = KERNEL.gradient(KERNEL.basis(points), values, weights)
    assert found == pytest.approx(slow, rel=1e-3, abs=1e-5)


def test_the_process_is_kriging(rng):
    sample, new = sample_of(curved, rng.normal(size=(15, 3))), rng.normal(size=(4, 3))
    among = covariance(sample.points, sample.points) + np.diag(KERNEL.noise(sample.values))
    across = covariance(sample.points, new)
    weights = np.linalg.solve(among, across)
    left = covariance(new, new) - across.T @ weights
    process = Process(KERNEL, sample)
    means, deviations = process.predict(new)
    assert means == pytest.approx(sample.values @ weights)
    assert process.covariance(new, new) == pytest.approx(left, abs=1e-9)
    assert deviations**2 == pytest.approx(left.diagonal() + KERNEL.noise(np.zeros(1)))


def test_a_process_claims_no_more_precision_than_its_arithmetic_has(rng):
    parameters = KERNEL.parameters.copy()
    parameters[: KERNEL.dimension], parameters[-4:] = -5, [7, -7, -13, -13]
    sample = sample_of(lambda points: points.sum(axis=1), rng.normal(size=(60, 3)))
    means, deviations = Process(replace(KERNEL, parameters=parameters), sample).predict(
        sample.points
    )
    assert (np.abs(means - sample.values) < 3 * deviations).all()


def test_a_result_left_out_is_foreseen_as_by_a_process_without_it(rng):
    sample = sample_of(curved, rng.normal(size=(15, 3)))
    without = [Process(KERNEL, sample.where(np.arange(15) != row)) for row in range(15)]
    slow = [process.mean(sample.points)[row] for row, process in enumerate(without)]
    assert Process(KERNEL, sample).left_out()[0] == pytest.approx(slow)


def test_a_bare_outcome_truncates_the_prior(rng):
    point = rng.normal(size=(1, 3))
    process = Process(KERNEL, Sample(point, np.array([np.nan]), np.array([True]), FEATURES))
    truncated = stats.truncnorm(-np.inf, 0, scale=covariance(point, point)[0, 0] ** 0.5)
    found = np.ravel(process.predict(point))
    assert found == pytest.approx([truncated.mean(), truncated.std()], rel=1e-3)


def test_the_likelihood_of_planes_is_the_density_of_their_least_and_greatest(rng):
    planes, modes = rng.uniform(0.2, 1.5, (3, 5)), np.array([0, 1, 1])
    rows, margins = np.column_stack([np.ones(8), rng.normal(size=(8, 3))]), rng.normal(size=8)

    def above(margins):
        each = expit(np.column_stack([rows, -margins]) @ planes.T).T
        return each[0] * (1 - (1 - each[1]) * (1 - each[2]))

    def likelihoods(margins, valued, fails):
        data = facets.Data(np.column_stack([rows, -margins]), np.full(8, valued), np.full(8, fails))
        return np.exp(facets.roles_of(data, planes, modes).likelihoods)

    density, zero = (above(margins - 1e-5) - above(margins + 1e-5)) / 2e-5, np.zeros(8)
    assert likelihoods(margins, True, False) == pytest.approx(density, rel=1e-5)
    assert likelihoods(zero, False, False) == pytest.approx(above(zero))
    assert likelihoods(zero, False, True) == pytest.approx(1 - above(zero))


def test_newtons_steps_reach_the_plane_that_a_general_optimiser_does(rng):
    points = rng.normal(size=(40, 3))
    margins = 1 + points @ [1, 0.5, -0.4] + 0.3 * rng.logistic(size=40)
    design, ones = np.column_stack([np.ones(40), points, -margins]), np.ones(40)
    plane, penalties = np.ones(5), np.array([0, 0.1, 0.1, 0.1, 0.01])

    def loss(plane):
        blurred = stats.logistic.logpdf(design @ plane).sum() + 40 * np.log(plane[-1])
        return penalties @ plane - blurred

    slow = minimize(loss, plane, bounds=[(None, None), *[(0, None)] * 3, (1e-6, None)]).x
    for _ in range(30):
        facets.improve(design, ones, ones, 40.0, penalties, plane)
    assert plane == pytest.approx(slow, abs=0.01)


def test_the_committee_finds_the_planes_of_a_series_system(rng):
    def least(points):
        return np.minimum(2 + points[:, 0], 5 * (2.5 + points[:, 1:] @ [0.6, 0.8]))

    trainer, members = Trainer(sample_of(least, rng.normal(-1, 1.5, (80, 3)))), []
    for _ in range(3):
        members = trainer.revised(members, 4, rng)
    new = rng.normal(-1, 1.5, (500, 3))
    distances = np.minimum(2 + new[:, 0], 2.5 + new[:, 1:] @ [0.6, 0.8])
    assert Facets(members[0], FEATURES).mean(new) == pytest.approx(distances, abs=0.05)


def peak(points):
    """Two curved pieces."""
    return np.minimum(2 + points[:, 0], 2 + points[:, 1]) + 0.3 * np.sin(points[:, 2])


def test_the_creases_terms_add_up_to_the_soft_minimum_of_their_planes(rng):
    planes, points = rng.normal(size=(3, 4)), rng.normal(size=(20, 3))
    start, terms = Creases(planes).at(FEATURES, points)
    sizes = np.hstack([planes / [2, *[3**-0.5] * 3], np.zeros((3, 3))])
    slow = -0.12 * logsumexp((planes[:, 0] + points @ planes[:, 1:].T) / -0.12, axis=1)
    assert start + terms @ sizes.ravel() == pytest.approx(slow)


def test_creases_foresee_a_peak_better_than_a_smooth_process_does(rng):
    sample, new = sample_of(peak, rng.normal(-1, 1.5, (80, 3))), rng.normal(-1, 1, (500, 3))
    smooth = Tuning(KERNEL, linear_warp(sample.points, sample.values)).improved(sample)
    creased = None
    for _ in range(4):  # as a study does, at each tuning
        creased = with_creases(sample, smooth, creased, rng)
    smooth_error, creased_error = (
        np.abs(own.process(sample).mean(new) - own.warp(peak(new))).mean()
        for own in (smooth, creased)
    )
    assert creased_error < 0.7 * smooth_error


def test_a_lost_fit_adds_doubt_to_the_pool_and_no_failures():
    def fit(mean, deviation):
        return SimpleNamespace(predict=lambda *_: (np.array([mean]), np.array([deviation])))

    fits = [fit(1.0, 0.05), fit(0.0, 2.0)]
    both = Surrogate(fits, np.array([0.9, 0.1]), np.zeros((0, 3)))
    mean, blur, gap, _ = both.pooled(np.zeros((1, 3)))
    assert stats.norm.cdf(-gap) == pytest.approx(0.1 * 0.5)
    assert stats.norm.cdf(-mean / blur) < 1e-9


def test_a_new_tuning_is_never_less_probable_than_the_last(rng):
    def ridge(points):
        return 2.5 + points[:, 0] - points[:, 1] + (points[:, 0] + points[:, 1]) ** 4

    sample, last = sample_of(ridge, rng.normal(0, 2, (50, 3))), None
    for _ in range(5):
        before, last = last.evidence(sample) if last else -np.inf, tune(sample, last)
        assert last.evidence(sample) > before - 0.1


def test_a_design_point_is_on_the_limit_however_small_the_margins_are(rng):
    finger = SimpleNamespace(mean=lambda x: (2 + x[:, 1] + 256 * x[:, 0] ** 4) / 50)
    found = searched(finger, Measure.standard(2), rng.normal([0, -2.5], 0.2, (100, 2)))
    assert len(found)
    assert found[:, 1].max() < -1.7


@pytest.mark.parametrize(
    "idle",
    [[(400, 0, 0, 0)], [(4, 0, 1, 0), (400, 0, 0, 0)], [(4, 0, 1, 0), (4, 0, -1, 0)]],
    ids=["level", "beside a level one", "facing each other"],
)
def test_a_mode_that_cannot_occur_has_no_design_point(idle):
    planes = np.zeros((1 + len(idle), FEATURES(np.zeros((1, 3))).size + 2))
    planes[:, :4], planes[:, -1] = [(3, 1, 0, 0), *idle], 1
    member = Member(planes, np.array([0] + [1] * len(idle)), np.zeros((len(planes), 3)))
    surrogate = SimpleNamespace(fits=[Facets(member, FEATURES)])
    assert design_points(surrogate, Measure.standard(3)) == pytest.approx(np.array([[-3, 0, 0]]))


def test_limits_on_opposite_sides_are_never_passed_at_once():
    left, right, up = np.array([[-2.0, 0], [2, 0], [0, 3]])
    found = distinct(np.array([jointly([left, right]), jointly([left, up])]))
    assert found == pytest.approx(np.array([[-2, 3]]))


def test_failures_beyond_a_cliff_are_not_taken_for_noise(rng):
    def runaway(points):
        room = 2 + points @ [0.6, 0.6, 0.5]
        return np.where(room > 0, 0.5 + room / 3, 20 * room - 400)

    sample = sample_of(runaway, rng.normal(-0.8, 1, (60, 3)))
    foreseen = tune(sample, None).process(sample).mean(sample.points) < 0
    assert foreseen[sample.fails].mean() > 0.9
