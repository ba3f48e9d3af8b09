"""The guided strategy. Its figures over many seeds are in `benchmarks.guided`."""

import threading
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from benchmarks.catalogue import normals
from benchmarks.guided import EVERY_PROBLEM
from benchmarks.problems import PROBLEMS, linear
from benchmarks.virtual import run_virtually
from mrm_dist import Study
from mrm_dist.method.guided import strategy
from mrm_dist.method.guided.rules import shares
from mrm_dist.method.guided.surrogates import recipe
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.guided.surrogates.surrogate import Surrogate
from mrm_dist.method.strategy import Goal
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules
from tests.support import SEED, on_most_seeds, wait_for


def run(name, calls, seed=SEED, **rules):
    reference = EVERY_PROBLEM[name]
    result = Study(reference.problem, seed=seed).run(reference.simulator, calls, **rules)
    assert result.lower <= reference.p <= result.upper
    return result, reference.p


@pytest.mark.parametrize(
    ("name", "calls", "error"),
    [
        ("flood2", 30, 0.01),
        ("flood4", 50, 0.05),
        ("truss23", 60, 0.02),
        ("oscillator", 60, 0.005),
        ("lin4r", 80, 0.01),
        ("flood4b", 150, 0.15),
        ("steps4", 150, 0.15),
        ("jump4", 150, 0.15),
        ("decades4", 100, 0.05),
        ("infinite4", 100, 0.05),
        ("series3", 100, 0.02),
        ("circular_bar", 30, 0.001),
    ],
)
def test_it_copes_with_every_kind_of_output(name, calls, error):
    result, p = run(name, calls)
    assert result.estimate == pytest.approx(p, rel=error, abs=0)


def test_it_copes_with_a_margin_that_is_far_steeper_away_from_the_limit():
    def is_close(seed):
        result, p = run("RP24", 60, seed)
        return result.estimate == pytest.approx(p, rel=0.02)

    assert on_most_seeds(is_close, of=5)  # One run in ten ends on a fit that is in doubt.


def test_a_lower_bound_rises_by_orthants_that_are_tiny_beside_the_undecided_region():
    chain = EVERY_PROBLEM["chain8"]
    assert run("chain8", 150, decide=0.2 * chain.p)[0].verdict == "above"


class WrongFit:
    """It is sure of a surface that is tilted, and misplaced by half a standard deviation."""

    def __init__(self, shift):
        self.shift = shift

    def mean(self, points, offset=0.0):
        return points @ [0.9, 0.436] + 1.645 + self.shift

    def predict(self, points, offset=0.0):
        return self.mean(points), np.full(len(points), 0.1)

    def covariance(self, points, others):
        return np.full((len(points), len(others)), 0.1**2)


@pytest.mark.parametrize("shift", [-0.5, 0.5])
def test_a_wrong_surrogate_leaves_the_bounds_true_and_each_term_unbiased(shift, monkeypatch):
    def wrong(_, results):
        return Surface(results, Surrogate([WrongFit(shift)], np.ones(1), results.sample.points))

    monkeypatch.setattr(recipe.Recipe, "surface", wrong)
    plane = linear([1, 1], 0.05)
    study = Study(plane.problem, seed=SEED, scouts=False)
    result = study.run(plane.simulator, 12)
    assert result.lower <= 0.05 <= result.upper
    guided = study._opened.state.inference.strategy
    monkeypatch.setattr(strategy, "due_rules", lambda *_: [shares.draw])
    guesses, terms = [], []
    for index in range(100, 2100):
        draw = guided.propose(index, Goal(), np.empty((0, 2)))
        fails = stats.norm.ppf(draw.ranks).sum() / 2**0.5 <= plane.problem.threshold
        guesses.append(draw.terms.lower + draw.terms.control)
        terms.append(guesses[-1] + (fails - draw.terms.prediction) / draw.terms.density)
    assert abs(np.mean(terms) - 0.05) < 4 * stats.sem(terms) < abs(np.mean(guesses) - 0.05)


