"""Files that are too large to send: no call harms the original, or sees another call's writes."""

import json
import os
import pickle
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mrm_dist.simulator.decks import files

X = {"x": 2.5}
CONTENT = "7" + " " * 100_000
MAPPED = "import mmap; f = open('mesh', 'r+b'); m = mmap.mmap(f.fileno(), 0); m[0] += 1"


@pytest.fixture
def mesh(write, monkeypatch):
    monkeypatch.setattr(files, "CARRIED_BYTES", 1000)
    return write("mesh", CONTENT)


def test_a_restart_file_of_40_mb_is_never_changed(start, shell, write):
    content = b"7" + bytes(40_000_000)
    original = write("restart", content)
    runner = start(shell("head -c1 restart; echo 8 > restart", files=["restart"]))
    assert [runner.run(X, "1").value for _ in range(2)] == [7, 7]
    assert original.read_bytes() == content


@pytest.mark.parametrize(
    "harm",
    [
        "echo 8 >> mesh",
        "printf 8 | dd of=mesh conv=notrunc",
        "touch -r mesh date; printf 8 | dd of=mesh conv=notrunc; touch -r date mesh",
        'echo 8 > "$(realpath mesh)"',
        "echo 8 > new; mv new mesh",
        "rm mesh; mkfifo mesh",
        "chmod 0 mesh",
        f'{sys.executable} -c "{MAPPED}"',
    ],
)
def test_no_call_sees_what_an_earlier_one_did(start, shell, mesh, harm):
    before = mesh.stat()
    runner = start(shell(f"cat mesh; {harm}", files=["mesh"]))
    assert [runner.run(X, "1").value for _ in range(3)] == [7, 7, 7]
    assert (mesh.read_text(), mesh.stat().st_ctime_ns) == (CONTENT, before.st_ctime_ns)


@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="needs a tmpfs")
def test_a_write_that_the_file_system_does_not_date_is_noticed(start, shell, mesh):
    program = shell(f'cat mesh; {sys.executable} -c "{MAPPED}"', files=["mesh"])
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
        runner = start(program, scratch=scratch)
        assert [runner.run(X, "1").value for _ in range(2)] == [7, 7]


def test_a_call_that_timed_out_leaves_no_trace_either(start, shell, mesh):
    script = "cat mesh; [ $1 = 1 ] || { trap 'echo 8 > mesh; exit' TERM; sleep 60 & wait; }"
    runner = start(shell(script, files=["mesh"]), timeout=1.0)
    assert "timed out" in runner.run({"x": 0}, "1").error
    assert runner.run({"x": 1}, "2").value == 7


def test_calls_at_the_same_time_do_not_share_a_file(start, shell, mesh, tmp_path):
    meet = f"touch {tmp_path}/$1; until [ -e {tmp_path}/1 -a -e {tmp_path}/2 ]; do sleep 0.01; done"
    runner = start(shell(f"echo $1 > mesh; {meet}; cat mesh", files=["mesh"]), timeout=60)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda x: runner.run({"x": x}, "1").value, [1, 2])) == [1, 2]


def test_a_function_cannot_harm_it_either(start, python, mesh):
    source = """
        def g(x):
            with open("mesh", "r+") as file:
                found = int(file.read())
                file.write("8")
            return found
    """
    runner = start(python(source, files=["mesh"]))
    assert [runner.run(X, "1").value for _ in range(2)] == [7, 7]
    assert mesh.read_text() == CONTENT


def test_a_file_that_is_only_read_is_copied_once(start, shell, mesh, folder):
    program = shell("cat mesh", files=["mesh"])
    assert len(pickle.dumps(program)) < 10_000
    runner = start(program, keep="all")
    assert runner.run(X, "1").value == 7
    mesh.unlink()  # So no later call can have copied it.
    later = [runner.run(X, "2") for _ in range(3)]
    assert [execution.value for execution in later] == [7, 7, 7]
    record = json.loads(Path(later[0].folder, "mrm-call.json").read_text())
    assert record["left_out"] == {"mesh": str(mesh)}
    runner.close()
    assert not list(folder.rglob("mesh"))


def test_a_kept_folder_holds_what_the_call_made_of_it(start, shell, mesh):
    execution = start(shell("echo 8 > mesh; exit 1", files=["mesh"])).run(X, "1")
    assert Path(execution.folder, "mesh").read_text() == "8\n"


def test_the_original_must_be_as_it_was_when_a_worker_copies_it(start, shell, mesh):
    program = shell("cat mesh", files=["mesh"])
    os.utime(mesh, (0, 0))
    assert start(program).run(X, "1").value == 7
    mesh.write_text(CONTENT.replace("7", "8"))
    assert "too large to send" in start(program).run(X, "1").error


def test_a_sparse_file_keeps_its_size_and_content(start, shell, mesh):
    os.truncate(mesh, 3 << 20)
    shutil.copy(mesh, other := mesh.parent.parent / "other")
    assert start(shell(f"cmp mesh {other} && echo 1", files=["mesh"])).run(X, "1").value == 1
