import os
import subprocess
from pathlib import Path

import pytest

from tests.support import MARGIN, mrm, unavailable, write_study

X = {"x": 2.5}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (path := tmp_path / "node disk").mkdir()
    monkeypatch.setenv("NODE_DISK", str(path))
    return path


@pytest.fixture
def small_disk(scratch):
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", scratch]
    if subprocess.run(mount, capture_output=True).returncode:
        unavailable("needs root, to mount a small disk")
    yield scratch
    subprocess.run(["umount", "--lazy", scratch], check=True)


def test_calls_run_in_scratch_and_kept_folders_come_home(start, shell, scratch, folder):
    runner = start(shell("pwd > where; echo 1; exit $1"), scratch="${NODE_DISK}")
    assert runner.run({"x": 0}, "1").value == 1
    assert not (folder / "study.runs").exists()
    kept = Path(runner.run({"x": 1}, "2").folder)
    assert kept.parent == folder / "study.runs"
    assert (kept / "where").read_text().startswith(f"{scratch}/")
    runner.close()
    assert not list(scratch.iterdir())


def test_a_folder_that_cannot_come_home_stays_on_the_node(start, shell, scratch, folder):
    runner = start(shell("exit 1"), scratch="$NODE_DISK", runs=folder / "unseen/study.runs")
    kept = Path(runner.run(X, "1").folder)
    runner.close()
    assert (kept.parent, (kept / "mrm-call.json").exists()) == (scratch, True)


@pytest.mark.parametrize(
    ("written", "said"),
    [("$NO_SUCH_DISK/a", "$NO_SUCH_DISK is not set on"), ("$NODE_DISK/a", "there is no folder")],
)
def test_a_missing_scratch_is_named_with_its_host(start, shell, scratch, written, said):
    error = start(shell("echo 1"), scratch=written).run(X, "1").error
    assert error.startswith("simulator.scratch")
    assert f"{said} " in error
    assert os.uname().nodename in error


def test_a_call_that_fills_the_disk_gives_no_value(small_disk, start, shell):
    script = "echo 1; head -c $1 /dev/zero > field; echo 2"
    runner = start(shell(script, pattern=r"(\d)"), scratch="$NODE_DISK")
    execution = runner.run({"x": 5_000_000}, "1")
    assert execution.values == {}
    assert f"{small_disk} is full on" in execution.error
    assert runner.run({"x": 5}, "2").value == 2
    (small_disk / "other").write_bytes(bytes(3_500_000))
    assert "free some room there" in runner.run({"x": 5}, "3").error


def test_a_large_file_that_does_not_fit_is_named(small_disk, start, shell, write):
    write("mesh", b"7" * 34_000_000)
    error = start(shell("echo 1", files=["mesh"]), scratch="$NODE_DISK").run(X, "1").error
    assert "own copy of mesh (34 MB)" in error
    assert "No space left on device; set simulator.scratch" in error


@pytest.mark.parametrize("line", ['scratch = ""', 'scratch = "${TMPDIR"', "gpus = -1"])
def test_a_bad_value_is_refused_by_its_key(tmp_path, line):
    done = mrm("run", write_study(tmp_path, text=f"{MARGIN}{line}\n"))
    assert done.exit_code == 2
    assert f"simulator.{line.split()[0]} must be" in done.stderr
