"""A licence server that is down for 20 s, under three retries: python -m benchmarks.outage"""

import tempfile
from pathlib import Path
from typing import Any

from mrm_dist import Result, Study

_STUDY = """
study = {{ seed = 1, strategy = "uniform" }}
inputs.R = {{ distribution = "normal", mean = 5, std = 1, effect = "increases" }}
inputs.S = {{ distribution = "normal", mean = 2, std = 1, effect = "decreases" }}
simulator = {{ python = "licensed.py:g", retries = 3, retry_delay = "{delay}s" }}
stop = {{ calls = 30 }}
"""
_SIMULATOR = """
import time
def g(R, S):
    with open({log!r}, "a+") as log:
        print(time.time(), file=log)
        log.seek(0)
        times = log.read().split()
    if len(times) > {after} and time.time() < float(times[{after}]) + {seconds}:
        raise ConnectionError("the licence server is down")
    return R - S
"""


def run_through_outage(
    folder: Path, seconds: float, delay: float, after: int, **options: Any
) -> tuple[Result, int]:
    """The result, and the attempts made, of a study whose outage begins after so many."""
    log = folder / "attempts.log"
    (folder / "study.toml").write_text(_STUDY.format(delay=delay))
    (folder / "licensed.py").write_text(
        _SIMULATOR.format(log=str(log), after=after, seconds=seconds)
    )
    return Study.load(folder / "study.toml").run(**options), len(log.read_text().split())


def main() -> None:
    for after in 0, 14:
        with tempfile.TemporaryDirectory() as folder:
            result, attempts = run_through_outage(Path(folder), 20, 5, after, workers=4)
        print(f"After {after}: {result.calls} calls, {result.errors} errors, {attempts} attempts")


if __name__ == "__main__":
    main()
