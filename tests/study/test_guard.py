import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, with_wrong_effect
from mrm_dist import ContradictionError, Input, InputError, Problem, Study

FLOOD = PROBLEMS["flood4"]


@pytest.mark.parametrize("strategy", ["uniform", "guided"])
@pytest.mark.parametrize("name", ["Q", "Ks", "Zv"])
def test_a_wrong_effect_stops_the_study_and_voids_the_bounds(name, strategy):
    study = Study(with_wrong_effect(FLOOD.problem, name), seed=1, strategy=strategy)
    with pytest.raises(ContradictionError, match=r"Point \d+ and point \d+") as caught:
        study.run(FLOOD.simulator, calls=200)
    assert f"at fault is {name}: its effect is the wrong way round" in str(caught.value)
    result = study.result()
    assert (result.guaranteed, result.lower, result.upper, result.estimate) == (False, 0, 1, None)
    with pytest.raises(ContradictionError):
        study.ask()


@pytest.mark.parametrize("strategy", ["uniform", "guided"])
def test_correcting_the_effect_keeps_the_calls(strategy, tmp_path):
    store, calls = tmp_path / "flood.db", []

    def counted(**inputs):
        calls.append(inputs)
        return FLOOD.simulator(**inputs)

    with pytest.raises(ContradictionError):
        Study(with_wrong_effect(FLOOD.problem, "Ks"), store, 1, strategy).run(counted, calls=200)
    assert not Study.load(store).result().guaranteed
    budget = len(calls) + 60
    result = Study(FLOOD.problem, store).run(counted, calls=budget)
    assert result.calls == len(calls) == budget
    assert result.guaranteed
    assert all(step.lower <= FLOOD.p <= step.upper for step in result._history)
    assert Study.load(store).result() == result


@pytest.mark.parametrize("strategy", ["uniform", "guided"])
@pytest.mark.parametrize("threshold", [0, 6])
def test_a_wrong_effect_that_cancels_along_the_diagonal_is_caught(threshold, strategy):
    inputs = [Input("R", stats.norm(5, 1), "increases"), Input("S", stats.norm(2, 1), "increases")]
    study = Study(Problem(inputs, "<=", threshold), seed=1, strategy=strategy)
    with pytest.raises(ContradictionError, match="The input at fault is S") as caught:
        study.run(lambda R, S: R - S, calls=200)
    assert "could also be" not in str(caught.value)


def test_with_no_budget_for_traces_it_admits_that_it_cannot_single_out_the_input():
    study = Study(with_wrong_effect(FLOOD.problem, "Q"), seed=1, strategy="uniform")
    with pytest.raises(ContradictionError, match=r"could also be Ks or .* `mrm check`"):
        study.run(FLOOD.simulator, calls=5)


def test_an_effect_does_not_change_without_a_contradiction(tmp_path):
    Study(FLOOD.problem, tmp_path / "a.db", 1, "uniform").run(FLOOD.simulator, calls=20)
    with pytest.raises(InputError, match=r"inputs\.Q\.effect was 'increases'"):
        Study(with_wrong_effect(FLOOD.problem, "Q"), tmp_path / "a.db")


def test_a_tolerance_admits_solver_noise(tmp_path):
    flood, rng = PROBLEMS["flood2"], np.random.default_rng(0)

    def noisy(**inputs):
        return flood.simulator(**inputs) + rng.uniform(-0.05, 0.05)

    with pytest.raises(ContradictionError, match=r"study\.tolerance"):
        Study(flood.problem, tmp_path / "a.db", 1, "uniform").run(noisy, calls=300)
    assert Study(flood.problem, tmp_path / "a.db", tolerance=0.1).run(noisy, calls=300).guaranteed


@pytest.mark.parametrize("name", ["Q", "Ks", "Zv"])
def test_audits_catch_a_wrong_effect_in_a_pass_fail_simulator(name):
    flood = PROBLEMS["flood4b"]
    study = Study(with_wrong_effect(flood.problem, name), seed=1, strategy="uniform", audit=0.2)
    with pytest.raises(ContradictionError):
        study.run(flood.simulator, calls=300)


def test_audits_take_their_share_and_raise_no_false_alarm():
    flood = PROBLEMS["flood4b"]
    study = Study(flood.problem, seed=1, strategy="uniform", audit=0.1)
    result = study.run(flood.simulator, calls=205)
    assert study._opened.state.table.count["audit"] == 20
    assert result.lower <= flood.p <= result.upper


def test_infinite_values_are_compared_too():
    study = Study(FLOOD.problem, strategy="uniform", dispatch="eager")
    median, nearer_failure = study.ask(), study.ask()
    study.tell(median, np.inf)
    with pytest.raises(ContradictionError):
        study.tell(nearer_failure, 60.0)
