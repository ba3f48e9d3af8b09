"""What a solver's large files cost: python -m benchmarks.large_files [PART ...]"""

import contextlib
import multiprocessing.forkserver
import os
import resource
import statistics
import tempfile
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import openpyxl

from benchmarks.parts import run_parts
from benchmarks.tables import header, row
from mrm_dist.errors import InputError
from mrm_dist.simulator import Runner, Simulator, Source, command_program
from mrm_dist.tables.header import Column
from mrm_dist.tables.sheet import read_sheet

_CAP = 2 * 10**9  # bytes of address space
_PEAK = 12.5
_SERIES = {
    "column": ("t,drift,shear,moment\n", "{0:.6e},{1:.6e},{0:.6e},{0:.6e}\n", "drift"),
    "pattern": ("", "t = {0:.6e}  drift = {1:.6e}  converged\n", r"drift = (\S+)"),
}


def series() -> None:
    """The greatest value of a result file, which stands once, in the middle."""
    header("read by", "MB", "CPU seconds", "times that of 100 MB", "peak resident MB")
    for way, (head, form, text) in _SERIES.items():
        lines = "".join(form.format(n / 7, n % 997 / 100) for n in range(1000))
        base = None
        for megabytes in 100, 1000:
            with tempfile.TemporaryDirectory() as folder:
                with (path := Path(folder, "result")).open("w") as file:
                    half = [lines] * (megabytes * 10**6 // len(lines) // 2)
                    file.writelines([head, *half, form.format(1, _PEAK), *half])
                found, seconds, peak = _afresh(_read_output, path, {way: text, "take": "max"})
            assert found == _PEAK, found
            base = base or seconds
            row(way, megabytes, f"{seconds:.1f}", f"{seconds / base:.1f}", peak)


def refusals() -> None:
    """Workbooks and JSON past their limits, and JSON just inside, under a cap of 2 GB."""
    header("file", "MB", "CPU seconds", "peak resident MB", "result")
    cases: dict[str, Callable[[Path], object]] = {
        "JSON of 3 GB": lambda path: os.truncate(path, 3 * 10**9),
        "JSON of 16 million lists": lambda path: path.write_text("[" + "[]," * 16_000_000),
        "JSON a million deep": lambda path: path.write_text("[" * 10**6),
        "JSON just inside": lambda path: path.write_text(f'{{"x": [{"1.25," * 2_999_000} 2]}}'),
        "a workbook of 3 GB": lambda path: (
            path.write_bytes(b"PK\3\4"),
            os.truncate(path, 3 * 10**9),
        ),
        "a workbook that unpacks to 1 GB": _packed_zeros,
        "a workbook with a cell at XFD1048576": lambda path: _two_cells(path, "XFD1048576"),
        "a workbook with a cell at CA1000000": lambda path: _two_cells(path, "CA1000000"),
    }
    for name, write in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "file")).touch()
            write(path)
            job = (_read_output, path, {"key": "x"}) if "JSON" in name else (_read_workbook, path)
            found, seconds, peak = _afresh(*job)
            row(name, f"{path.stat().st_size / 1e6:.1f}", f"{seconds:.1f}", peak, str(found)[:70])


def mesh() -> None:
    """A solver that reads the start of a mesh of 2 GB, and one that also writes to it."""
    header("solver", "first call (s)", "later calls, median (s)")
    with tempfile.TemporaryDirectory() as name:
        folder, block = Path(name), os.urandom(10**6)
        with (folder / "mesh").open("wb") as file:
            file.writelines([b"7", *[block] * 2000])
        for solver, then, calls in ("reads", "", 50), ("writes", "; echo 8 >> mesh", 3):
            runner = _runner(folder, f"head -c1 mesh{then}", files=["mesh"])
            with contextlib.closing(runner):
                seconds = [_timed_call(runner) for _ in range(calls)]
            row(solver, f"{seconds[0]:.2f}", f"{statistics.median(seconds[1:]):.3f}")


def _timed_call(runner: Runner) -> float:
    start = time.perf_counter()
    assert runner.run({"x": 1.0}, "1").value == 7
    return time.perf_counter() - start


def _runner(folder: Path, script: str, **options: Any) -> Runner:
    command = ["sh", "-c", script, "{{x}}"]
    program = command_program(command, folder=folder, inputs=["x"], constants={}, **options)
    return Runner(Simulator(program, keep="none"))


def _vast_workbook(path: Path) -> None:
    path.write_bytes(b"PK\3\4")
    os.truncate(path, 3 * 10**9)


def _packed_zeros(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book, book.open("a.xml", "w") as part:
        part.writelines([bytes(10**6)] * 1000)


def _two_cells(path: Path, corner: str) -> None:
    book = openpyxl.Workbook()
    book.worksheets[0]["A1"], book.worksheets[0][corner] = "x", 1
    book.save(path)


def _read_output(path: Path, keys: dict[str, Any]) -> float | str | None:
    runner = _runner(path.parent, f"ln -s {path} out", sources=[Source.checked("out", **keys)])
    with contextlib.closing(runner):
        execution = runner.run({"x": 1.0}, "1")
    return execution.error or execution.value


def _read_workbook(path: Path) -> object:
    try:
        return read_sheet(path, [Column("x")]).columns
    except InputError as error:
        return str(error)


def _afresh(*job: Any) -> tuple[object, float, int]:
    """Its result, its CPU seconds with its children's, and the MB of the largest process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measured, *job).result()


def _measured(function: Callable[..., object], *arguments: object) -> tuple[object, float, int]:
    resource.setrlimit(resource.RLIMIT_AS, (_CAP, _CAP))
    start = time.process_time()
    found = function(*arguments)
    own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    seconds = time.process_time() - start + sum(children[:2])
    return found, seconds, max(own.ru_maxrss, children.ru_maxrss) // 1000


if __name__ == "__main__":
    multiprocessing.forkserver.ensure_running()  # Now, since a child inherits its peak memory.
    run_parts(__doc__, series, refusals, mesh)
