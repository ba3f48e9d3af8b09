"""Every view says the same things: tolerances, warnings, reasons, outputs and labels."""

import html
import json
import math
import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
from scipy import stats

from mrm_dist import Input, Output, Problem, Study, answer
from mrm_dist.answer import grounds
from mrm_dist.answer.statement import Answer, P, Quantity, Subject
from mrm_dist.problem.description import describe
from mrm_dist.report import figures
from mrm_dist.report.page import charts
from mrm_dist.report.page.render import render
from mrm_dist.report.study_status import read_status
from mrm_dist.report.watch import chart, lines, screen
from mrm_dist.result import Result
from mrm_dist.store.reader import Reader
from tests.support import mrm, status

HOSTILE = "=1+$a$ <b>[red]\x1b[2J\n$(x)"
PROBLEM = Problem(
    [
        Input("R", stats.norm(5), "increases", unit="MPa", description="yield stress"),
        Input("S", stats.norm(2), "decreases", unit=HOSTILE, description=HOSTILE),
    ],
    outputs=[Output("margin", fails_below=0, unit="kN"), Output(HOSTILE, fails_below=1)],
)
OUTPUT = {"lower": 0.011, "upper": 0.034, "estimate": 0.0212, "interval": [0.0201, 0.0223]}
QUIET = {"no_bounds": None, "no_estimate": None, "tolerance": 0.0, "largest_violation": 0.0}
FIGURES = {"calls": 9, "lower": 0.04, "upper": 0.06, "outputs": {}}
ESTIMATE = {"estimate": 0.05, "interval_low": 0.045, "interval_high": 0.055}


@pytest.fixture
def views(tmp_path, monkeypatch):
    """The text of each view of a study whose summary has these fields."""
    database, stored = tmp_path / "study.db", Reader.header
    Study(PROBLEM, database)
    monkeypatch.setattr(charts, "draw", lambda dossier: {})

    def show(**fields):
        def header(reader):
            found = stored(reader)
            return replace(found, summary=replace(found.summary, **FIGURES | fields))

        monkeypatch.setattr(Reader, "header", header)
        now = read_status(database)
        feed = SimpleNamespace(study=database, status=now, notice="", history=[], running=[])
        result = Result._of(now.summary, [], describe(PROBLEM))
        pages = {"report": render(database), "notebook": result._repr_html_()}
        assert not any("<b>[red]" in page for page in pages.values())
        texts = {
            **{
                name: html.unescape(re.sub("<.*?>", " ", re.sub("</?span>", "", page)))
                for name, page in pages.items()
            },
            "status": mrm("status", database).stdout,
            "watch": screen.frame(feed, 120, 30, chart.UNICODE).plain,
            "piped": " ".join(lines._lines(feed)),
            "str": str(result),
            "progress": figures.one_line(now.summary, 20),
        }
        assert not any("\x1b" in text for text in texts.values())
        return {name: " ".join(text.split()) for name, text in texts.items()}, status(database)

    return show


def lacking(texts, pattern):
    return {name for name, text in texts.items() if not re.search(pattern, text)}


def test_the_tolerance_stands_beside_the_bounds(views):
    texts, data = views(tolerance=0.25, largest_violation=0.12345)
    assert not lacking(
        texts, r"(?i)0\.06.{0,60}tolerance (is )?0\.25, largest violation seen 0\.123"
    )
    assert (data["tolerance"], data["largest_violation"]) == (0.25, 0.12345)
    assert lacking(views()[0], r"(?i)\btolerance") == texts.keys()


def test_warnings_and_the_reason_for_no_estimate_are_shown(views):
    warnings = ["Far out, S is not monotone.", "A scout crashed."]
    texts, data = views(warnings=warnings, no_estimate="the fits disagree")
    assert not lacking(texts, "the fits disagree")
    assert lacking(texts, "too few") == texts.keys()
    # A run prints each warning once, above its progress line.
    assert lacking(texts, ".*".join(warnings)) == {"progress"}
    assert (data["warnings"], data["no_estimate"]) == (warnings, "the fits disagree")


def test_with_no_bounds_the_reason_takes_their_place(views):
    texts, data = views(lower=0.0, upper=1.0, no_bounds="the effect of S is unknown", **ESTIMATE)
    assert not lacking(texts, r"the effect of S is unknown")
    assert not lacking(texts, r"0\.05")
    assert lacking(texts, r"(?i)guaranteed|<= p|\[0, 1\]|0 and 1") == texts.keys()
    assert (data["lower"], data["upper"], data["guaranteed"]) == (0, 1, False)


def test_a_study_with_no_bounds_says_why_in_every_command_from_the_start(tmp_path):
    inputs = [replace(PROBLEM.inputs[0], effect="unknown"), PROBLEM.inputs[1]]
    outputs = [Output("margin", fails_below=0), Output("S2", fails_below=0, effects={"R": "none"})]
    study = Study(Problem(inputs, outputs=outputs), database := tmp_path / "study.db", seed=1)
    why = "the effect of R on margin is unknown"
    assert not status(database)["guaranteed"]
    assert [own.no_bounds for own in study.result().outputs.values()] == [why, None]
    (runs := tmp_path / "runs.csv").write_text("R,S,margin,S2\n5,2,3,-2\n")
    study.run(lambda R, S: {"margin": R - S, "S2": -S}, 2)
    for command in ["status"], ["whatif"], ["import", runs], ["export", "--history"]:
        text = mrm(command[0], database, *command[1:]).output
        assert why in text
        assert not re.search(r"<= p|\[0, 1\]|0\.0,1\.0", text)
    assert re.search(r"S2 +\[0\.\d+, ", mrm("import", database, runs).stdout)


