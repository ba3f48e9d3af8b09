import numpy as np
import pytest
from scipy import stats

from benchmarks import catalogue
from benchmarks.guided import EVERY_PROBLEM
from benchmarks.proof import HIDDEN, moments, wrong_surrogate
from mrm_dist.method.proof.needs import smallest_provable
from mrm_dist.method.proof.sequence import COUNTS, LOWER, UPPER, samples_to_prove_below
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules
from tests.support import SEED


@pytest.mark.parametrize("p", [0.003, 0.2, 0.9])
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_the_chance_of_ever_ruling_out_p_is_within_the_error_rate(p, confidence):
    """Exactly, by carrying the distribution of the count over the paths not yet stopped."""
    alive = np.ones(1)
    for samples in range(1, 1500):
        alive = np.convolve(alive, [1 - p, p])
        counts = np.flatnonzero(alive > 1e-15)
        for end in (UPPER, LOWER):
            alive[
                counts[end.evidence(p, counts, np.full(len(counts), samples), confidence) >= 0]
            ] = 0
    assert (1 - confidence) / 20 < 1 - alive.sum() <= 1 - confidence


@pytest.mark.parametrize(("failures", "samples"), [(0, 10**7), (3, 5000), (400, 10**5), (9, 10)])
def test_the_ends_lie_just_outside_those_for_a_fixed_sample(failures, samples):
    counts = np.array([failures]), np.array([samples])
    fixed = stats.binomtest(failures, samples).proportion_ci(0.95)
    assert fixed.high <= UPPER.best(*counts, 0.95) < 1.5 * fixed.high
    assert fixed.low / 4 <= LOWER.best(*counts, 0.95) <= fixed.low


def test_the_table_of_lengths_is_the_inverse_of_the_upper_end():
    lengths = samples_to_prove_below(1e-3, 0.95)
    for row in (0, 1, 50, 600):
        enough, short = (UPPER.best(COUNTS[[row]], lengths[[row]] - less, 0.95) for less in (0, 2))
        assert enough < 1e-3 < short
    assert smallest_provable(0.95) == pytest.approx(2.6e-7, rel=0.05)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("truss23", 0), ("chain8+", 0), ("calrel3", 0), ("RP53", 0), ("poisson4", 0), ("lin4", 0.3)],
)
def test_each_settled_sample_has_the_outcome_that_the_simulator_would_give(name, tolerance):
    reference = EVERY_PROBLEM[name]
    opened = OpenStudy(reference.problem, None, {"seed": SEED, "tolerance": tolerance})
    opened.aim(StopRules(48, confidence=0.95))
    state = opened.state
    stream = state.inference.stream
    stream.update()
    first = dict(zip(stream.numbers[:600].tolist(), stream.ranks, strict=False))
    while record := state.ask(state.rules):
        state.tell(record.id, reference.values(opened.arguments(record)))
    stream.update()
    settled = first.keys() - set(stream.numbers.tolist())
    for number in settled:
        inputs = zip(reference.problem.names, state.cube.values(first[number]), strict=True)
        fails = reference.problem.fails(reference.values(dict(inputs)))
        assert fails == (number in stream.failures)
    assert len(settled) >= 25


@pytest.mark.parametrize(
    ("name", "factor", "verdict"),
    [("lin6", 10, "below"), ("decay20", 10, "below"), ("decay10", 0.2, "above")],
)
def test_it_settles_what_the_bounds_cannot(name, factor, verdict):
    reference = EVERY_PROBLEM[name]
    *_, last = moments(reference, 1, calls=150, decide=factor * reference.p)
    assert last.verdict == verdict
    assert last.lower < factor * reference.p < last.upper


def test_with_no_rule_it_works_on_both_ends_and_never_widens():
    reference = EVERY_PROBLEM["lin4"]
    ends = np.array([summary.proved for summary in moments(reference, 1, calls=150)]) / reference.p
    assert (np.diff(ends, axis=0) * [1, -1] >= -1e-6).all()
    assert 0.2 < ends[-1, 0] < 1 < ends[-1, 1] < 2.2


def test_neither_a_wrong_surrogate_nor_a_hidden_mode_makes_it_wrong():
    plane = catalogue.plane([4, 2, 1, 1], 0.03)
    with wrong_surrogate():
        misled = [*moments(plane, 1, calls=70)]
    for run, p in ((misled, plane.p), ([*moments(HIDDEN, 1, calls=70)], HIDDEN.p)):
        assert all(summary.proved[0] <= p <= summary.proved[1] for summary in run)
        assert run[-1].proved[1] < 0.3
