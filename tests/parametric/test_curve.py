"""Curves against their closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from mrm_dist import Input, InputError, Output, Parameter, Problem, Study
from tests.support import SEED, exported, mrm, status

N = stats.norm
FILE = """
[study]
seed = 1

[parameters.level]
range = [2, 6]
effect = "decreases"
unit = "m"

[inputs.R]
distribution = "lognormal"
median = 5
sigma_log = 0.2
effect = "increases"

[inputs.S]
distribution = "lognormal"
median = 1
sigma_log = 0.15
effect = "decreases"
"""


def margin(R, S, level):
    return R - S * level


def true_p(level, median=5):
    return ndtr(math.log(level / median) / 0.25)


def assert_holds(found, p, close=0.03):
    assert found.lower <= p <= found.upper
    assert abs(ndtri(found.estimate) - ndtri(p)) < close


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("curve") / "study.toml"
    path.write_text(FILE)
    Study.load(path).run(margin, 50)
    return path


def test_the_curve_is_right_monotone_and_lognormal(path):
    result = Study.load(path).result()
    assert [point.value for point in result.curve] == [round(2 + k / 5, 1) for k in range(21)]
    for point in result.curve:
        assert_holds(point, true_p(point.value))
        assert point.guaranteed
    for key in "lower", "upper", "estimate":
        assert np.diff([getattr(point, key) for point in result.curve]).min() >= 0
    assert result.curve[10].lower > 0.01
    assert result.curve[10].upper < 0.7
    assert (result.lognormal.median, result.lognormal.log_std) == pytest.approx((5, 0.25), 0.01)
    assert (result.lower, result.upper, result.estimate) == (0, 1, None)


def test_every_view_shows_the_curve(path):
    curve, rows = status(path)["curve"], exported(path, "--curve")
    assert curve[0].keys() == {"value", "lower", "upper", "guaranteed", "estimate", "interval"}
    assert [float(row["estimate"]) for row in rows] == [point["estimate"] for point in curve]
    assert float(rows[10]["index_lower"]) == pytest.approx(-ndtri(curve[10]["upper"]))
    assert "level (m)" in mrm("status", path).stdout
    assert json.loads(mrm("whatif", path, "--json").stdout)["curve"] == curve
    assert mrm("report", path, "-o", path.with_name("page.html")).exit_code == 0
    assert "log standard deviation 0.25" in path.with_name("page.html").read_text()


def test_a_what_if_gives_any_value_under_any_assumptions(path):
    study = Study.load(path)
    assert_holds(study.whatif({"level": 3.27}), true_p(3.27))
    assert_holds(study.whatif({"level": 3.27, "R.median": 4.8}), true_p(3.27, 4.8))
    wide = study.whatif({"level": 4}, ranges={"R.median": (4.8, 5.2)})
    assert 0 < wide.lower <= true_p(4, 5.2) < true_p(4, 4.8) <= wide.upper < 1
    with pytest.raises(InputError, match=r"level = 7 is outside its range \[2, 6\]"):
        study.whatif({"level": 7})
    with pytest.raises(InputError, match="needs a value of level"):
        study.quantile(0.5)
    with pytest.raises(InputError, match="not supported with parameters"):
        study.quantile(0.5, {"level": 3})


@pytest.mark.parametrize(("median", "inside"), [(3.2, True), (7, False)])
def test_the_total_over_a_hazard_allows_for_what_lies_beyond_the_range(path, median, inside):
    settings = "distribution=lognormal", f"median={median}", "sigma_log=0.12"
    flags = [word for setting in settings for word in ("--set", f"level.{setting}")]
    found = json.loads(mrm("whatif", path, "--json", *flags).stdout)
    p = ndtr(math.log(median / 5) / math.hypot(0.25, 0.12))
    assert found["guaranteed"]
    assert 0 < found["lower"] <= p <= found["upper"]
    assert found["interval"][0] <= p <= found["interval"][1]
    if inside:
        assert found["estimate"] == pytest.approx(p, 0.01)
    else:
        assert found["interval"][1] > 0.95


def test_a_distribution_may_turn_round_beyond_the_range():
    x = Input("x", lambda d: N(abs(d), 1), "increases")
    study = Study(Problem([x], ">=", 3, parameters=[Parameter("d", (0, 1))]), seed=1)
    study.run(lambda x: x, 12)
    turned, steady = (study.whatif({"d": stats.uniform(start, 1)}) for start in (-3, 2))
    assert turned.upper > ndtr(0)
    assert 0.01 < steady.lower < ndtr(-1)


def test_the_calls_go_by_export_and_import_to_another_study(path, tmp_path):
    (tmp_path / "runs.csv").write_text(mrm("export", path).stdout)
    other = Study(Study.load(path).problem)
    assert other.import_csv(tmp_path / "runs.csv") == 50
    bands = [[(p.lower, p.upper) for p in s.result().curve] for s in (other, Study.load(path))]
    np.testing.assert_allclose(*bands, rtol=1e-9)


def test_a_parameter_may_move_one_end_of_a_window_and_a_correlated_input():
    problem = Problem(
        [Input("x", lambda a: N(a, 1), "increases"), Input("y", N(), "increases")],
        correlation={("x", "y"): 0.5},
        outputs=[Output("z", fails_below=-4, fails_above=5)],
        parameters=[Parameter("a", (-1, 1), "increases")],
    )

    def outside(a):
        return N(2 * a, 3**0.5).cdf(-4) + N(2 * a, 3**0.5).sf(5)

    study = Study(problem, seed=2)
    for point in study.run(lambda x, y, a: {"z": x + y + a}, 30).curve:
        assert_holds(point, outside(point.value))
    total = study.whatif({"a": stats.uniform(-1, 2)})
    assert not total.guaranteed
    assert total.estimate == pytest.approx(outside(np.linspace(-1, 1, 2001)).mean(), 0.02)


def test_a_lone_input_needs_only_bisection():
    problem = Problem(
        [Input("x", lambda d: N(d, 1), "increases")], parameters=[Parameter("d", (0, 4))]
    )
    for point in Study(problem, seed=1).run(lambda x: x - 0.3, 18).curve:
        assert_holds(point, ndtr(0.3 - point.value), 0.001)


def test_a_curve_of_a_system_seen_as_one_output():
    inputs = [Input(name, N(), "increases") for name in "abcd"]
    problem = Problem(inputs, parameters=[Parameter("t", (2, 3.5), "increases")])
    for point in Study(problem, seed=SEED).run(lambda t, **x: t + min(x.values()), 70).curve:
        p = 1 - ndtr(point.value) ** 4
        assert point.estimate == pytest.approx(p, rel=0.1)
        assert point.interval[1] < 2 * p


def test_a_curve_of_a_stochastic_simulator():
    def noisy(x, rng, t):
        return t + x + 0.5 * np.random.default_rng(int(rng)).normal()

    inputs = [Input("x", N(), "increases"), Input.seed("rng")]
    problem = Problem(inputs, parameters=[Parameter("t", (1, 3), "increases")])
    curve = Study(problem, seed=SEED).run(noisy, 100).curve
    misses = [point.value / 1.25**0.5 + ndtri(point.estimate) for point in curve]
    assert np.sqrt(np.mean(np.square(misses))) < 0.25
