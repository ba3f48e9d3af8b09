import os
import subprocess
import sys
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from mrm_dist import Study
from mrm_dist.rounding import ends
from tests.support import mrm, require, status

READERS = ["status", "watch", "export", "report", "whatif", "bootstrap"]


@pytest.mark.parametrize("name", ["empty", "one", "two", "eight", "errors", "contradicted"])
def test_status_fits_one_screen_and_says_what_to_type(name, studies):
    text = mrm("status", studies / f"{name}.db").stdout
    assert len(text.splitlines()) <= 24
    assert "Next:" in text
    assert ("Guaranteed" in text) == (name != "contradicted")


def test_status_gives_the_figures_in_words_and_as_json(studies):
    text, data = mrm("status", studies / "two.db").stdout, status(studies / "two.db")
    for label in "95% interval", "Reliability index", "Monte Carlo needs", "100 of 100 calls":
        assert label in text
    assert "{} <= p <= {}".format(*ends(data["lower"], data["upper"])) in text
    promised = "state calls lower upper estimate std_error interval running held inferred errors"
    assert data.keys() >= set(promised.split())
    assert status(studies / "empty.db")["estimate"] is None


@settings(derandomize=True, database=None)
@given(st.lists(st.floats(0, 1), min_size=2, max_size=2).map(sorted))
def test_a_rounded_range_holds_the_exact_one(pair):
    low, high = map(float, ends(*pair))
    assert 0 <= low <= pair[0] <= pair[1] <= high <= 1


@pytest.mark.parametrize("command", ["status", "watch", "export", "whatif"])
def test_users_text_cannot_drive_the_terminal(command, studies):
    text = mrm(command, studies / "errors.db").stdout
    assert "<script>alert(1)</script> [bold]" in text
    assert "\x1b" not in text


@pytest.mark.parametrize("command", READERS)
@pytest.mark.parametrize("damage", ["missing", "text", "truncated"])
def test_a_reader_explains_a_bad_database_and_leaves_it_alone(command, damage, studies):
    database = studies / "nowhere" / "two.db" if damage == "missing" else studies / "two.db"
    if damage != "missing":
        database.write_bytes(b"notes" * 99 if damage == "text" else database.read_bytes()[:5000])
    before = {file: file.read_bytes() for file in studies.iterdir()}
    done = mrm(command, database)
    assert done.exit_code in (1, 2)
    assert str(database.parent) in done.stderr
    assert {file: file.read_bytes() for file in studies.iterdir()} == before


def test_a_read_only_study_can_be_read_but_not_changed(studies):
    # Root obeys permissions only once it has given up the power to override them.
    prefix = [require("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []

    def run(command):
        arguments = [*prefix, sys.executable, "-m", "mrm_dist", command, studies / "errors.db"]
        return subprocess.run(arguments, capture_output=True, text=True)

    (studies / "errors.db").chmod(0o444)
    studies.chmod(0o555)
    try:
        reading, writing = run("status"), run("retry")
    finally:
        studies.chmod(0o755)
    assert (reading.returncode, writing.returncode) == (0, 1)
    assert "Guaranteed bounds" in reading.stdout
    assert "read-only" in writing.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mrm_dist", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "numba", "dask", "distributed"}


def test_a_result_shows_in_a_notebook_and_plots(studies):
    result = Study.load(studies / "two.db").result()
    assert "Guaranteed bounds" in result._repr_html_()
    assert "After 100 calls" in str(result)
    assert not any(name.startswith("_") for name in asdict(result))
    axes = result.plot(Figure().subplots())
    assert axes.get_yscale() == "log"
    assert [line.get_ydata()[-1] for line in axes.lines] == [
        result.upper,
        result.lower,
        result.estimate,
    ]