def test_when_every_fit_fails_the_draws_are_uniform(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(recipe, "tune", fail)
    result, p = run("flood2", 200)
    assert result.estimate == pytest.approx(p, rel=0.15)
    assert "arithmetic has failed" in result.warnings[0]


def test_a_bug_in_a_surrogate_is_raised_and_no_result_is_lost(monkeypatch, tmp_path):
    def bug(*_):
        raise ValueError("a bug")

    flood, calls = PROBLEMS["flood4"], []
    with monkeypatch.context() as patched:
        patched.setattr(recipe, "tune", bug)
        with pytest.raises(ValueError, match="a bug"):
            Study(flood.problem, tmp_path / "a.db", seed=SEED).run(
                lambda **x: calls.append(x) or flood.simulator(**x), 30
            )
    assert Study(flood.problem, tmp_path / "a.db").result().calls == len(calls) > 0


def test_a_stop_rule_on_the_bounds_gets_the_calls():
    plain, p = run("slope", 50)
    assert run("slope", 50, decide=10 * p)[0].upper < 0.8 * plain.upper
    assert run("slope", 50, decide=p / 10)[0].lower > 1.2 * plain.lower
    assert run("slope", 50, relative_width=0.01)[0].upper < 0.8 * plain.upper


def test_a_resume_rebuilds_a_surrogate_of_several_modes(tmp_path):
    series = PROBLEMS["series3"]
    whole = Study(series.problem, seed=SEED).run(series.simulator, 48)
    Study(series.problem, tmp_path / "study.db", seed=SEED).run(series.simulator, 40)
    assert Study(series.problem, tmp_path / "study.db").run(series.simulator, 48) == whole


def test_sixteen_workers_stay_busy():
    flood = PROBLEMS["flood4"]
    done = run_virtually(flood, 150, 16, seed=SEED, strategy="guided")
    assert done.busy_while_handing_out > 0.85
    assert done.summary.estimate == pytest.approx(flood.p, rel=0.02)


def test_running_probes_do_not_all_chase_the_same_gap():
    flood = PROBLEMS["flood2"]
    runs = (1, SEED), (24, SEED), (24, SEED + 1)
    alone, *together = (run_virtually(flood, 200, n, seed=seed).summary for n, seed in runs)
    assert np.mean([one.upper - one.lower for one in together]) < 3 * (alone.upper - alone.lower)
    assert not any(one.fit["failures"] for one in together)


def test_failure_may_be_rare_though_the_medians_fail():
    ball = normals("?" * 12, lambda x: x @ x - stats.chi2(12).ppf(1e-3), 1e-3)
    result = Study(ball.problem, seed=SEED).run(ball.simulator, 90)
    assert result.estimate == pytest.approx(ball.p, rel=0.7)
    assert result.interval[0] < ball.p < result.interval[1] < 10 * ball.p


def test_ventures_lean_the_way_that_an_input_of_unknown_effect_has_been_seen_to_push():
    bowl = normals("???", lambda x: 3 + x[0] - x[1] - x[2] ** 2 / 4, 0.03)
    study = Study(bowl.problem, seed=SEED)
    study.run(bowl.simulator, 40)
    [surface] = study._opened.state.inference.strategy._fit[1].surfaces
    assert 1 > surface.leans[0] == -surface.leans[1] > 0.3


def test_a_plane_that_is_soon_learnt_has_an_estimate_as_soon():
    plane = PROBLEMS["lin6"]
    for seed in range(SEED, SEED + 4):
        result = Study(plane.problem, seed=seed).run(plane.simulator, 20)
        assert result.estimate == pytest.approx(plane.p, rel=0.1)


def test_no_probe_is_offered_again_at_a_rank_that_rounding_has_moved():
    ridge = EVERY_PROBLEM["RP31"]
    study = Study(ridge.problem, seed=SEED)
    assert study.run(ridge.simulator, 80).calls == 80
    records = study._opened.state.table.records.values()
    assert not any((r.kind, r.state) == ("probe", "inferred") for r in records)


def test_hundreds_of_workers_get_their_second_points_while_the_first_results_come():
    plane = linear([1, 1, 1], 0.002)
    study, second = Study(plane.problem, seed=SEED), []
    for point in [study.ask(3000) for _ in range(500)]:
        study.tell(point, plane.simulator(**point.values))
        second.append(study.ask(3000))
    assert sum(map(bool, second)) > 475
    assert study._opened.state.table.count["held"] < 40


def test_probes_keep_out_of_a_patch_where_the_simulator_crashes():
    flood = PROBLEMS["flood4"]
    study = Study(flood.problem, seed=SEED)
    result = study.run(lambda **x: np.nan if x["Q"] > 3600 else flood.simulator(**x), 150)
    assert result.errors < 75
    assert result.lower <= flood.p <= result.upper


def test_results_are_merged_while_a_fit_runs_and_never_outrun_it(client, monkeypatch):
    plane, real, fits = linear([1, 1, 1], 0.01), strategy.Guided._refit, []
    study = Study(plane.problem, seed=SEED)

    def slow_fit(*arguments):
        table = study._opened.state.table
        if beside := threading.current_thread() is not threading.main_thread():
            wait_for(lambda: not table.count["running"])
        fits.append((beside, table.next_id()))
        return real(*arguments)

    monkeypatch.setattr(strategy.Guided, "_refit", slow_fit)
    assert study.run(lambda **x: sum(x.values()) / 3**0.5, 40, client=client).calls == 40
    chosen = [then - first for (beside, first), (_, then) in pairwise(fits[:-1]) if beside]
    assert min(chosen) > 0


def test_no_point_is_drawn_until_a_call_has_failed(monkeypatch):
    monkeypatch.setattr(shares, "_DRAWS", 1e6)
    reference = normals("??", lambda x: 2 + x[0], stats.norm.sf(2))
    opened, kinds = OpenStudy(reference.problem, None, {"seed": SEED}), []
    for call in range(60):
        record = opened.state.ask(StopRules(100))
        margin = reference.simulator(**opened.arguments(record))
        opened.state.tell(record.id, {"value": margin if call >= 30 else np.logaddexp(margin, 0)})
        kinds.append(record.kind)
    assert "draw" not in kinds[:30]
    assert "draw" in kinds[30:]
