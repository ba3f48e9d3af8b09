"""The studies that the manual translates from Dakota and OpenTURNS give their known answers."""

import re
from pathlib import Path

from tests.support import mrm, status

PAGE = (Path(__file__).parents[1] / "docs" / "dakota-openturns.md").read_text()
SOLVER = """#!/bin/sh
awk '{ printf "ratio = %.15g\\n", $2 / $4 }' "$1" > ratio.out
"""


def block(language):
    return re.search(rf"(?ms)^```{language}\n(.*?)^```", PAGE)[1]


def test_a_dakota_template_and_solver_run_as_they_are(tmp_path):
    (tmp_path / "ratio.template").write_text("capacity {R} demand {S}\n")
    (tmp_path / "solver").write_text(SOLVER)
    (tmp_path / "solver").chmod(0o755)
    study = tmp_path / "ratio.toml"
    study.write_text(block("toml") + "[study]\nseed = 1\n")
    assert mrm("run", study, "--workers", 1).exit_code == 0
    found = status(study)
    assert 0.03 < found["lower"] <= 0.047624 <= found["upper"] < 0.07


def test_the_openturns_study_brackets_its_probability():
    names = {}
    exec(block("python"), names)
    assert 0.02 < names["result"].lower < names["result"].upper < 0.04
