"""What counts as a change of a stored problem, and what several outputs mean."""

import json
from dataclasses import replace

import pytest
from scipy import stats

from mrm_dist import Input, InputError, Output, Problem
from mrm_dist.analysis.changes import changed_problem
from mrm_dist.problem.description import build_problem, changes, describe, relabelled

R, S = Input("R", stats.norm(5), "increasing"), Input("S", stats.norm(2))
A = Output("a", fails_below=0, effects={"S": "decreases"})
B = Output("b", fails_below=-1, fails_above=1, effects={"R": "none", "S": "unknown"})
C = Output("c", fails_above=3, effects={"S": "increases"}, tolerance=0.5, unit="m")
SYSTEM = Problem([R, S], outputs=[A, B, C], cut_sets=[["a"], ["c", "b"]])


def test_an_outputs_effects_override_the_inputs():
    effects = [SYSTEM.effect(output, name) for output in "ab" for name in "RS"]
    assert effects == ["increases", "decreases", "none", "unknown"]
    with pytest.raises(InputError, match=r"inputs\.S\.effect is missing.*outputs\.d\.effects"):
        Problem([R, S], outputs=[A, Output("d", fails_above=1)])


@pytest.mark.parametrize(
    ("values", "fails"),
    [
        ({"a": 0, "b": 0, "c": 0}, True),
        ({"a": 1, "b": -1, "c": 3}, True),
        ({"a": 1, "b": 0.9, "c": 3}, False),
        ({"a": -1}, True),
        ({"a": 1, "b": 0}, False),
        ({"a": 1, "b": 1}, None),
    ],
)
def test_a_system_fails_when_a_whole_cut_set_does(values, fails):
    assert SYSTEM.fails(values) is fails


def test_a_stored_system_comes_back_the_same():
    stored = json.loads(json.dumps(describe(SYSTEM)))
    assert build_problem(stored).outputs == SYSTEM.outputs
    assert build_problem(stored).cut_sets == (("a",), ("b", "c"))
    assert not changes(stored, SYSTEM)
    assert not relabelled(stored, SYSTEM)


@pytest.mark.parametrize(
    ("edit", "keys"),
    [
        ({"inputs": [replace(R, unit="MPa", description="strength"), S]}, []),
        ({"outputs": [C, B, A], "cut_sets": [["b", "c"], ["a"]]}, []),
        (
            {
                "inputs": [R, replace(S, effect="decreases")],
                "outputs": [replace(A, effects={}), B, C],
            },
            [],
        ),
        ({"inputs": [replace(R, effect="unknown"), S]}, ["inputs.R.effect"]),
        ({"outputs": [replace(A, effects={"S": "none"}), B, C]}, ["outputs.a.effects.S"]),
        ({"outputs": [A, B, replace(C, tolerance=1)]}, ["outputs.c.tolerance"]),
        ({"cut_sets": [["a"]]}, ["failure.cut_sets"]),
    ],
)
def test_a_change_is_named_by_its_key(edit, keys):
    assert list(changes(describe(SYSTEM), replace(SYSTEM, **edit))) == keys


def test_a_what_if_moves_an_outputs_limit():
    other = changed_problem(SYSTEM, {"b.fails_above": "2", "outputs.c.fails_above": 4})
    assert other.outputs == (A, replace(B, fails_above=2), replace(C, fails_above=4))
    assert changed_problem(Problem([R, S], outputs=[A]), {}, 1).outputs[0].fails_below == 1
    with pytest.raises(InputError, match=r"several limits.*a\.fails_below"):
        changed_problem(SYSTEM, {}, 0)
