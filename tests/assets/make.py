"""Stores a small study of each kind, in the format of whichever mrm-dist this Python has.

    python tests/assets/make.py

FORMAT-KIND.db is the study, and FORMAT-KIND.csv its export by the same code. One that exists is
left alone: it stands for what users have on their disks. conditional/0002.db is the study of
defects in tests/analysis/test_guarantees.py, as release 0dc5366 stored it.
"""

import math
import multiprocessing
import os
import shutil
import socket
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy import stats

from mrm_dist import ContradictionError, Study
from mrm_dist.cli import main
from mrm_dist.store.schema import FORMAT

ASSETS = Path(__file__).absolute().parent
CALLS = 30

MARGIN = """
inputs.R = { distribution = "normal", mean = 5, std = 1, effect = "increases" }
inputs.S = { distribution = "normal", mean = 2, std = 1, effect = "decreases" }
"""
FLOOD = """
constants = { Zm = 55.0, Zv = 50.0 }
failure = { when = ">=", threshold = 55.5 }
[inputs.Q]
distribution = "scipy:gumbel_r"
loc = 1013
scale = 558
truncate = [10, 10000]
effect = "increases"
[inputs.Ks]
distribution = "scipy:norm"
loc = 27.8
scale = 3
truncate = [0, inf]
effect = "decreases"
"""
CORRELATED = """
inputs.R = { distribution = "lognormal", mean = 5, std = 1, effect = "increases" }
inputs.S = { distribution = "lognormal", mean = 2, std = 0.8, effect = "decreases" }
correlation = [{ between = ["R", "S"], rho = -0.4 }]
"""
DISCRETE = MARGIN.replace(
    '"normal", mean = 5, std = 1', '"discrete", values = [3, 4, 6], probabilities = [0.1, 0.3, 0.6]'
)
OUTPUTS = f"""{MARGIN}
outputs.margin = {{ fails_below = 0, unit = "kN" }}
outputs.load = {{ fails_above = 4.5, effects = {{ R = "none", S = "increases" }} }}
"""
SEEDED = f'{MARGIN}inputs.rng = {{ distribution = "seed" }}\n'
CURVE = f'{MARGIN}parameters.extra = {{ range = [0, 2], effect = "increases" }}\n'
DESIGN = f'{CURVE}design = {{ minimise = "extra", probability = 2e-3 }}\n'
UNIFORM = 'study.strategy = "uniform"\n'

MARGIN_P = stats.norm.cdf(-3 / math.sqrt(2))
FLOOD_P = 0.0027315999320050187
DISCRETE_P = np.dot([0.1, 0.3, 0.6], stats.norm(2).sf([3, 4, 6]))
OUTPUTS_P = 1 - stats.multivariate_normal([-3, 2], [[2, 1], [1, 1]]).cdf([0, 4.5])
_R, _S = math.log1p(0.2**2), math.log1p(0.4**2)  # the variances of the logarithms
CORRELATED_P = stats.norm.sf(
    (math.log(5 / 2) + (_S - _R) / 2) / math.sqrt(_R + _S + 0.8 * math.sqrt(_R * _S))
)


def margin(R, S):
    return R - S


def noisy(R, S):
    return R - S + 0.5 * math.sin(8 * S)


def stochastic(R, S, rng):
    return R - S + np.random.default_rng(rng).normal(0, 0.5)


def strengthened(R, S, extra):
    return R + extra - S


def water_level(Q, Ks, Zm, Zv):
    return Zv + (Q / (300 * Ks * math.sqrt((Zm - Zv) / 5000))) ** 0.6


def margin_and_load(R, S):
    return {"margin": R - S, "load": S}


def run(study, simulator, calls=CALLS):
    with suppress(ContradictionError):
        study.run(simulator, calls)


def import_rows(study, simulator):
    points = np.random.default_rng(1).normal([4, 3], 1, (CALLS, 2))
    rows = np.column_stack([points, simulator(*points.T)])
    np.savetxt("runs.csv", rows, delimiter=",", header="R,S,value", comments="")
    study.import_csv("runs.csv")


def run_with_errors(study, simulator, on_error="unknown"):
    calls = count(1)

    def unreliable(**point):
        """An exception would store the paths of its traceback."""
        value = simulator(**point)
        if next(calls) % 4 == 0 and (on_error == "unknown" or value <= 0):
            return math.nan
        return value

    study.run(unreliable, CALLS, on_error=on_error)


def run_and_die(study, simulator):
    """It leaves a run with no ending, and several calls that were handed out."""
    calls = count(1)

    def fatal(**point):
        return os._exit(1) if next(calls) > CALLS else simulator(**point)

    child = multiprocessing.get_context("fork").Process(target=study.run, args=(fatal, 2 * CALLS))
    child.start()
    child.join()
    for _ in range(4):
        study.ask()


@dataclass(frozen=True)
class Kind:
    tables: str
    p: float = MARGIN_P
    simulator: Callable = margin
    fill: Callable = run
    since: str = "0001"  # the first format that can hold it

    def write(self, folder):
        (folder / "study.toml").write_text(f"study.seed = 1\n{self.tables}")
        return folder / "study.toml"


KINDS = {
    "guided": Kind(FLOOD, FLOOD_P, water_level),
    "uniform": Kind(UNIFORM + FLOOD, FLOOD_P, water_level),
    "correlated-guided": Kind(CORRELATED, CORRELATED_P),
    "correlated-uniform": Kind(UNIFORM + CORRELATED, CORRELATED_P),
    "discrete": Kind(DISCRETE, DISCRETE_P),
    "imported": Kind(MARGIN, fill=import_rows),
    "errors": Kind(MARGIN, fill=run_with_errors),
    "assumed": Kind(MARGIN, fill=partial(run_with_errors, on_error="failure")),
    "interrupted": Kind(MARGIN, fill=run_and_die),
    "contradicted": Kind(MARGIN.replace("decreases", "increases")),
    "tolerance": Kind(f"study.tolerance = 1\n{MARGIN}", 0.019767, noisy, partial(run, calls=60)),
    "outputs": Kind(OUTPUTS, OUTPUTS_P, margin_and_load, since="0002"),
    "unknown": Kind(MARGIN.replace("decreases", "unknown"), since="0002"),
    "level": Kind(f"failure.probability = {MARGIN_P}\n{MARGIN}", since="0002"),
}
# These have no bounds, or no single p, and so have tests of their own.
OTHERS = {
    "seed": Kind(SEEDED, stats.norm.cdf(-2), stochastic, since="0003"),
    "curve": Kind(CURVE, simulator=strengthened, since="0003"),
    "design": Kind(DESIGN, simulator=strengthened, since="0003"),
}


def make(kind, asset):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        kind.fill(Study.load(kind.write(Path())), kind.simulator)
        export = CliRunner().invoke(main, ["export", "study.db"], catch_exceptions=False)
        asset.with_suffix(".csv").write_text(export.stdout)
        shutil.copyfile("study.db", asset)
        os.chdir(ASSETS)


if __name__ == "__main__":
    socket.gethostname = lambda: "node1"
    os.environ["MRM_LEASE_SECONDS"] = "1"  # so that a test need not wait for a dead coordinator
    for name, kind in (KINDS | OTHERS).items():
        asset = ASSETS / f"{FORMAT}-{name}.db"
        if kind.since <= FORMAT and not asset.exists():
            make(kind, asset)
