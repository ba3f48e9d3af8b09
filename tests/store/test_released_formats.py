"""A study stored by any release opens whole, and goes on. The assets are never rewritten."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from mrm_dist import ContradictionError, Study
from mrm_dist.store.records import CORRECTED
from mrm_dist.store.schema import FORMAT
from tests.assets.make import ASSETS, KINDS, MARGIN, OTHERS, Kind
from tests.support import exported, mrm, status

EVERY = sorted(asset.stem for asset in ASSETS.glob("*.db"))
STORED = [name for name in EVERY if name.partition("-")[2] in KINDS]
WRONG = "0001-tolerance"  # Its release did not allow for the tolerance in the bounds.
FIGURES = "calls", "lower", "upper", "estimate", "std_error", "errors", "inferred"


def kind_of(name):
    return (KINDS | OTHERS)[name.partition("-")[2]]


def unpack(name, folder):
    """Its study file, with the database beside it."""
    shutil.copy(ASSETS / f"{name}.db", folder / "study.db")
    return kind_of(name).write(folder)


def query(name, sql):
    with closing(sqlite3.connect(f"{(ASSETS / name).as_uri()}.db?immutable=1", uri=True)) as db:
        return db.execute(sql).fetchall()


def stored_summary(name):
    return json.loads(query(name, "SELECT summary FROM study")[0][0])


def assert_every_call_is_kept(name, study, but=()):
    """Against the export of the release that stored it."""
    now = {row["id"]: row for row in exported(study)}
    with (ASSETS / f"{name}.csv").open() as file:
        for row in csv.DictReader(file):
            if not (row["error"] and "error" in but):
                kept = {key: text for key, text in row.items() if key not in but}
                assert now[row["id"]].items() >= kept.items()


def test_the_current_format_has_its_assets():
    assert {f"{FORMAT}-{kind}" for kind in KINDS | OTHERS} <= set(EVERY)


@pytest.mark.parametrize("name", [name for name in STORED if name != WRONG])
def test_a_stored_study_reads_as_it_did_and_is_left_alone(name, tmp_path):
    study, stored = unpack(name, tmp_path), stored_summary(name)
    assert_every_call_is_kept(name, study)
    now = status(study)
    assert [now[key] for key in FIGURES] == [stored[key] for key in FIGURES]
    history = json.loads(mrm("export", study, "--history", "--format", "json").stdout)
    steps = [(step["calls"], step["estimate"]) for step in history]
    figure = "level" if "level" in name else "estimate"
    rows = query(name, f"SELECT calls, {figure} FROM history WHERE calls ORDER BY calls")
    assert steps == [(n, json.loads(x)["estimate"] if figure == "level" else x) for n, x in rows]
    assert Study.load(study).result().estimate == stored["estimate"]
    assert (tmp_path / "study.db").read_bytes() == (ASSETS / f"{name}.db").read_bytes()


@pytest.mark.parametrize("name", [name for name in STORED if "contradicted" not in name])
def test_a_stored_study_ranks_its_inputs(name, tmp_path):
    """That reads what the strategy noted for itself, which no migration rewrites."""
    study = Study.load(unpack(name, tmp_path))
    moves = {item.name: item.location for item in study.ranking()}
    alphas = study.design_points()[0].alphas
    assert alphas.get("R", alphas.get("Ks")) > 0 > alphas.get("S", alphas.get("Q"))
    assert moves.get("R", moves.get("Ks")) < 0 < moves.get("S", moves.get("Q"))


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith("interrupted")])
def test_a_stored_study_has_a_report(name, tmp_path):
    assert mrm("report", unpack(name, tmp_path)).exit_code == 0
    assert "30 done, 4 cut short" in (tmp_path / "study.html").read_text()


@pytest.mark.parametrize("name", [name for name in STORED if "contradicted" not in name])
def test_a_stored_study_resumes(name, tmp_path):
    study, kind = Study.load(unpack(name, tmp_path)), kind_of(name)
    before = study.result()
    study.retry()
    result = study.run(kind.simulator, before.calls + 4)
    assert_every_call_is_kept(
        name, tmp_path, but=("error", "kind") if name == WRONG else ("error",)
    )
    now = status(tmp_path)
    assert (now["errors"], now["running"]) == (0, 0)
    assert now["calls"] == before.calls + 4 or result.upper < 1.001 * result.lower
    assert result.guaranteed == ("unknown" not in name)
    if result.level:
        assert before.level.lower <= result.level.lower <= 0 <= result.level.upper < 3
        return
    assert result.lower <= kind.p <= result.upper
    if before.guaranteed:
        assert before.lower <= result.lower <= result.upper <= before.upper
    if before.estimate is not None:
        assert result.estimate == pytest.approx(kind.p, rel=0.4)


@pytest.mark.parametrize("name", [name for name in EVERY if name not in STORED])
def test_a_stored_study_with_a_seed_or_a_parameter_reads_and_resumes(name, tmp_path):
    study, kind = Study.load(unpack(name, tmp_path)), kind_of(name)
    for result in study.result(), study.run(kind.simulator, 34):
        if result.curve:
            assert result.curve[0].estimate == pytest.approx(kind.p, rel=0.05)
        elif result.design:
            assert result.design.values["extra"] == pytest.approx(1.07, abs=0.03)
        else:
            assert kind.p / 4 < result.estimate < 4 * kind.p
    assert result.calls == 34
    assert_every_call_is_kept(name, tmp_path)


@pytest.mark.parametrize("name", [name for name in STORED if "contradicted" in name])
def test_a_contradicted_study_resumes_once_its_effect_is_corrected(name, tmp_path):
    with pytest.raises(ContradictionError):
        Study.load(unpack(name, tmp_path)).ask()
    mended = Kind(MARGIN)
    result = Study.load(mended.write(tmp_path)).run(mended.simulator, 40)
    assert_every_call_is_kept(name, tmp_path, but=("kind",))
    assert result.guaranteed
    assert 0 < result.lower <= mended.p <= result.upper < 1


def test_bounds_that_ignored_the_tolerance_are_corrected_and_every_view_says_so(tmp_path):
    study, stored, p = unpack(WRONG, tmp_path), stored_summary(WRONG), kind_of(WRONG).p
    assert not stored["lower"] <= p <= stored["upper"]
    assert_every_call_is_kept(WRONG, study, but=("kind",))
    whatif = json.loads(mrm("whatif", study, "--json").stdout)
    for found in status(study), whatif, vars(Study.load(study).result()):
        assert 0 < found["lower"] <= p <= found["upper"] < 1
        assert (found["tolerance"], list(found["warnings"])) == (1, [CORRECTED])
    assert all(float(s["lower"]) <= p <= float(s["upper"]) for s in exported(study, "--history"))
    mrm("report", study)
    for text in mrm("status", study).stdout, mrm("whatif", study).stdout:
        assert "bounds were corrected" in " ".join(text.split())
    assert "bounds were corrected" in (tmp_path / "study.html").read_text()
