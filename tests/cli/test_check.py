import re
import shutil
from pathlib import Path

import pytest

from benchmarks.problems import water_level
from mrm_dist import ContradictionError, MrmError
from mrm_dist.check.findings import Findings
from mrm_dist.check.trial import run_trial
from mrm_dist.coordinator.workers import InProcess
from mrm_dist.problem.cube import Cube
from mrm_dist.studyfile.file import read_study_file
from tests.support import MARGIN, logged_calls, mrm, write_study

FLOOD = Path(__file__).parents[2] / "workers" / "flood"


def findings(study, function, tolerance=0.0):
    file = read_study_file(study)
    return Findings(file, run_trial(Cube(file.problem), InProcess(function)), tolerance)


def test_a_right_study_passes_in_2d_plus_2_calls_and_stores_nothing(tmp_path):
    done = mrm("check", write_study(tmp_path), "--workers", 2)
    assert done.exit_code == 0
    assert "Its value is 3 (safe)" in done.stdout
    assert "repeats itself exactly" in done.stdout
    assert len(logged_calls(tmp_path)) == 6
    assert not (tmp_path / "study.db").exists()


def test_a_mismatch_exits_with_3_and_a_coarse_format_gets_a_warning(tmp_path):
    simulator = 'command = ["awk", "BEGIN { print {{R:.0f}} + {{S}} }"]'
    study = write_study(tmp_path, text=MARGIN.replace('python = "sim.py:g"', simulator))
    done = mrm("check", study, "--workers", 1)
    assert done.exit_code == 3
    assert 'change effect = "decreases" to effect = "increases"' in done.stderr
    assert re.search(r"Warning: .*R:\.0f", done.stderr)


@pytest.mark.parametrize("name", ["Q", "Ks", "Zm", "Zv"])
def test_any_wrong_effect_of_the_flood_is_found_with_its_line(name, tmp_path):
    study = shutil.copytree(FLOOD, tmp_path / "flood") / "study.toml"
    lines = study.read_text().splitlines()
    table = next(i for i, line in enumerate(lines) if line.startswith(f"[inputs.{name}]"))
    row = next(i for i in range(table, len(lines)) if lines[i].startswith("effect"))
    lines[row] = 'effect = "decreases"' if name in ("Q", "Zv") else 'effect = "increases"'
    study.write_text("\n".join(lines))
    with pytest.raises(ContradictionError, match=f"line {row + 1}: raising {name} ") as caught:
        findings(study, water_level).conclude()
    assert "\n" not in str(caught.value)


def test_an_output_that_turns_is_not_monotone(tmp_path):
    with pytest.raises(ContradictionError, match="both rises and falls with S"):
        findings(write_study(tmp_path), lambda R, S: R + (S - 2) ** 2).conclude()


def test_noise_is_shown_and_not_taken_for_a_mismatch(tmp_path):
    noise = iter([0.01, -0.01, 0.0, 0.0, -0.02, 0.02])
    found = findings(write_study(tmp_path), lambda R, S: R + next(noise))
    found.conclude()
    assert "two calls differ by 0.02" in "\n".join(found.lines())


def test_a_pass_fail_simulator_is_pointed_to_audits(tmp_path):
    found = findings(write_study(tmp_path), lambda R, S: float(R > S))
    assert re.search(r"cannot confirm the effect of R, S.*study\.audit", "\n".join(found.lines()))


def test_an_error_names_its_point(tmp_path):
    with pytest.raises(MrmError, match=r"1 of 6 calls .* At S = 3\.64.*division by zero"):
        findings(write_study(tmp_path), lambda R, S: (R - S) / (S < 3)).conclude()
