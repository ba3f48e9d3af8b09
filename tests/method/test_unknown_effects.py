"""Inputs that the simulator is not monotone in."""

from dataclasses import replace

import pytest
from scipy import stats
from scipy.special import ndtr

from benchmarks.catalogue import N, case, normals
from benchmarks.declarations import FALSE
from benchmarks.guided import EVERY_PROBLEM
from mrm_dist import ContradictionError, InputError, Problem, Study
from tests.support import SEED, holds

RP89 = EVERY_PROBLEM["RP89"]


@pytest.mark.parametrize("name", ["RP53", "RP89", "RP75", "four_branch"])
def test_there_is_an_estimate_and_no_bounds(name):
    reference = EVERY_PROBLEM[name]
    result = Study(reference.problem, seed=SEED).run(reference.simulator, 90)
    assert (result.guaranteed, result.lower, result.upper) == (False, 0, 1)
    assert holds(result, reference.p)
    assert result.estimate == pytest.approx(reference.p, rel=0.1)


def test_a_narrow_wedge_that_the_first_fits_round_off_is_found():
    wedge = EVERY_PROBLEM["RP25"]
    result = Study(wedge.problem, seed=SEED).run(wedge.simulator, 60)
    assert result.estimate == pytest.approx(wedge.p, rel=0.2)


def test_a_mode_that_lies_against_the_lean_of_the_others_is_found():
    three = EVERY_PROBLEM["RP35"]
    result = Study(three.problem, seed=SEED).run(three.simulator, 60)
    assert result.estimate == pytest.approx(three.p, rel=0.15)


def test_beside_several_modes_the_interval_allows_for_an_island_of_failure():
    """No call is likely to land on the island, and the margin around it gives no hint."""

    def margin(x):
        return -1.0 if abs(x - [0.5, 1.0]).max() < 0.05 else 3 - abs(x[0])

    island = (ndtr(0.55) - ndtr(0.45)) * (ndtr(1.05) - ndtr(0.95))
    three = normals("??", margin, 2 * ndtr(-3) + island)
    assert holds(Study(three.problem, seed=SEED).run(three.simulator, 50), three.p)


def test_a_single_input_may_fail_in_both_tails():
    tails = normals("?", lambda x: 2.5 - abs(x[0]), 2 * ndtr(-2.5))
    result = Study(tails.problem, seed=SEED).run(tails.simulator, 50)
    assert result.estimate == pytest.approx(tails.p, rel=0.05)


def test_a_discrete_input_of_unknown_effect_keeps_the_bounds():
    levels = [2.0, 1.0, 2.5]
    p = ndtr([-level for level in levels]).mean()
    modes = case([stats.randint(0, 3), N()], "?+", lambda x: levels[int(x[0])] + x[1], p)
    result = Study(modes.problem, seed=SEED).run(modes.simulator, 60)
    assert result.guaranteed
    assert 0.7 * p < result.lower <= p <= result.upper < 1.4 * p


def test_the_guard_still_checks_the_declared_inputs():
    wrong = normals("?-", lambda x: 3 + x[1] - x[0] ** 2 / 4, 0.0)
    with pytest.raises(ContradictionError, match="at fault is x1"):
        Study(wrong.problem, seed=SEED).run(wrong.simulator, 60)


def test_following_the_guards_advice_keeps_every_call(tmp_path):
    calls = []

    def counted(**inputs):
        calls.append(inputs)
        return RP89.simulator(**inputs)

    with pytest.raises(
        ContradictionError, match=r'(?s)x0\.effect to "unknown".*calls made are kept'
    ):
        Study(FALSE["RP89"][0].problem, tmp_path / "a.db", seed=SEED).run(counted, 90)
    result = Study(RP89.problem, tmp_path / "a.db").run(counted, 90)
    assert result.calls == len(calls) == 90
    assert holds(result, RP89.p)


def test_an_effect_may_become_unknown_with_no_contradiction(tmp_path):
    plane = normals("++", lambda x: 3 + x.sum(), ndtr(-3 / 2**0.5))
    assert Study(plane.problem, tmp_path / "a.db", seed=SEED).run(plane.simulator, 12).guaranteed
    first, second = plane.problem.inputs
    study = Study(Problem([replace(first, effect="unknown"), second]), tmp_path / "a.db")
    assert (study.result().calls, study.result().guaranteed) == (12, False)
    assert not study.whatif().guaranteed


def test_what_needs_bounds_says_that_there_are_none():
    with pytest.raises(InputError, match=r'"uniform" draws between the bounds.*x0'):
        Study(RP89.problem, strategy="uniform")
    with pytest.raises(InputError, match=r"stop\.decide is met by the bounds.*x0"):
        Study(RP89.problem).run(RP89.simulator, decide=0.1)
