"""A tolerance makes the bounds true of the noisy simulator itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from benchmarks.catalogue import N, case, normals
from mrm_dist import Study

STEPS = np.linspace(-9, 9, 360_001)
# Each stays between -1 and 1.
SHAPES = {
    "wave": np.sin,
    "square": lambda x: np.sign(np.sin(x)),
    "saw": lambda x: 2 * (x % 1) - 1,
    "spikes": lambda x: np.where(x % 1 < 0.1, -1.0, 1.0),
    "high": np.ones_like,
    "low": lambda x: -np.ones_like(x),
}


def mean_over_a_normal(values):
    return np.trapezoid(N().pdf(STEPS) * values, STEPS)


@pytest.mark.parametrize(("strategy", "examples"), [("uniform", 20), ("guided", 2)])
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_bounds_hold_under_any_noise_within_the_tolerance(dimension, strategy, examples):
    @settings(max_examples=examples, derandomize=True, deadline=None, phases=["generate"])
    @given(
        shape=st.sampled_from([*SHAPES.values()]),
        rate=st.floats(1, 40),
        tolerance=st.floats(0.01, 1.5),
        seed=st.integers(0, 1000),
    )
    def check(shape, rate, tolerance, seed):
        def noisy(x):
            return 2 + x + tolerance / 2 * shape(rate * x)

        p = mean_over_a_normal(noisy(STEPS) <= 0 if dimension == 1 else ndtr(-noisy(STEPS)))
        problem = normals("+" * dimension, lambda x: noisy(x[0]) + x[1:].sum(), p)
        study = Study(problem.problem, seed=seed, strategy=strategy, tolerance=tolerance)
        result = study.run(problem.simulator, 36)
        assert result.guaranteed
        assert result.largest_violation <= tolerance * (1 + 1e-9)
        assert all(step.lower <= p * 1.001 and p / 1.001 <= step.upper for step in result._history)

    check()


WAVY = case([N(5, 1), N(2, 1)], "+-", lambda x: x[0] - x[1] + np.sin(8 * x[1]) / 2, 0.019767)


def wavy_chance(threshold, mean=5):
    """Of a value at or below the threshold."""
    return mean_over_a_normal(ndtr(threshold - mean + STEPS + 2 - np.sin(8 * (STEPS + 2)) / 2))


def test_the_estimate_what_if_and_quantiles_allow_for_the_noise():
    study = Study(WAVY.problem, seed=1, tolerance=1)
    result = study.run(WAVY.simulator, 120)
    assert result.lower <= result.interval[0] <= WAVY.p <= result.interval[1] <= result.upper
    for found, p in [
        (study.whatif({"x0": N(4.8, 1)}), wavy_chance(0, mean=4.8)),
        (study.whatif(threshold=0.5), wavy_chance(0.5)),
    ]:
        assert 0 < found.lower <= p <= found.upper < 1
    low, high = study.quantile(0.02)
    assert wavy_chance(low) <= 0.02 <= wavy_chance(high)


def test_one_noisy_input_gets_draws_after_its_bisection():
    def noisy(x):
        return 2 + x + 0.2 * np.sin(25 * x)

    p = mean_over_a_normal(noisy(STEPS) <= 0)
    problem = normals("+", lambda x: noisy(x[0]), p)
    result = Study(problem.problem, seed=1, tolerance=0.4).run(problem.simulator, 80)
    assert result.interval[0] <= p <= result.interval[1]
    assert result.interval[1] - result.interval[0] < (result.upper - result.lower) / 2


def test_a_tolerance_given_later_reaches_what_if_before_any_run(tmp_path):
    Study(WAVY.problem, tmp_path / "a.db", 1, "uniform").run(lambda x0, x1: x0 - x1, 30)
    study = Study(WAVY.problem, tmp_path / "a.db", tolerance=1)
    found, result = study.whatif(), study.result()
    assert (found.lower, found.upper) == (result.lower, result.upper)
    assert found.lower <= WAVY.p <= found.upper