def test_a_what_if_can_lose_the_bounds(tmp_path):
    problem = Problem([Input("k", stats.randint(0, 3), "unknown"), PROBLEM.inputs[0]])
    Study(problem, database := tmp_path / "study.db")
    normal = [f"--set=k.{key}" for key in ("distribution=normal", "mean=1", "std=1")]
    assert "Bounds: none: the effect of k is unknown" in mrm("whatif", database, *normal).stdout


def test_a_what_if_gives_each_outputs_noise_and_the_inputs_units(tmp_path):
    problem = Problem(PROBLEM.inputs, outputs=[Output("margin", fails_below=0, tolerance=0.3)])
    study = Study(problem, database := tmp_path / "study.db", seed=1, strategy="uniform")
    result = study.run(lambda R, S: {"margin": R - S + 0.15 * math.sin(99 * S)}, 60)
    worst = result.outputs["margin"].largest_violation
    assert 0 < worst <= 0.3
    text = mrm("whatif", database).stdout
    assert f"Tolerance: 0.3 on margin, largest violation seen {worst:.3g}" in text
    assert re.search(r"R \(MPa\) +-.*%", text)
    assert "\x1b" not in text
    own = json.loads(mrm("whatif", database, "--json").stdout)["outputs"]["margin"]
    assert (own["tolerance"], own["largest_violation"], own["no_bounds"]) == (0.3, worst, None)


def test_each_output_is_shown(views):
    unbounded = {"lower": 0.0, "upper": 1.0, "no_bounds": "S has no known effect on it"}
    outputs = {"margin": OUTPUT | QUIET | {"tolerance": 0.5}, HOSTILE: OUTPUT | QUIET | unbounded}
    texts, data = views(outputs=outputs, **ESTIMATE)
    assert not lacking(texts, r"margin.{0,30}0\.0212")
    assert not lacking(texts, r"0\.5 on margin")
    for pattern in r"margin \[0\.011, 0\.034\]", "No bounds for =1.*: S has no known effect":
        assert lacking(texts, pattern) == {"piped", "progress"}
    assert data["outputs"]["margin"].items() >= (OUTPUT | {"guaranteed": True}).items()
    assert not data["outputs"][HOSTILE]["guaranteed"]


def test_a_proof_agrees_with_itself(views):
    rules = {"decide": 0.05, "confidence": 0.95}
    texts, data = views(rules=rules, proved=[0.041, 0.04999])
    assert lacking(texts, "proved to be below 0.05 with 95%") == {"piped", "progress"}
    assert lacking(texts, r"0\.04999") == {"str"}, "rounding must not reach the requirement"
    assert lacking(texts, "none yet|too few") == texts.keys()
    assert "by the proved interval; the requirement is 1.64485" in texts["report"]
    first = data["statements"][0]
    assert (first["strength"], first["range"]) == ("proved", data["proved"])
    assert first["requirement"] == 0.05


def test_the_fields_and_the_statements_say_the_same(views):
    _, data = views(outputs={"margin": OUTPUT | QUIET}, assumed=2, **ESTIMATE)
    found = {(s["subject"], s["strength"]): (s["range"], s["value"]) for s in data["statements"]}
    for name, own in {None: data, **data["outputs"]}.items():
        assert found.pop((name, "conditional")) == ([own["lower"], own["upper"]], None)
        assert found.pop((name, "estimated")) == (own["interval"], own["estimate"])
    assert not found
    assert all("2 assumed outcomes" in each["assumes"] for each in data["statements"])


def test_a_new_kind_of_answer_reaches_every_view_with_no_change_to_them(views, monkeypatch):
    def curve(summary):
        cost, at = Quantity("least cost", "cost", "kg"), Subject("h = 2.5")
        statements = [grounds.estimated(summary, cost, 71.25, (70.5, 72.5), None)]
        statements.append(replace(grounds.bounded(summary, cost, (-math.inf, 80.0)), subject=at))
        for depth in 3.5, 4.5:
            own = grounds.estimated(summary, P, depth / 100, (0.01, 0.05), None)
            statements.append(replace(own, subject=Subject(f"{depth} m", "Depth", depth)))
        return Answer("What is cheapest?", "It costs 71.2 kg.", statements)

    monkeypatch.setitem(answer._KINDS, "calls", curve)
    monkeypatch.setattr("mrm_dist.result.answer_of", curve)
    texts, data = views()
    assert not lacking(texts, r"71\.2")
    assert not lacking(texts, r"4\.5 m 0\.045")
    assert lacking(texts, "cost (<=|≤) 80 kg at h = 2.5") == {"piped", "progress", "str"}
    assert data["statements"][1]["range"] == [None, 80]


def test_units_and_descriptions_are_shown_and_stay_text(views):
    texts, _ = views()
    for pattern in r"R \(MPa\):? yield stress", re.escape(r"<b>[red]\x1b[2J $(x)"):
        assert lacking(texts, pattern) == {"piped", "progress", "str"}
