"""Corners in which a bound is easily wrong, each against its exact p."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

from benchmarks.oracle.claims import judge
from mrm_dist import Input, InputError, Problem, Study
from mrm_dist.store.records import REORDERED
from tests.assets.make import ASSETS
from tests.support import status


def table(values, masses):
    return stats.rv_discrete(values=(values, masses))()


def defects(chance, effect="none"):
    age = Input("age", stats.uniform(0, 1), effect)
    defect = Input("defect", lambda age: stats.bernoulli(chance(age)), "increases")
    return Problem([age, defect], ">=", 1)


def ageing(age):
    return 0.002 + 0.06 * age**3


@pytest.mark.parametrize("strategy", ["guided", "uniform"])
def test_a_parent_that_the_output_ignores_matters_through_its_child(strategy):
    study = Study(defects(ageing), seed=1, strategy=strategy)
    result = study.run(lambda age, defect: defect, 40, decide=0.01)
    assert result.guaranteed
    assert 0.002 < result.lower <= 0.017 <= result.upper
    assert result.verdict != "below"


@pytest.mark.parametrize(
    ("chance", "effect"),
    [
        (lambda age: 0.002 + 0.5 * (0.41 < age < 0.4101), "none"),
        (lambda age: 0.002 + 0.001 * age + 0.5 * (0.41 < age < 0.42), "increases"),
        (lambda age: 0.002 + 0.01 * (age - 0.5) ** 2, "none"),
        (lambda age: 0.003 - 1e-6 * age, "increases"),
    ],
)
def test_a_child_that_does_not_follow_its_parent_one_way_leaves_no_bounds(chance, effect):
    result = Study(defects(chance, effect)).result()
    assert not result.guaranteed
    assert "age" in result.no_bounds


def test_a_small_shift_of_a_large_child_is_seen():
    child = Input("x", lambda a: stats.norm(1e9 - a, 1), "increases")
    problem = Problem([Input("a", stats.uniform(), "increases"), child], "<=", 1e9 - 3)
    assert "work against" in Study(problem).result().no_bounds


def test_a_parent_that_acts_only_where_two_others_differ_is_seen():
    parents = [Input(name, stats.bernoulli(0.5), "none") for name in "bc"]
    child = Input("x", lambda a, b, c: stats.norm(a * (b - c)), "increases")
    problem = Problem([Input("a", stats.uniform(), "increases"), *parents, child])
    assert "work against" in Study(problem).result().no_bounds


def test_a_released_study_that_misjudged_a_child_is_corrected(tmp_path):
    path = shutil.copy(ASSETS / "conditional" / "0002.db", tmp_path / "study.db")
    with closing(sqlite3.connect(path)) as stored:
        [(upper, calls)] = stored.execute("SELECT upper, max(calls) FROM history")
    assert upper < 0.017
    assert "could misjudge" in status(path)["warnings"][0]
    study = Study(defects(ageing), path)
    for result in study.result(), study.run(lambda age, defect: defect, calls + 2):
        assert result.lower <= 0.017 <= result.upper
        assert result.warnings == (REORDERED,)
    assert (status(path)["calls"], status(path)["warnings"]) == (calls + 2, [REORDERED])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_fixing_an_input_at_one_value_holds_at_any_scale(unit):
    k = Input("k", stats.lognorm(0.5, scale=2e-5 * unit), "increases")
    problem = Problem([k, Input("h", stats.norm(10, 1), "increases")], ">=", 6e-4 * unit)
    study = Study(problem, seed=1, strategy="uniform")
    study.run(lambda k, h: k * h, 80)
    found = study.whatif({"k": table([8e-5 * unit], [1])})
    assert 0.5 < found.lower <= 0.99379 <= found.upper


@pytest.mark.parametrize("when", [">=", ">"])
def test_a_result_just_beside_an_atom_does_not_decide_it(when):
    study = Study(Problem([Input("n", stats.norm(3, 1.5), "increases")], when, 7), seed=1)
    study.run(lambda n: n, 60)
    counts = {"n": stats.poisson(3)}
    found = study.whatif(counts)
    assert 0.01 < found.lower <= {">=": 0.0335085353, ">": 0.0119045039}[when] * (1 + 1e-8)
    assert {">=": 0.0335085353, ">": 0.0119045039}[when] * (1 - 1e-8) <= found.upper < 0.034
    for level in (0.95, 0.97, 0.98, 0.99):
        low, high = study.quantile(level, counts)
        assert low <= counts["n"].ppf(level) <= high


@pytest.mark.parametrize("rare", [1e-13, 1e-18])
@pytest.mark.parametrize("place", [0, 15, 29])
def test_a_rare_value_of_unknown_effect_keeps_its_probability(rare, place):
    masses = np.insert(np.full(29, (1 - rare) / 29), place, rare)
    problem = Problem([Input("n", table(np.arange(30), masses), "unknown")], ">=", 1)
    result = Study(problem, seed=1, strategy="uniform").run(lambda n: n == place, 50)
    assert rare - 3e-15 <= result.lower <= rare <= result.upper < rare + 3e-14


def test_a_truncation_just_short_of_an_atom_leaves_it_out():
    count = Input("n", stats.poisson(3), "increases", truncate=(0, 6.99999))
    result = Study(Problem([count], ">=", 6), seed=1).run(lambda n: n, 20)
    p = stats.poisson(3).pmf(6) / stats.poisson(3).cdf(6)
    assert [result.lower, result.upper] == pytest.approx([p, p], rel=1e-9)
    with pytest.raises(InputError, match="leaves no probability"):
        Input("n", stats.poisson(3), "increases", truncate=(6.5, 6.99999))


def test_a_new_distribution_may_come_with_its_own_truncation():
    study = Study(Problem([Input("x", stats.norm(), "increases", (-1, 1))], ">=", 0.5), seed=1)
    study.run(lambda x: x, 10)
    assert study.whatif({"x": stats.uniform(2, 1), "x.truncate": None}).lower > 0.999


@pytest.mark.parametrize("seed", range(8))
def test_no_guarantee_of_a_random_problem_is_false(seed):
    """`python -m benchmarks.oracle` goes on to thousands."""
    assert judge(seed).false == []
