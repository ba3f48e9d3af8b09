"""What a worker adds to a simulator's own time: python -m benchmarks.overhead

Each round runs a trivial simulator bare and then through a `Runner`, so that both meet the same
load. The overhead is the difference in wall time, round by round. It then measures how the cost
of a template grows with its size.
"""

import argparse
import contextlib
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from mrm_dist.simulator import Program, Runner, Simulator, Source, command_program, python_program

VALUES = {"a": 1.234567890123456e-05, "b": 27.8, "c": 55.0, "d": 50.0}
MODEL = "def g(a, b, c, d):\n    return a + b + c + d\n"
DECK = "* a line of the mesh\n" * 1000 + "{{a}} {{b:12.5e}} {{c}}\ng = {{d}}\n"
COMMAND = ["cat", "deck"]
TEMPLATE_LINES = {
    "one placeholder": "1001, 0.1250000, 0.2500000, 0.3750000, 0.5000000\n",
    "one on every line": "1001, 0.1250000, 0.2500000, 0.3750000, {{a:9.2e}}\n",
}


def milliseconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - start)


def compare(
    program: Program, bare: Callable[[], object], folder: Path, rounds: int
) -> tuple[float, float, list[float]]:
    """The first call's time, the median bare time, and each round's overhead."""
    with contextlib.closing(Runner(Simulator(program, runs=folder / "runs"))) as runner:

        def through_runner() -> None:
            if error := runner.run(VALUES, "1").error:
                raise SystemExit(error)

        first = milliseconds(through_runner)
        pairs = [(milliseconds(bare), milliseconds(through_runner)) for _ in range(rounds)]
    return first, statistics.median(own for own, _ in pairs), [full - own for own, full in pairs]


def template_costs(folder: Path, line: str, megabytes: int) -> tuple[float, float, float]:
    """The milliseconds to load a template and to make a call, and the peak memory over its size."""
    (folder / "large").write_text(line * (megabytes * 10**6 // len(line)) + "{{a}}")

    def load() -> Program:
        return command_program(
            ["echo", "1"], templates=["large"], folder=folder, inputs=["a"], constants={}
        )

    with contextlib.closing(Runner(Simulator(load(), runs=folder / "runs"))) as runner:
        call = min(milliseconds(lambda: runner.run(VALUES, "1")) for _ in range(3))
    tracemalloc.start()
    with contextlib.closing(Runner(Simulator(load(), runs=folder / "runs"))) as runner:
        runner.run(VALUES, "1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(milliseconds(load) for _ in range(3)), call, peak / (megabytes * 10**6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODEL)
        (folder / "deck").write_text(DECK)
        function = python_program("model.py:g", folder, list(VALUES))
        command = command_program(
            COMMAND,
            templates=["deck"],
            sources=[Source.checked(None, r"g = (\S+)")],
            folder=folder,
            inputs=list(VALUES),
            constants={},
        )

        def run_bare() -> None:
            subprocess.run(COMMAND, cwd=folder, stdout=subprocess.DEVNULL, check=True)

        cases = [
            ("Python function", function, lambda: sum(VALUES.values()), 2),
            ("template and command", command, run_bare, 10),
        ]
        print(f"{'ms':22}{'first call':>12}{'bare':>8}{'added':>8}{'added, p95':>12}{'aim':>6}")
        for title, program, bare, aim in cases:
            first, own, added = compare(program, bare, folder, rounds)
            median, p95 = statistics.median(added), statistics.quantiles(added, n=20)[-1]
            print(f"{title:22}{first:12.0f}{own:8.2f}{median:8.2f}{p95:12.2f}{aim:6}")
        print(f"\n{'template':22}{'MB':>4}{'load, ms':>10}{'call, ms':>10}{'memory / size':>15}")
        for title, line in TEMPLATE_LINES.items():
            for megabytes in (5, 50):
                load, call, memory = template_costs(folder, line, megabytes)
                print(f"{title:22}{megabytes:4}{load:10.0f}{call:10.0f}{memory:15.2f}")


if __name__ == "__main__":
    main()
