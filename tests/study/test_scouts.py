"""Scouts, and the false declarations that they and the guard find."""

import numpy as np
import pytest

from benchmarks.catalogue import normals, plane
from benchmarks.declarations import FALSE, HARMLESS, STRATEGIES
from mrm_dist import ContradictionError, Study


def scouts_of(study):
    return [
        record for record in study._opened.state.table.records.values() if record.kind == "scout"
    ]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("name", FALSE)
def test_a_false_declaration_is_stopped_and_the_input_named(name, strategy):
    reference, guilty = FALSE[name]
    named = rf"at fault is ({'|'.join(guilty)}): the output is not monotone in it"
    with pytest.raises(ContradictionError, match=named) as caught:
        Study(reference.problem, seed=1, strategy=strategy).run(reference.simulator, 60)
    assert 'to "unknown"' in str(caught.value)


@pytest.mark.parametrize("name", HARMLESS)
def test_a_turn_in_a_tail_too_thin_to_matter_lets_the_study_finish(name):
    reference = HARMLESS[name]
    result = Study(reference.problem, seed=1, strategy="uniform").run(reference.simulator, 80)
    assert (result.calls, result.guaranteed) == (80, True)


def test_a_disorder_that_only_a_scout_sees_is_a_warning_that_names_the_input():
    turning = normals("++", lambda x: 3 + x[0] + (x[1] if x[1] < 3 else -0.5), 0.0)
    result = Study(turning.problem, seed=1, strategy="uniform").run(turning.simulator, 30)
    assert result.guaranteed
    assert "not monotone in x1 (at 3." in result.warnings[0]


@pytest.mark.parametrize(("dimension", "calls"), [(2, 100), (6, 100), (6, 24), (20, 60)])
def test_scouts_keep_to_their_allowance_and_visit_every_tail(dimension, calls):
    reference = plane([1] * dimension, 1e-3)
    study = Study(reference.problem, seed=1, strategy="uniform")
    study.run(reference.simulator, calls)
    points = np.array([record.inputs for record in scouts_of(study)])
    assert len(points) <= min(2 * dimension + 2, calls // 4)
    assert (points.min(axis=0) < -3).all()
    assert (points.max(axis=0) > 3).all()
    assert np.abs(points).max() < 6


def test_without_scouts_the_design_is_the_papers():
    reference = plane([1, 1], 1e-2)
    study = Study(reference.problem, seed=1, strategy="uniform", scouts=False)
    study.run(reference.simulator, 60)
    assert {r.kind for r in study._opened.state.table.records.values()} == {"diagonal", "draw"}


def test_a_scout_that_crashes_costs_the_interval_nothing():
    reference = plane([1, 1], 1e-2)

    def fragile(**inputs):
        return np.nan if min(inputs.values()) < -3.3 and 0 in inputs.values() else sound(**inputs)

    sound = reference.simulator
    whole, broken = (
        Study(reference.problem, seed=1, strategy="uniform").run(g, 80, on_error="stop")
        for g in (sound, fragile)
    )
    assert (broken.calls, broken.errors) == (80, 2)
    assert broken.interval == pytest.approx(whole.interval, rel=1e-3)
    assert "A scout ended in an error" in str(broken)
