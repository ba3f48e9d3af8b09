"""What a study concludes, on ordinary problems and at the edges."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, linear
from benchmarks.virtual import run_virtually
from mrm_dist import Input, InputError, Problem, Study

both_strategies = pytest.mark.parametrize("strategy", ["uniform", "guided"])


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("strategy", "seeds", "calls"), [("uniform", 3, 200), ("guided", 1, 36)])
def test_bounds_contain_p_and_only_narrow(name, strategy, seeds, calls):
    reference = PROBLEMS[name]
    for seed in range(seeds):
        study = Study(reference.problem, seed=seed, strategy=strategy)
        result = study.run(reference.simulator, calls=calls)
        assert (result.calls, result.guaranteed) == (calls, True)
        assert result.lower <= reference.p <= result.upper
        for before, after in pairwise(result._history):
            assert before.lower <= after.lower <= after.upper <= before.upper
            if after.interval:
                assert after.lower <= after.interval[0] <= after.interval[1] <= after.upper


@both_strategies
@pytest.mark.parametrize("dimension", [1, 2, 12, 20])
def test_any_dimension_works(dimension, strategy):
    reference = linear([1] * dimension, 0.1)
    result = Study(reference.problem, seed=1, strategy=strategy).run(reference.simulator, calls=80)
    assert result.lower <= 0.1 <= result.upper
    assert result.interval[0] < 0.2
    assert result.interval[1] > 0.05


@both_strategies
@pytest.mark.parametrize("when", ["<=", ">="])
def test_one_input_uses_the_region_up_in_either_deep_tail(when, strategy):
    threshold = stats.norm.ppf(1e-15) * (1 if when == "<=" else -1)
    problem = Problem([Input("x", stats.norm(), "increases")], when, threshold)
    result = Study(problem, strategy=strategy, seed=1).run(lambda x: x, calls=500)
    assert result.calls < 80
    assert result.lower <= 1e-15 <= result.upper
    assert result.estimate == pytest.approx(1e-15, rel=1e-4, abs=0)


@both_strategies
@pytest.mark.parametrize(("value", "p"), [(1.0, 0), (-1.0, 1)])
def test_a_single_outcome_gives_bounds_and_no_estimate(value, p, strategy):
    study = Study(PROBLEMS["lin3"].problem, seed=1, strategy=strategy)
    result = study.run(lambda **x: 10 * value, calls=100)
    assert result.estimate is None
    assert result.lower <= p <= result.upper < result.lower + 1e-10


def test_a_budget_spent_on_the_diagonal_gives_no_estimate():
    flood = PROBLEMS["flood2"]
    result = Study(flood.problem, seed=1, strategy="uniform").run(flood.simulator, calls=3)
    assert (result.estimate, result.std_error, result.interval) == (None, None, None)
    assert (result.lower, result.upper) == pytest.approx((0, 1 - (7 / 8) ** 2))


@pytest.mark.parametrize(("when", "p"), [("<", 0), ("<=", 0.5), (">", 0.5), (">=", 1)])
def test_a_value_on_the_threshold_follows_the_comparison(when, p):
    problem = Problem([Input("x", stats.norm(), "increases")], when, 0)
    result = Study(problem, seed=1).run(lambda x: max(math.ceil(x), 0), calls=100)
    assert (result.lower, result.upper) == pytest.approx((p, p), abs=1e-9)


@pytest.mark.parametrize(
    ("rule", "met"),
    [
        ({"relative_error": 0.1}, lambda s: s.estimate and np.ptp(s.interval) <= 0.2 * s.estimate),
        ({"relative_width": 0.5}, lambda s: s.estimate and s.upper - s.lower <= 0.5 * s.estimate),
        ({"decide": 0.004}, lambda s: s.upper < 0.004),
        ({"decide": 0.002}, lambda s: s.lower > 0.002),
    ],
)
def test_the_run_ends_at_the_first_call_that_meets_a_rule(rule, met):
    flood = PROBLEMS["flood2"]
    study = Study(flood.problem, seed=1, strategy="uniform")
    *earlier, last = study.run(flood.simulator, calls=5000, **rule)._history
    assert met(last)
    assert not any(map(met, earlier))


def test_the_time_rule_ends_a_run_with_no_budget():
    flood = PROBLEMS["flood4"]
    study = Study(flood.problem, seed=1, strategy="uniform")
    first = study.run(flood.simulator, time="0.05s").calls
    assert study.run(flood.simulator, calls=first + 5).calls == first + 5


def test_a_run_needs_a_stop_rule():
    with pytest.raises(InputError, match="stop rule"):
        Study(PROBLEMS["flood2"].problem).run(PROBLEMS["flood2"].simulator)


@pytest.mark.parametrize("dispatch", ["frugal", "eager"])
def test_slow_failures_on_many_workers_do_not_bias_the_estimate(dispatch):
    flood = PROBLEMS["flood2"]
    runs = [
        run_virtually(flood, 110, 32, seed, strategy="uniform", dispatch=dispatch).summary
        for seed in range(30)
    ]
    errors = np.array([run.estimate / flood.p - 1 for run in runs])
    assert abs(errors.mean()) < 3 * stats.sem(errors)
    assert sum(run.interval[0] <= flood.p <= run.interval[1] for run in runs) >= 25
