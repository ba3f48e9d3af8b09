import numpy as np
import pytest
from scipy import optimize

from mrm_dist.method.draws import FAILURE, SAFE, UNKNOWN, allow_for_unknowns
from mrm_dist.method.likelihood import maximum_likelihood


def binomial(fails, lower=0.0, upper=1.0):
    """With bounds that never move, the draws are plain Monte Carlo."""
    return maximum_likelihood(np.zeros(len(fails)), np.ones(len(fails)), fails, lower, upper)


def test_fixed_bounds_give_the_binomial_estimate():
    estimate = binomial(np.arange(100) < 20)
    assert estimate.value == pytest.approx(0.2)
    assert estimate.std_error == pytest.approx(np.sqrt(0.2 * 0.8 / 100))


@pytest.mark.parametrize("scale", [1.0, 1e-14])
def test_the_interval_ends_where_the_likelihood_has_fallen(scale):
    rng = np.random.default_rng(0)
    lowers, uppers = np.linspace(0, 0.2, 2000), np.linspace(1, 0.5, 2000)
    fails = rng.uniform(lowers, uppers) < 0.3

    def log_likelihood(p):
        return np.log(np.where(fails, p - lowers, uppers - p)).sum()

    best = optimize.minimize_scalar(lambda p: -log_likelihood(p), bounds=(0.2, 0.5)).x
    estimate = maximum_likelihood(lowers * scale, uppers * scale, fails, 0.2 * scale, 0.5 * scale)
    assert estimate.value / scale == pytest.approx(best, rel=1e-4)
    for end in estimate.interval:
        assert 2 * (log_likelihood(best) - log_likelihood(end / scale)) == pytest.approx(3.84, 1e-2)


def test_the_maximum_may_lie_on_a_bound():
    estimate = binomial(np.arange(100) < 20, 0.25, 0.9)
    assert estimate.value == estimate.interval[0] == 0.25
    assert 0 < estimate.std_error < 0.1


def test_one_outcome_gives_the_rule_of_three_and_no_estimate():
    estimate = binomial(np.zeros(300, bool))
    assert estimate.value is None
    assert estimate.interval == pytest.approx((0, 3 / 300), rel=0.01)


def test_a_few_draws_give_nothing():
    assert binomial(np.array([True, False])).interval is None


def test_unknown_draws_widen_the_interval_to_both_outcomes():
    outcomes = np.repeat([FAILURE, UNKNOWN, SAFE], [10, 10, 80])
    low, high = allow_for_unknowns(outcomes, binomial).interval
    assert low == binomial(np.arange(100) < 10).interval[0]
    assert high == binomial(np.arange(100) < 20).interval[1]


def test_the_bounds_of_the_draws_hold_where_they_are_tighter_than_the_study_s():
    lowers, uppers = np.linspace(0, 0.3, 10), np.linspace(1, 0.6, 10)
    estimate = maximum_likelihood(lowers, uppers, np.arange(10) % 2 == 1, 0.2, 0.7)
    assert 0.3 <= estimate.interval[0] < estimate.value < estimate.interval[1] <= 0.6
