"""A study stored by any release opens whole, and goes on. The assets are never rewritten."""

import csv
import shutil
from pathlib import Path

import pytest

from benchmarks.problems import PROBLEMS
from mrm_dist import Study
from mrm_dist.store.schema import FORMAT
from tests.support import exported, mrm, status

ASSETS = Path(__file__).parents[1] / "assets"
FLOOD = PROBLEMS["flood2"]


def test_the_current_format_has_its_assets():
    assert len(list(ASSETS.glob(f"{FORMAT}-*.db"))) >= 2


@pytest.mark.parametrize("asset", sorted(ASSETS.glob("*.db")), ids=lambda asset: asset.name)
def test_a_stored_study_opens_whole_and_resumes(asset, tmp_path):
    """Each has imported rows, an error, and a call that was cut short. Its export is beside it."""
    database = shutil.copy(asset, tmp_path / "study.db")
    with asset.with_suffix(".csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [{key: row[key] for key in rows[0]} for row in exported(database)] == rows
    before = status(database)
    assert (before["calls"], before["errors"], before["running"]) == (40, 1, 1)
    assert mrm("report", database).exit_code == 0

    study = Study.load(database)
    study.retry()
    result = study.run(FLOOD.simulator, 80)
    assert (result.calls, result.errors, result.guaranteed) == (80, 0, True)
    assert before["lower"] < result.lower <= FLOOD.p <= result.upper < before["upper"]
    assert result.estimate == pytest.approx(FLOOD.p, rel=0.25)
