"""What users' files cost at the limits and below: python -m benchmarks.limits [PART ...]"""

import contextlib
import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.parts import run_parts
from benchmarks.tables import header, row
from mrm_dist import Study
from mrm_dist.method.arrays import Floats
from mrm_dist.report import export
from mrm_dist.report.status import describe, read_status
from mrm_dist.simulator import Runner, Simulator
from mrm_dist.studyfile.file import read_study_file

_CAP = 2 * 10**9  # bytes of address space
_SCRATCH = tempfile.TemporaryDirectory()
_FOLDER = Path(_SCRATCH.name)


def _study(inputs: int, outputs: int = 0) -> str:
    """Lognormal inputs in correlated pairs, and outputs that rise with them all."""
    law = 'distribution = "lognormal"\nmean = 1\ncov = 0.1\neffect = "increases"\nunit = "kN"'
    tables = [f"[inputs.x{n}]\n{law}" for n in range(inputs)]
    tables += [f"[outputs.y{n}]\nfails_above = {1.2 * inputs}" for n in range(outputs)]
    tables += [
        f'[[correlation]]\nbetween = ["x{n - 1}", "x{n}"]\npearson = 0.3'
        for n in range(1, inputs, 2)
    ]
    return "\n".join([*tables, ""])


def refusals() -> None:
    """A command past each limit, under a cap of 2 GB. A valid file's time is the floor."""
    small, table = _study(2), "x0,x1,value\n"
    group = [f"x{n}" for n in range(1000)]
    cases = {
        "nothing (a valid study and one row)": (small, table + "1,1,2\n"),
        "a study file of 500 MB": (small + "#" * 500_000_000, table),
        "brackets 500,000 deep": (small + "x = " + "[" * 500_000, table),
        "a key of 450,000 parts": (small + "a." * 450_000 + "a = 1", table),
        "50,000 inputs": ("".join(f"[inputs.x{n}]\n" for n in range(50_000)), table),
        "1,001 whole inputs": (_study(1001), table),
        "25,000 outputs": (_study(2, 25_000), table),
        "150,000 cut sets": (
            _study(2, 1) + "[failure]\ncut_sets = [" + '[""],' * 150_000 + "]",
            "",
        ),
        "500,000 pairs": (_study(1000) + f"[[correlation]]\nrho = 0.1\nbetween = {group}", table),
        "a table of 120 MB": (small, table + "1,1,2\n" * 20_000_000),
        "16 million rows": (small, table + "1,1,2\n" * 16_000_000),
        "200,001 rows": (small, table + "1,1,2\n" * 200_001),
        "a line of 99 MB": (small, table + "1," * 49_500_000),
    }
    study, runs = _FOLDER / "refused.toml", _FOLDER / "refused.csv"
    header("past the limit", "exit status", "seconds", "CPU seconds", "message")
    for name, texts in cases.items():
        for path, text in zip((study, runs), texts, strict=True):
            path.write_text(text)
        _refusal(name, "import", study, runs)
        study.with_suffix(".db").unlink(missing_ok=True)
    os.truncate(runs, 3 * 10**9)
    users = {
        "a template of 3 GB": f'[simulator]\ncommand = ["true"]\ntemplates = ["{runs.name}"]',
        "a data file of 3 GB": f'[inputs.E]\ndistribution = "empirical"\nfile = "{runs.name}"',
    }
    for name, user in users.items():
        study.write_text(f"stop.calls = 9\n{small}{user}")
        _refusal(name, "run", study)


def _refusal(name: str, *arguments: str | Path) -> None:
    def clocks() -> Floats:
        return np.array([time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])])

    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (_CAP, _CAP))
    command, before = [sys.executable, "-m", "mrm_dist", *arguments], clocks()
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
    seconds = (f"{each:.1f}" for each in clocks() - before)
    row(name, done.returncode, *seconds, done.stderr.rpartition(f"{_FOLDER}/")[2].strip()[:80])


