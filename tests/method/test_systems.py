"""Several failure modes, seen as one output or as several."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from benchmarks.catalogue import N, normals
from benchmarks.guided import EVERY_PROBLEM
from mrm_dist import Input, Output, Problem, Study
from mrm_dist.method.guided.estimate.average import OUT_OF_BOUNDS, Average, combined, within
from mrm_dist.method.guided.estimate.cloud import Cloud
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.guided.estimate.lines import BLOCKS
from mrm_dist.method.guided.estimate.target import Reading
from mrm_dist.method.guided.surrogates.cut_sets import arranged, is_vote
from mrm_dist.method.guided.surrogates.facets import Data
from tests.support import SEED, holds, on_most_seeds


@pytest.mark.parametrize(
    ("name", "calls"),
    [("chain8", 80), ("cliff6", 60), ("units6", 70), ("jump5", 80), ("bridge5", 100)],
)
def test_every_mode_of_one_output_is_found(name, calls):
    system = EVERY_PROBLEM[name]

    def is_close(seed):
        result = Study(system.problem, seed=seed).run(system.simulator, calls)
        assert holds(result, system.p)
        return result.estimate == pytest.approx(system.p, rel=0.15)

    assert on_most_seeds(is_close, of=3)  # One run of the bridge in ten has yet to find its parts.


def test_any_k_of_n_is_learnt_without_meeting_every_set():
    system = EVERY_PROBLEM["three_of_seven"]
    result = Study(system.problem, seed=SEED).run(system.simulator, 130)
    assert holds(result, system.p)
    assert result.estimate == pytest.approx(system.p, rel=0.1)


@pytest.mark.parametrize(
    ("cuts", "modes"),
    [([*combinations(range(5), 3)], 10), ([(0, 1), (3, 4), (0, 2, 4), (1, 2, 3)], None)],
)
def test_only_a_system_that_is_k_of_n_is_taken_for_one(cuts, modes):
    parts = np.random.default_rng(1).normal(size=(40, 5))
    values = np.min([parts[:, cut].max(axis=1) for cut in cuts], axis=0)
    data = Data(np.column_stack([np.ones(40), parts, -values]), np.ones(40, bool), values < 0)
    found = arranged(data, 3000 * np.column_stack([np.zeros(5), np.eye(5), np.ones(5)]))
    assert is_vote(*found) == bool(modes)
    assert not modes or found[1].max() + 1 == modes


def test_an_estimate_is_never_clipped_to_a_bound():
    found = within(combined(Forecast(1e-3, 0.01)), (2e-3, 1.0))
    assert (found.value, found.interval, found.reason) == (None, None, OUT_OF_BOUNDS)


def average_of(terms, variances, drift=0.0, doubt=0.0):
    ones = np.ones(len(terms))
    return Average.of(np.array(terms), ones, variances * ones, drift * ones, doubt)


def test_a_few_draws_under_a_surrogate_that_has_been_overturned_refute_nothing():
    sure = Forecast(0.4, 0.001)
    found = combined(sure, average_of([0.19, 0.21] * 8, 1e-4, 0.2, sure.variance))
    assert found.value == pytest.approx(0.4, rel=0.01)


def test_a_vague_last_fit_does_not_overturn_many_draws():
    vague = Forecast(0.08, 0.3)
    found = combined(vague, average_of([0.17, 0.23] * 100, 1e-3, -0.12, vague.variance))
    assert found.value == pytest.approx(0.2, rel=0.01)


def test_draws_that_contradict_the_surrogates_take_over():
    found = combined(Forecast(0.4, 0.001), average_of([0.15, 0.25] * 25, 0.01))
    assert found.value == pytest.approx(0.2, abs=0.01)
    assert found.interval[0] < 0.2 < found.interval[1] < 0.3


def test_vague_draws_leave_a_precise_forecast_as_it_is():
    found = combined(Forecast(0.4, 0.001), average_of([0.1, 0.8] * 10, 0.1))
    assert found.interval == pytest.approx((0.4, 0.4), abs=0.002)


def test_a_fit_known_to_be_wild_does_not_drown_the_others():
    variances = np.where(np.arange(30) == 25, 1.0, 1e-10)
    assert average_of(np.full(30, 1e-3), variances).reach < 1e-5


def test_the_interval_reaches_higher_while_modes_may_be_unmet():
    found = combined(Forecast(1e-3, 0.001, unmet=0.5))
    assert found.interval == pytest.approx((1e-3, 1.5e-3), rel=0.01)


@pytest.mark.parametrize(("noise", "deviations"), [(0.0, 1.96), (0.5e-3, 2.01), (1e-3, 3.18)])
def test_the_interval_allows_for_how_roughly_the_integrals_noise_is_known(noise, deviations):
    low, high = combined(Forecast(1e-6, 1e-3, noise)).interval
    assert np.log(high / low) / 2e-3 == pytest.approx(deviations, abs=0.005)


def interval_of_a_plane(distance, deviation):
    """Of one normal input, whose limit the fits put so far out, give or take so much."""
    x = np.linspace(-15, 15, 6001)
    zeros, gaps = np.zeros(len(x), int), (distance - x) / deviation
    reading = Reading(ndtr(-gaps), zeros, gaps, zeros + deviation, zeros == 0)
    target = SimpleNamespace(read=lambda _: reading, surfaces=[], side=1, noisy=False)
    weights, blocks = stats.norm.pdf(x) * (x[1] - x[0]), np.arange(len(x)) % BLOCKS
    cloud = Cloud(target, [None], x[:, None], weights, blocks, zeros)
    return combined(Forecast.of(cloud, np.random.default_rng(SEED))).interval


def test_a_forecast_that_is_all_doubt_excludes_little():
    """Both integrals are 3e-5. In the second, the fits themselves predict no likely failure."""
    assert interval_of_a_plane(4, 0.01) == pytest.approx((ndtr(-4), ndtr(-4)), rel=0.05)
    low, high = interval_of_a_plane(10, 2.3)
    assert low < 1e-7
    assert high > 1e-3


def test_fewer_results_than_inputs_give_no_estimate():
    frame = normals("-" * 42, lambda x: 2.75 - x.reshape(6, 7).sum(axis=1).max() / 7**0.5, 0.0177)
    result = Study(frame.problem, seed=SEED, scouts=False).run(frame.simulator, 18)
    assert result.estimate is None
    assert result.no_estimate


def parts(cut_sets, **more):
    """Three outputs, each of an input of its own, which fail with the chances in `CHANCES`."""
    inputs = [Input(name, N(), "increases") for name in "abc"]
    outputs = [
        Output(own.upper(), fails_below=-level, effects={x: "none" for x in "abc" if x != own})
        for own, level in zip("abc", (1.0, 1.5, 2.0), strict=True)
    ]
    return Problem(inputs, outputs=outputs, cut_sets=cut_sets, **more)


CHANCES = A, B, C = ndtr([-1.0, -1.5, -2.0])


@pytest.mark.parametrize(
    ("cut_sets", "p"),
    [
        ([["A"], ["B"], ["C"]], 1 - (1 - A) * (1 - B) * (1 - C)),
        ([["A", "B", "C"]], A * B * C),
        ([["A", "B"], ["C"]], A * B + C - A * B * C),
        ([["A", "B"], ["A", "C"], ["B", "C"]], A * B + A * C + B * C - 2 * A * B * C),
    ],
)
def test_cut_sets_join_the_outputs(cut_sets, p):
    result = Study(parts(cut_sets), seed=SEED).run(lambda a, b, c: {"A": a, "B": b, "C": c}, 40)
    assert holds(result, p)
    assert result.upper - result.lower < 0.2 * p
    for own, chance in zip(result.outputs.values(), CHANCES, strict=True):
        assert own.lower <= chance <= own.upper
        assert own.estimate == pytest.approx(chance, rel=0.03)


def test_uniform_draws_serve_several_outputs_too():
    study = Study(parts([["A", "B"], ["C"]]), seed=SEED, strategy="uniform")
    result = study.run(lambda a, b, c: {"A": a, "B": b, "C": c}, 60)
    assert result.lower <= A * B + C - A * B * C <= result.upper < 2 * result.lower


def test_outputs_may_pull_one_input_opposite_ways():
    outputs = [
        Output("stress", fails_above=3, effects={"t": "decreases"}),
        Output("weight", fails_above=3, effects={"t": "increases"}),
    ]
    problem = Problem([Input("load", N(), "increases"), Input("t", N())], outputs=outputs)
    study = Study(problem, seed=SEED)
    result = study.run(lambda load, t: {"stress": load - t, "weight": load + t}, 60)
    p = 1 - ndtr(3 / 2**0.5) ** 2
    assert result.guaranteed
    assert holds(result, p)
    assert result.estimate == pytest.approx(p, rel=0.05)
    wider = study.whatif({"load": stats.norm(0.1)})
    assert holds(wider, 1 - ndtr(2.9 / 2**0.5) ** 2)


def test_a_window_fails_on_both_sides():
    inputs = [Input(name, N(), "increases") for name in "ab"]
    problem = Problem(inputs, outputs=[Output("gap", fails_below=-3, fails_above=3.5)])
    result = Study(problem, seed=SEED).run(lambda a, b: {"gap": a + b}, 60)
    p = ndtr(-3 / 2**0.5) + ndtr(-3.5 / 2**0.5)
    assert holds(result, p)
    assert result.estimate == pytest.approx(p, rel=0.05)


def test_an_output_that_cannot_be_read_leaves_the_others_their_results():
    def simulator(a, b, c):
        return {"A": a, "B": b, "C": np.nan if c > 0 else c}

    result = Study(parts([["A"], ["B"], ["C"]]), seed=SEED).run(simulator, 40)
    assert result.errors
    assert result.outputs["A"].upper - result.outputs["A"].lower < 0.1 * A
    assert result.lower <= 1 - (1 - A) * (1 - B) * (1 - C) <= result.upper
