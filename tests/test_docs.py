"""The manual's examples run as written, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mrm_dist import Study
from tests.support import mrm, require

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run_session(block):
    """Each command must succeed, and print the lines shown after it."""
    for command, *shown in (part.splitlines() for part in block.split("$ ")[1:]):
        done = mrm(*shlex.split(command)[1:])
        assert done.exit_code == 0, done.stderr
        assert all(line in done.stdout for line in shown), done.stdout


def blocks(*pages):
    """Each one's language and text."""
    text = "".join((ROOT / page).read_text() for page in pages)
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


@pytest.mark.parametrize(
    "pages", ["README.md", "docs/tutorial.md docs/import.md", "docs/python.md"]
)
def test_the_examples_run(pages, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = ""
    for language, block in blocks(*pages.split()):
        if named := re.match(r"# (\w+\.\w+)\n", block):
            Path(named[1]).write_text(block)
        elif language == "console":
            run_session(block)
        elif language == "python":
            script += block
    assert script
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_study_files_tables_make_a_study(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        "".join(t for _, t in blocks("docs/study-file.md"))
    )
    outputs = Study.load(study).result().outputs
    assert [own.no_bounds is None for own in outputs.values()] == [True, False]


def test_the_first_solver_connects_as_it_is_shown(tmp_path):
    require("ngspice")
    first = dict(reversed(blocks("docs/simulators.md")))
    (tmp_path / "reset.cir").write_text(first["text"])
    (tmp_path / "study.toml").write_text(first["toml"])
    done = mrm("check", tmp_path, "--quick", "--workers", 1)
    assert "No call contradicts" in done.stdout, done.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_has_its_target(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