def growth() -> None:
    """100 inputs, 20 outputs and a 50 MB template, over a tenth of each. 100 rows are imported."""
    _costs("warm", 2, 2)
    small, large = _costs("small", 10, 2), _costs("large", 100, 20)
    header("step", "CPU seconds", "times the small", "peak MB", "times the small")
    for step, (seconds, peak) in large.items():
        ratios = np.divide(large[step], small[step])
        row(step, f"{seconds:.2f}", f"{ratios[0]:.1f}", f"{peak / 1e6:.1f}", f"{ratios[1]:.1f}")


def _costs(name: str, inputs: int, outputs: int) -> dict[str, tuple[float, int]]:
    (study := _FOLDER / f"{name}.toml").write_text(_study(inputs, outputs))
    points = np.random.default_rng(1).lognormal(0, 0.1, (100, inputs))
    table = np.column_stack([points, *[points.sum(axis=1)] * outputs])
    names = [*(f"x{n}" for n in range(inputs)), *(f"y{n}" for n in range(outputs))]
    np.savetxt(runs := _FOLDER / f"{name}.txt", table, header=" ".join(names))
    database = study.with_suffix(".db")

    def fresh_import() -> None:
        database.unlink(missing_ok=True)
        Study.load(study).import_csv(runs)

    steps = {
        "read the study file": lambda: read_study_file(study),
        "load the template, and make a call": _caller(name, inputs, outputs),
        "import": fresh_import,
        "status": lambda: describe(read_status(study)),
        "export": lambda: export.points(database),
    }
    return {step: _cost(action) for step, action in steps.items()}


def _caller(name: str, inputs: int, outputs: int) -> Callable[[], None]:
    """The solver prints its deck, which has half a megabyte for each input, and then results."""
    mesh = "1001, 0.1250000, 0.2500000, 0.3750000, 0.5000000\n" * 10_000
    with (_FOLDER / f"{name}.inp").open("w") as deck:
        deck.writelines(f"{mesh}{{{{x{n}}}}}\n" for n in range(inputs))
        deck.writelines(f"y{n} = 1\n" for n in range(outputs))
    text = re.sub(r"\[outputs\.(\w+)]", r"\g<0>\npattern = '\1 = (.+)'", _study(inputs, outputs))
    simulator = f'[simulator]\ncommand = ["cat", "{name}.inp"]\ntemplates = ["{name}.inp"]'
    (study := _FOLDER / f"{name}-solver.toml").write_text(text + simulator)
    file = read_study_file(study)

    def call() -> None:
        with contextlib.closing(Runner(Simulator(file.program()))) as runner:
            execution = runner.run(dict.fromkeys(file.problem.names, 1.0), "1")
        assert len(execution.values) == outputs, execution.error

    return call


def _cpu_seconds() -> float:
    """Of this process, and of those that it has waited for."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _cost(action: Callable[[], object]) -> tuple[float, int]:
    """Tracing memory is slow, so it has a turn of its own."""
    start = _cpu_seconds()
    action()
    seconds = _cpu_seconds() - start
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def choosing() -> None:
    """The guided strategy's own time over its first 20 calls, as inputs or outputs multiply."""
    header("inputs", "outputs", "CPU seconds a call", "peak resident MB")
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for size in (10, 2), (100, 2), (10, 20), (100, 20):
            seconds, peak = pool.submit(_choosing_afresh, *size).result()
            row(*size, f"{seconds:.2f}", peak)


def _choosing_afresh(inputs: int, outputs: int) -> tuple[float, int]:
    _choosing(4, 2)  # Numba compiles, or reads its cache.
    return _choosing(inputs, outputs), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000


def _choosing(inputs: int, outputs: int, calls: int = 20) -> float:
    (study := _FOLDER / "choosing.toml").write_text(_study(inputs, outputs))
    problem, start = read_study_file(study).problem, time.process_time()
    names = problem.output_names
    Study(problem, seed=1).run(lambda **x: dict.fromkeys(names, sum(x.values())), calls)
    return (time.process_time() - start) / calls


if __name__ == "__main__":
    run_parts(__doc__, refusals, growth, choosing)
