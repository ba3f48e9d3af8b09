import json

import numpy as np
import pytest
from scipy import stats

from benchmarks import whatif_modes
from benchmarks.problems import PROBLEMS, linear
from mrm_dist import InputError, Study
from tests.support import mrm, write_study

FLOOD = PROBLEMS["flood2"]


@pytest.fixture(scope="module", params=["uniform", "guided"])
def flood(request):
    study = Study(FLOOD.problem, seed=1, strategy=request.param)
    study.run(FLOOD.simulator, 200)
    return study


def test_other_distributions_get_bounds_and_an_estimate(flood):
    found = flood.whatif({"Q.scale": 600})
    assert found.lower <= 0.00403368 <= found.upper < 1.5 * found.lower
    assert found.lower <= found.interval[0] < found.estimate < found.interval[1] <= found.upper
    assert found.estimate == pytest.approx(0.00403368, rel=0.08)
    assert flood.whatif({"Q": stats.gumbel_r(1013, 600)}) == found


def test_another_threshold_gets_bounds_alone(flood):
    found = flood.whatif(threshold=56)
    assert found.lower <= 0.000878973 <= found.upper <= flood.result().upper
    assert found.estimate is None
    assert "threshold" in found.reason


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"Q.truncate": [10, 20000]}, "support of Q is wider"), ({"Ks.loc": 3}, "too far from")],
)
def test_where_the_draws_cannot_support_an_estimate_it_says_why(flood, changes, reason):
    found = flood.whatif(changes)
    assert found.estimate is None
    assert reason in found.reason
    assert 0 < found.lower < found.upper


@pytest.mark.parametrize("when", ["<=", ">="])
@pytest.mark.parametrize("level", [0.01, 0.05, 0.5, 0.95])
def test_quantile_bounds_hold_the_quantile(when, level):
    plane = linear([1, 2], 0.05)
    problem = type(plane.problem)(plane.problem.inputs, when, plane.problem.threshold)
    study = Study(problem, seed=1, strategy="uniform")
    study.run(plane.simulator, 150)
    low, high = study.quantile(level)
    assert low <= stats.norm.ppf(level) <= high
    assert level != 0.05 or high - low < 0.3


def test_the_ranking_matches_the_closed_form():
    plane = linear([1, 3, 2], 1e-3)
    study = Study(plane.problem, seed=1)
    study.run(plane.simulator, 60)
    beta, weights = stats.norm.isf(1e-3), np.array([3, 2, 1]) / 14**0.5
    hazard, ranking = stats.norm.pdf(beta) / 1e-3, study.ranking()
    assert [item.name for item in ranking] == ["x2", "x3", "x1"]
    assert [item.location for item in ranking] == pytest.approx(-hazard * weights, rel=0.03)
    assert [item.spread for item in ranking] == pytest.approx(hazard * beta * weights**2, rel=0.05)


@pytest.mark.parametrize(
    ("key", "message"),
    [("q.scale", "did you mean 'Q'"), ("Q.effect", "start a new study"), ("Zm", "start a new")],
)
def test_what_cannot_change_is_refused(flood, key, message):
    with pytest.raises(InputError, match=message):
        flood.whatif({key: 1})


def test_the_command_leaves_the_study_untouched(tmp_path):
    study = write_study(tmp_path)
    Study.load(study).run(lambda R, S: R - S, 100)
    before = (tmp_path / "study.db").read_bytes()
    flags = "--set", "R.mean=5.1", "--quantile", 0.02
    found = json.loads(mrm("whatif", study, *flags, "--json").stdout)
    assert found["lower"] <= stats.norm.cdf(-3.1 / 2**0.5) <= found["upper"]
    assert (
        found["quantile"]["lower"]
        <= stats.norm(3.1, 2**0.5).ppf(0.02)
        <= found["quantile"]["upper"]
    )
    assert found["interval"][0] <= found["estimate"] <= found["interval"][1]
    assert "95% interval" in mrm("whatif", study, *flags).stdout
    assert "location" in mrm("whatif", study).stdout
    assert mrm("whatif", study, "--set", "R.std=-1").exit_code == 2
    assert (tmp_path / "study.db").read_bytes() == before


def holds(found, p):
    """With half as much room again, so that nearly any seed would pass."""
    low, high = found.interval
    return abs(p - (low + high) / 2) <= 0.75 * (high - low)


def test_a_new_correlation_gets_an_interval_that_holds():
    plane = linear([1, 1, 1], stats.norm.sf(3))
    study = Study(plane.problem, seed=1)
    study.run(plane.simulator, 30)
    assert holds(study.whatif({"rho.x1.x2": 0.1}), 0.0018378)


def test_a_faint_output_that_comes_forward_gets_an_interval_that_holds_or_none():
    study = Study(whatif_modes.PROBLEM, seed=3)
    study.run(whatif_modes.simulator, whatif_modes.CALLS)
    for scale in 1.6, 1.15:
        found, exact = study.whatif(change := {"c.scale": scale}), whatif_modes.exact(change)
        for name, own in {"system": found, **found.outputs}.items():
            assert own.lower <= exact[name] <= own.upper
            assert holds(own, exact[name]) if own.estimate else own.reason
    assert found.outputs["faint"].estimate
