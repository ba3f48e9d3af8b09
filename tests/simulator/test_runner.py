import json
import os
import shutil
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

X = {"x": 2.0}
PID = "import os\ndef g(x): return os.getpid()"


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    path = tmp_path / "temporary"
    path.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(path))
    return path


def test_the_child_is_kept_between_calls_and_errors(start, python):
    runner = start(python("import os\ndef g(x): return os.getpid() / x"))
    first, error, last = (runner.run({"x": x}, "1") for x in (1, 0, 1))
    assert error.error.startswith("ZeroDivisionError")
    assert first.value == last.value != os.getpid()


@pytest.mark.parametrize(
    ("crash", "status", "message"),
    [
        ("ctypes.string_at(0)", -signal.SIGSEGV, "killed by SIGSEGV"),
        ("print('STOP 3'); os._exit(3)", 3, "exited with status 3: STOP 3"),
        ("os._exit(0)", 0, "exited with status 0"),
    ],
)
def test_a_crash_is_one_error_and_the_next_call_works(start, python, crash, status, message):
    runner = start(python(f"import ctypes, os\ndef g(x):\n    if x: {crash}\n    return 7"))
    execution = runner.run(X, "1")
    assert (execution.value, execution.exit_status) == (None, status)
    assert message in execution.error
    assert runner.run({"x": 0}, "2").value == 7


@pytest.mark.parametrize("victim", ["child", "keeper"])
def test_a_process_killed_while_idle_costs_no_error(start, python, wait_until, is_gone, victim):
    runner = start(python(PID))
    child = psutil.Process(int(runner.run(X, "1").value))
    killed = child if victim == "child" else child.parent()
    killed.kill()
    wait_until(lambda: is_gone(killed.pid))
    assert runner.run(X, "2").value not in (None, child.pid)


def test_a_call_that_holds_the_gil_times_out(start, python):
    source = "import ctypes\ndef g(x): return ctypes.PyDLL(None).sleep(x)"
    runner = start(python(source), timeout=1)
    assert runner.run({"x": 600}, "1").error == "timed out after 1 s"
    assert runner.run({"x": 0}, "2").value == 0


def test_imports_do_not_count_toward_the_timeout(start, python):
    runner = start(python("import time\ntime.sleep(1.5)\ndef g(x): return x"), timeout=1)
    assert runner.run(X, "1").value == 2


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_simulator_may_use_multiprocessing(start, python, method):
    source = f"""
        import multiprocessing
        def square(x): return x * x
        def g(x):
            with multiprocessing.get_context({method!r}).Pool(1) as pool:
                return pool.apply(square, [x])
    """
    assert start(python(source)).run(X, "1").value == 4


def test_cores_sets_the_thread_variables(start, python, shell, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    source = "import os\ndef g(x): return int(os.environ['OPENBLAS_NUM_THREADS'])"
    for program in (python(source), shell("echo $OMP_NUM_THREADS")):
        assert start(program, cores=3).run(X, "1").value == 3


def test_threads_run_at_once_each_in_its_own_child_and_folder(start, python, tmp_path):
    source = f"""
        import time
        from pathlib import Path
        def g(x):
            Path("deck").write_text(str(x))
            Path({str(tmp_path)!r}, f"arrived-{{x}}").touch()
            while len(list(Path({str(tmp_path)!r}).glob("arrived-*"))) < 3:
                time.sleep(0.01)
            return float(Path("deck").read_text())
    """
    runner = start(python(source), timeout=60)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda x: runner.run({"x": x}, "1").value, range(3))) == [0, 1, 2]


def test_an_error_shows_what_its_own_call_printed(start, python):
    runner = start(python("def g(x):\n    print('at', x, end='')\n    return 1 / x"))
    runner.run({"x": 1}, "1")
    assert runner.run({"x": 0}, "2").output.startswith("at 0\nTraceback")


@pytest.mark.parametrize("kind", ["python", "command"])
@pytest.mark.parametrize(("keep", "kept"), [("none", []), ("errors", [0]), ("all", [0, 1])])
def test_keep_chooses_the_folders_that_stay(
    start, python, shell, folder, temporary, kind, keep, kept
):
    program = python("def g(x): return 1 / x") if kind == "python" else shell("expr 1 / $1")
    runner = start(program, keep=keep)
    executions = [runner.run({"x": x}, str(x)) for x in (0, 1)]
    runner.close()
    folders = sorted(folder.glob("study.runs/*"))
    assert [str(path) for path in folders] == [e.folder for e in executions if e.folder]
    assert [path.name.split("-")[0] for path in folders] == [str(x) for x in kept]
    records = [json.loads((path / "mrm-call.json").read_text()) for path in folders]
    assert [record["values"] for record in records] == [{"x": x} for x in kept]
    assert (folder / "study.runs").exists() == bool(kept)
    assert not list(temporary.iterdir())


def test_a_folder_is_kept_on_a_host_that_cannot_write_beside_the_study(
    start, shell, folder, temporary
):
    runner = start(shell("exit 1"), runs=folder / "not mounted" / "study.runs")
    kept = Path(runner.run(X, "17").folder)
    runner.close()
    assert list(temporary.iterdir()) == [kept]
    assert (kept / "mrm-stdout.txt").exists()


def test_a_cleaned_temporary_folder_costs_no_error(start, python, temporary):
    runner = start(python("def g(x): return x"))
    runner.run(X, "1")
    for path in temporary.iterdir():
        shutil.rmtree(path)
    assert runner.run(X, "2").value == 2


def test_a_missing_temporary_folder_is_an_error_not_an_exception(start, shell, temporary):
    temporary.rmdir()
    assert "cannot prepare the run" in start(shell("echo 1")).run(X, "1").error


def test_closing_lets_the_childs_exit_handlers_run(start, python, tmp_path, is_gone):
    released = tmp_path / "released"
    runner = start(python(f"{PID}\nimport atexit\natexit.register(os.mkdir, {str(released)!r})"))
    pid = runner.run(X, "1").value
    runner.close()
    assert is_gone(pid)
    assert released.exists()
    assert runner.run(X, "2").error == "cancelled"
