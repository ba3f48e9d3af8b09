"""Any name, unit or description works from the template to the report, and stays text."""

import csv
import io
import json

import pytest

from tests.support import exported, mrm

HOSTILE = "=1+$(touch pwned) `x` <script>[red]\x1b[2J\r\n#SBATCH --x"
NAMES = [HOSTILE, '@σ, "b"', "beam.E", "r", "R", "R (MPa)", "#1", "2", " kind", "a:b", "{x}"]
OUTPUTS = ["-sum;", "+<b>\x1b[1m"]


def quoted(text):
    return json.dumps(text, ensure_ascii=False)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = f"unit = {quoted(HOSTILE)}\ndescription = {quoted(HOSTILE)}"
    law = 'distribution = "normal"\nmean = 1\nstd = 1\neffect = "increases"'
    tables = [f"[inputs.{quoted(name)}]\n{law}\n{labels}" for name in NAMES]
    tables += [
        f"[outputs.{quoted(name)}]\nfails_above = 18\npattern = 'sum (\\S+)'\n{labels}"
        for name in OUTPUTS
    ]
    terms = " + ".join(f"{n} * ({{{{{name}}}}})" for n, name in enumerate(NAMES, 1))
    (tmp_path / "deck").write_bytes(f'BEGIN {{ printf "sum %.17g", ({terms}) / 6 }}'.encode())
    tables.append('[simulator]\ncommand = ["awk", "-f", "deck"]\ntemplates = ["deck"]')
    (tmp_path / "study.toml").write_text("\n".join(["study.seed = 1\nstop.calls = 6", *tables, ""]))
    return tmp_path / "study.toml"


def shown(*arguments, exit_code=0):
    done = mrm(*arguments)
    assert done.exit_code == exit_code, done.output
    assert not set(done.output) & {"\x1b", "\r"}
    return done.output


def test_they_reach_the_solver_the_views_and_another_study(study):
    assert r"<script>[red]\x1b[2J" in shown("check", study, "--quick", "--workers", 1)
    assert r"<script>[red]\x1b[2J" in shown("run", study, "--workers", 1)
    assert r"+<b>\x1b[1m" in shown("whatif", study, "--set", f"{HOSTILE}.std=0.9")
    shown("report", study)
    page = study.with_suffix(".html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "\x1b" not in page

    for row in json.loads(shown("export", study, "--format", "json")):
        total = sum(n * row[name] for n, name in enumerate(NAMES, 1))
        assert row[OUTPUTS[0]] == pytest.approx(total / 6)
    table = shown("export", study)
    assert not any(cell.startswith(tuple("=+-@")) for cell in next(csv.reader(io.StringIO(table))))
    study.with_name("runs.csv").write_text(table)
    study.with_name("other.toml").write_bytes(study.read_bytes())
    assert "Imported 6 rows" in shown("import", "other.toml", "runs.csv")
    ours, theirs = (
        [list(row.values())[1 : len(NAMES + OUTPUTS) + 1] for row in exported(name)]
        for name in ("study.toml", "other.toml")
    )
    assert ours == theirs
    assert not list(study.parent.rglob("pwned"))


def test_they_stay_out_of_job_scripts(study):
    study.write_text(f'{study.read_text()}[cluster]\nkind = "slurm"\nworkers = 2\nwalltime = "1h"')
    scripts = shown("submit", study, "--dry-run")
    assert scripts.count("#!/usr/bin/env bash") == 2
    assert not any(text in scripts for text in ("pwned", "beam.E", *OUTPUTS))
