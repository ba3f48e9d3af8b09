"""The ngspice and CalculiX examples, against their closed forms."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from mrm_dist.simulator import Runner, Simulator
from mrm_dist.studyfile.file import read_study_file

WORKERS = Path(__file__).parents[1] / "workers"
CALLS = 60


def reset_delay(R, C, Vdd, Vth):
    return R * C * np.log(Vdd / (Vdd - Vth))


def tip_deflection(load, E, width, height):
    return 4 * load * 2000**3 / (E * width * height**3) * (1 + (height / 2000) ** 2 / 2)


def lognormal_product(*tables):
    variances = np.array([np.log1p((table["std"] / table["mean"]) ** 2) for table in tables])
    median = np.prod([table["mean"] for table in tables] / np.exp(variances / 2))
    return stats.lognorm(np.sqrt(variances.sum()), scale=median)


def reset_probability(inputs, threshold):
    supply, trip = inputs["Vdd"], inputs["Vth"]
    Vdd = np.linspace(supply["low"], supply["high"], 201)[:, None]
    Vth = np.linspace(trip["low"], trip["high"], 201)
    density = np.interp(Vth, [trip["low"], trip["mode"], trip["high"]], [0, 2 / np.ptp(Vth), 0])
    RC = lognormal_product(inputs["R"], inputs["C"])
    fails = RC.cdf(threshold / reset_delay(1, 1, Vdd, Vth))
    return integrate.simpson(integrate.simpson(fails * density, x=Vth), x=Vdd[:, 0]) / np.ptp(Vdd)


def beam_probability(inputs, threshold):
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    stiffness, height = (
        law.median() * np.exp(law.args[0] * nodes)
        for law in (
            lognormal_product(inputs["E"], inputs["width"]),
            lognormal_product(inputs["height"]),
        )
    )
    load = stats.gumbel_r(inputs["load"]["loc"], inputs["load"]["scale"])
    fails = load.sf(threshold / tip_deflection(1, stiffness[:, None], 1, height)) / load.sf(0)
    return weights @ fails @ weights / (2 * np.pi)


PROBABILITY = {"ngspice": reset_probability, "calculix": beam_probability}


def read_study(example):
    return tomllib.loads((WORKERS / example / "study.toml").read_text())


def stated_p(example):
    return float(re.search(r"\bp = (\S+)", (WORKERS / example / "study.toml").read_text())[1])


def require_solver(example):
    program = read_study(example)["simulator"]["command"][0]
    if shutil.which(program) is None:
        give_up = pytest.fail if os.environ.get("MRM_REQUIRE_TOOLS") == "1" else pytest.skip
        give_up(f"{program} is not installed")


def simulate(example, values):
    require_solver(example)
    study = read_study(example)
    program = read_study_file(WORKERS / example / "study.toml").program()
    runner = Runner(Simulator(program, keep="none"))
    try:
        return runner.run(dict(zip(study["inputs"], values, strict=True)), "1")
    finally:
        runner.close()


def mrm(folder, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", "mrm_dist", *arguments], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("example", PROBABILITY)
def test_the_stated_probability_is_the_quadrature_of_the_closed_form(example):
    study = read_study(example)
    exact = PROBABILITY[example](study["inputs"], study["failure"]["threshold"])
    assert stated_p(example) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("example", "closed_form", "values"),
    [
        ("ngspice", reset_delay, (100e3, 100e-9, 5.0, 3.0)),
        ("ngspice", reset_delay, (85e3, 5.512345678901234e-8, 5.25, 2.8)),
        ("ngspice", reset_delay, (118e3, 175e-9, 4.75, 3.2)),
        ("calculix", tip_deflection, (1000.0, 210e3, 40.0, 80.0)),
        ("calculix", tip_deflection, (4000.0, 150e3, 33.0, 66.0)),
        # In full this load has 21 characters, and CalculiX would read its exponent as "e-0".
        ("calculix", tip_deflection, (1.234567890123456e-05, 280e3, 48.0, 96.0)),
    ],
)
def test_the_solver_agrees_with_the_closed_form(example, closed_form, values):
    assert simulate(example, values).value == pytest.approx(closed_form(*values), rel=1e-5)


@pytest.mark.parametrize(
    ("example", "values", "message"),
    [
        ("ngspice", (100e3, 100e-9, 2.0, 3.0), "out of interval"),
        ("calculix", (1000.0, -1.0, 40.0, 80.0), "the Young modulus should exceed 0.0"),
    ],
)
def test_an_error_carries_the_solvers_own_message(example, values, message):
    assert message in simulate(example, values).error


@pytest.mark.parametrize("example", PROBABILITY)
def test_the_bounds_of_a_run_contain_the_known_probability(example, tmp_path):
    require_solver(example)
    folder = tmp_path / example
    shutil.copytree(WORKERS / example, folder, ignore=shutil.ignore_patterns("*.db*", "*.runs"))
    mrm(folder, "run", "study.toml", "--calls", str(CALLS), "--workers", "2")
    status = json.loads(mrm(folder, "status", "study.toml", "--json"))
    assert (status["calls"], status["errors"]) == (CALLS, 0)
    assert 0 < status["lower"] <= stated_p(example) <= status["upper"] < 0.5
