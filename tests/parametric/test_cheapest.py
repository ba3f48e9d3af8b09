"""Designs against their closed forms."""

import math

import pytest
from scipy import stats

from mrm_dist import Design, Input, Output, Parameter, Problem, Study
from tests.support import mrm, status

N = stats.norm


def two_bars(index):
    """The optimum has d = 3 and t = index / 2."""
    return Problem(
        [Input("x", lambda d: N(d, 1), "increases"), Input("y", N(0, 0.5), "increases")],
        outputs=[
            Output("first", fails_below=0, effects={"y": "none", "t": "none"}),
            Output("second", fails_below=0, effects={"x": "none"}),
        ],
        parameters=[Parameter("d", (0, 6)), Parameter("t", (0.5, 3), "increases")],
        design=Design(lambda d, t: d + t, reliability_index={"first": 2, "second": index}),
    )


def bars(x, y, t):
    return {"first": x - 1, "second": y + t}


def test_each_output_meets_its_target_and_the_guaranteed_design_is_never_short(tmp_path):
    study = Study(two_bars(3), tmp_path / "study.db", seed=1)
    design = study.run(bars, 25).design
    assert 3 <= design.values["d"] < 3.03
    assert 1.5 <= design.values["t"] < 1.52
    assert design.attainable
    assert design.active == ("first", "second")
    p = N.sf(design.values["t"] / 0.5)
    assert design.outputs["second"].lower <= p <= design.outputs["second"].upper
    assert design.outputs["second"].estimate == pytest.approx(p, 0.02)
    sure = design.guaranteed
    assert sure.values["d"] >= 3
    assert sure.values["t"] >= 1.5
    assert sure.cost < 1.3 * design.cost
    assert status(tmp_path / "study.db")["design"]["guaranteed"] == vars(sure)
    assert mrm("report", tmp_path / "study.db", "-o", tmp_path / "page.html").exit_code == 0
    assert "is guaranteed to meet the target" in (tmp_path / "page.html").read_text()
    assert study.whatif().parameters == design.values
    assert study.whatif({"t": 1}).outputs["second"].estimate == pytest.approx(N.sf(2), 0.02)


def test_a_target_out_of_reach_gives_the_nearest_design():
    problem = Problem(
        [Input("x", N(), "increases"), Input("y", N(), "increases")],
        parameters=[Parameter("a", (0, 2), "increases"), Parameter("b", (0, 2), "increases")],
        design=Design("a + b", probability=1e-4, subject_to="a + 2 * b <= 4"),
    )
    result = Study(problem, seed=1).run(lambda x, y, a, b: x + y + a + b, 20)
    design = result.design
    assert not design.attainable
    assert design.guaranteed is None
    assert design.values == pytest.approx({"a": 2, "b": 1}, abs=0.01)
    assert design.estimate == pytest.approx(N.sf(3 / math.sqrt(2)), 0.03)
    assert "no design in the ranges is estimated to meet the target" in str(result)


def test_a_resume_chooses_the_same_points(tmp_path):
    def points(name, pauses):
        made = []
        for last in pauses:
            study = Study(two_bars(3), tmp_path / name, seed=3)
            while len(made) < last:
                made.append(point := study.ask(30))
                study.tell(point, bars(**point.values))
        return made

    assert points("whole.db", [14]) == points("paused.db", [9, 12, 14])
