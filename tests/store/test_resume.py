"""A stored study, opened again."""

import itertools
from dataclasses import replace

import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS
from mrm_dist import Input, InputError, Problem, Study
from mrm_dist.store.reader import read

FLOOD = PROBLEMS["flood4"]


def stored_points(path):
    with read(path) as reader:
        return [(r.id, r.inputs, r.values, r.outcome, r.terms) for r in reader.points()]


@pytest.mark.parametrize(("strategy", "calls"), [("uniform", 90), ("guided", 60)])
def test_an_interrupted_study_takes_the_same_points(strategy, calls, tmp_path):
    whole, broken = tmp_path / "whole.db", tmp_path / "broken.db"
    expected = Study(FLOOD.problem, whole, 7, strategy).run(FLOOD.simulator, calls=calls)
    for stage in (3, calls // 3, calls - 5):
        study = Study(FLOOD.problem, broken, 7, strategy)
        for _ in range(stage - study.result().calls):
            point = study.ask(calls)
            study.tell(point, FLOOD.simulator(**point.values))
        study.ask(calls)  # and never told
    assert Study.load(broken).run(FLOOD.simulator, calls=calls) == expected
    assert stored_points(broken) == stored_points(whole)


def test_a_long_interrupted_study_of_many_inputs_takes_the_same_points(tmp_path):
    toy, calls = PROBLEMS["toy8"], itertools.count(1)

    def interrupted(**inputs):
        if next(calls) in (200, 595):
            raise KeyboardInterrupt
        return toy.simulator(**inputs)

    def run(store, simulator):
        return Study(toy.problem, store, 7, "uniform").run(simulator, calls=600)

    broken, whole = tmp_path / "broken.db", Study(toy.problem, seed=7, strategy="uniform")
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run(broken, interrupted)
    assert run(broken, interrupted) == whole.run(toy.simulator, calls=600)
    records = whole._opened.state.table.records.values()
    assert stored_points(broken) == [
        (r.id, r.inputs, r.values, r.outcome, r.terms) for r in records
    ]


def test_a_drawn_seed_is_stored(tmp_path):
    first = Study(FLOOD.problem, tmp_path / "a.db")
    assert Study(FLOOD.problem, tmp_path / "a.db")._opened.settings == first._opened.settings


def test_one_process_may_ask_and_another_tell(tmp_path):
    asker = Study(FLOOD.problem, tmp_path / "a.db")
    point = asker.ask()
    Study.load(tmp_path / "a.db").tell(point.id, 52.0)
    assert asker.result().calls == 1
    assert asker.ask().id == point.id + 1


def with_flow(distribution, **options):
    flow = Input("Q", distribution, "increases", **options)
    return replace(FLOOD.problem, inputs=[flow, *FLOOD.problem.inputs[1:]])


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (replace(FLOOD.problem, threshold=56), {}, "failure.threshold was 55.5, and is now 56.0"),
        (with_flow(stats.gumbel_r(1013, 600), truncate=(10, 1e4)), {}, "inputs.Q.scale was 558.0"),
        (with_flow(stats.gumbel_r(1013, 558)), {}, "inputs.Q.truncate was"),
        (replace(FLOOD.problem, constants={"B": 300}), {}, "constants.B was not set"),
        (replace(FLOOD.problem, inputs=FLOOD.problem.inputs[:3]), {}, "inputs.Zv was set"),
        (FLOOD.problem, {"seed": 2}, "study.seed was 1"),
        (FLOOD.problem, {"strategy": "guided"}, "study.strategy was 'uniform'"),
    ],
)
def test_a_changed_problem_is_refused_with_what_changed(problem, options, message, tmp_path):
    store = tmp_path / "a.db"
    Study(FLOOD.problem, store, 1, "uniform").run(FLOOD.simulator, calls=5)
    before = store.read_bytes()
    with pytest.raises(InputError) as caught:
        Study(problem, store, **options)
    assert message in str(caught.value)
    assert store.read_bytes() == before


def test_the_order_of_inputs_and_the_dispatch_may_change(tmp_path):
    Study(FLOOD.problem, tmp_path / "a.db", 1, "uniform").run(FLOOD.simulator, calls=40)
    reordered = replace(FLOOD.problem, inputs=FLOOD.problem.inputs[::-1])
    result = Study(reordered, tmp_path / "a.db", dispatch="eager").run(FLOOD.simulator, calls=60)
    in_one_go = Study(FLOOD.problem, seed=1, strategy="uniform").run(FLOOD.simulator, calls=60)
    assert result == in_one_go


def test_a_distribution_of_the_users_own_resumes_given_the_problem(tmp_path):
    def problem(counts):
        histogram = stats.rv_histogram((counts, [-1, 0, 1, 2]), density=False)
        return Problem([Input("x", histogram, "increases")])

    Study(problem([1, 2, 1]), tmp_path / "a.db").run(lambda x: x, calls=5)
    result = Study(problem([1, 2, 1]), tmp_path / "a.db").run(lambda x: x, calls=30)
    assert result.estimate == pytest.approx(0.25, rel=1e-4)
    with pytest.raises(InputError, match="has changed"):
        Study(problem([2, 2, 1]), tmp_path / "a.db")
