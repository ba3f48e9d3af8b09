"""The examples on ngspice, CalculiX and EPANET, against their closed forms."""

import contextlib
import importlib.util
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from mrm_dist import Study
from mrm_dist.simulator import Runner, Simulator, Source, command_program
from mrm_dist.studyfile.file import read_study_file
from tests.support import mrm, require, status, unavailable

WORKERS = Path(__file__).parents[1] / "workers"
CALLS = 24


def reset_delay(R, C, Vdd, Vth):
    return R * C * np.log(Vdd / (Vdd - Vth))


def overshoot(V, R, L, C):
    damping = R * np.sqrt(C / L) / 2
    return V * (1 + np.exp(-np.pi * damping / np.sqrt(1 - damping**2)))


def tip_deflection(load, E, width, height):
    return 4 * load * 2000**3 / (E * width * height**3) * (1 + (height / 2000) ** 2 / 2)


def timer(R, C, Vdd):
    return {"delay": reset_delay(R, C, Vdd, 3), "current": Vdd / R}


def water_supply(level, roughness, hill_demand, harbour_demand):
    def resistance(length, diameter):
        """Hazen and Williams's, with the constant in feet and the conversions that EPANET uses."""
        return 4.727 * length / (28.317 * roughness) ** 1.852 / (diameter / 304.8) ** 4.871

    mains = sum(resistance(*pipe) ** (-1 / 1.852) for pipe in [(2000, 200), (2400, 250)])
    fork = level - ((hill_demand + harbour_demand) / mains) ** 1.852
    return {
        "hill_pressure": fork - resistance(800, 200) * hill_demand**1.852 - 39,
        "harbour_pressure": fork - resistance(1800, 200) * harbour_demand**1.852 - 10,
        "velocity": harbour_demand / 1000 / (np.pi * 0.1**2),
    }


def lognormal_product(*tables):
    variances = np.array([np.log1p((table["std"] / table["mean"]) ** 2) for table in tables])
    median = np.prod([table["mean"] for table in tables] / np.exp(variances / 2))
    return stats.lognorm(np.sqrt(variances.sum()), scale=median)


def reset_probability(study):
    inputs, threshold = study["inputs"], study["failure"]["threshold"]
    supply, trip = inputs["Vdd"], inputs["Vth"]
    Vdd = np.linspace(supply["low"], supply["high"], 201)[:, None]
    Vth = np.linspace(trip["low"], trip["high"], 201)
    density = np.interp(Vth, [trip["low"], trip["mode"], trip["high"]], [0, 2 / np.ptp(Vth), 0])
    RC = lognormal_product(inputs["R"], inputs["C"])
    fails = RC.cdf(threshold / reset_delay(1, 1, Vdd, Vth))
    return integrate.simpson(integrate.simpson(fails * density, x=Vth), x=Vdd[:, 0]) / np.ptp(Vdd)


def overshoot_probability(study):
    inputs, supply = study["inputs"], study["inputs"]["V"]
    R, L, C = (lognormal_product(inputs[name]) for name in "RLC")
    spread = np.linalg.norm([R.args[0], L.args[0] / 2, C.args[0] / 2])
    damping = stats.lognorm(spread, scale=R.median() * np.sqrt(C.median() / L.median()) / 2)
    V = np.linspace(supply["low"], supply["high"], 201)
    decrement = -np.log(study["failure"]["threshold"] / V - 1)
    return integrate.simpson(damping.cdf(decrement / np.hypot(np.pi, decrement)), x=V) / np.ptp(V)


def beam_probability(study):
    inputs, threshold = study["inputs"], study["failure"]["threshold"]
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


def above(table, least, nodes=60):
    """Gauss-Legendre points and weights for a lognormal input, from the score `least` upward."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    scores, law = least + (points + 1) / 2 * (7 - least), lognormal_product(table)
    weights = weights * (7 - least) / 2 * stats.norm.pdf(scores)
    return law.median() * np.exp(law.args[0] * scores), weights


def timer_probability(study):
    inputs, delay = study["inputs"], study["outputs"]["delay"]
    Vdd = np.linspace(inputs["Vdd"]["low"], inputs["Vdd"]["high"], 201)[:, None]
    least = lognormal_product(inputs["R"]).cdf(Vdd / study["outputs"]["current"]["fails_above"])
    R, weights = above(inputs["R"], stats.norm.ppf(least))
    low, high = (
        lognormal_product(inputs["C"]).cdf(delay[key] / timer(R, 1, Vdd)["delay"])
        for key in ("fails_below", "fails_above")
    )
    return 1 - integrate.simpson(((high - low) * weights).sum(axis=1), x=Vdd[:, 0]) / np.ptp(Vdd)


def supply_probability(study):
    inputs, outputs = study["inputs"], study["outputs"]
    law = lognormal_product(inputs["harbour_demand"])
    fastest = outputs["velocity"]["fails_above"] / water_supply(0, 1, 0, 1)["velocity"]
    # A lognormal is its own mirror image about its median.
    mirrored, weights = above(inputs["harbour_demand"], -stats.norm.ppf(law.cdf(fastest)), 120)
    (roughness, first), (hill, second) = (
        above(inputs[n], -7, 120) for n in ("roughness", "hill_demand")
    )
    drops = water_supply(0, *np.ix_(roughness, hill, law.median() ** 2 / mirrored))
    needed = [outputs[name]["fails_below"] - drops[name] for name in drops if name != "velocity"]
    fails = stats.norm(inputs["level"]["mean"], inputs["level"]["std"]).cdf(np.maximum(*needed))
    return law.sf(fastest) + fails @ weights @ second @ first


PROBABILITY = {
    "ngspice": reset_probability,
    "overshoot": overshoot_probability,
    "calculix": beam_probability,
    "system": timer_probability,
    "epanet": supply_probability,
}


def read_study(example):
    return tomllib.loads((WORKERS / example / "study.toml").read_text())


def stated_p(example):
    return float(re.search(r"\bp = (\S+)", (WORKERS / example / "study.toml").read_text())[1])


def require_solver(example):
    if command := read_study(example)["simulator"].get("command"):
        require(command[0])
    elif importlib.util.find_spec("epanet") is None:
        unavailable("needs owa-epanet")


def simulate(example, values):
    require_solver(example)
    study = read_study(example)
    program = read_study_file(WORKERS / example / "study.toml").program()
    runner = Runner(Simulator(program, keep="none"))
    try:
        return runner.run(dict(zip(study["inputs"], values, strict=True)), "1")
    finally:
        runner.close()


@pytest.mark.parametrize("example", PROBABILITY)
def test_the_stated_probability_is_the_quadrature_of_the_closed_form(example):
    exact = PROBABILITY[example](read_study(example))
    assert stated_p(example) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("example", "closed_form", "values"),
    [
        ("ngspice", reset_delay, (100e3, 100e-9, 5.0, 3.0)),
        ("ngspice", reset_delay, (85e3, 5.512345678901234e-8, 5.25, 2.8)),
        ("ngspice", reset_delay, (118e3, 175e-9, 4.75, 3.2)),
        ("overshoot", overshoot, (12.5, 0.6, 12e-6, 8e-6)),
        ("system", timer, (85e3, 175e-9, 5.25)),
        ("epanet", water_supply, (80.0, 110.0, 20.0, 40.0)),
        ("epanet", water_supply, (76.0, 80.0, 35.0, 70.0)),
        ("calculix", tip_deflection, (1000.0, 210e3, 40.0, 80.0)),
        ("calculix", tip_deflection, (4000.0, 150e3, 33.0, 66.0)),
        # In full this load has 21 characters, and CalculiX would read its exponent as "e-0".
        ("calculix", tip_deflection, (1.234567890123456e-05, 280e3, 48.0, 96.0)),
    ],
)
def test_the_solver_agrees_with_the_closed_form(example, closed_form, values):
    execution, expected = simulate(example, values), closed_form(*values)
    expected = expected if isinstance(expected, dict) else {"value": expected}
    assert execution.values == pytest.approx(expected, rel=1e-5)
    assert execution.warnings() == {}


@pytest.mark.parametrize(
    ("example", "values", "message"),
    [
        ("ngspice", (100e3, 100e-9, 2.0, 3.0), "out of interval"),
        ("calculix", (1000.0, -1.0, 40.0, 80.0), "the Young modulus should exceed 0.0"),
    ],
)
def test_an_error_carries_the_solvers_own_message(example, values, message):
    assert message in simulate(example, values).error


def test_ngspice_needs_no_wrapper_where_it_exits_with_1_after_a_good_run(tmp_path):
    require("ngspice")
    (tmp_path / "deck").write_text(
        "Ohm\nV1 a 0 1\nR1 a 0 {{R}}\n.control\nop\nprint i(V1)\n.endc\n"
    )
    program = command_program(
        ["ngspice", "-b", "deck"],
        templates=["deck"],
        sources=[Source.checked(None, r"i\(v1\) = (\S+)")],
        exit_codes=[0, 1],
        folder=tmp_path,
        inputs=["R"],
        constants={},
    )
    with contextlib.closing(Runner(Simulator(program))) as runner:
        execution = runner.run({"R": 2.0}, "1")
    assert (execution.values, execution.exit_status) == ({"value": -0.5}, 1)


@pytest.mark.parametrize("example", PROBABILITY)
def test_the_bounds_of_a_run_contain_the_known_probability(example, tmp_path):
    require_solver(example)
    folder = tmp_path / example
    shutil.copytree(WORKERS / example, folder, ignore=shutil.ignore_patterns("*.db*", "*.runs"))
    study = folder / "study.toml"
    assert mrm("run", study, "--calls", CALLS, "--workers", 2).exit_code == 0
    found = status(study)
    assert (found["calls"], found["errors"]) == (CALLS, 0)
    assert 0 < found["lower"] <= stated_p(example) <= found["upper"] < 0.5


def run_example(example, solver):
    require(solver)
    file = read_study_file(WORKERS / example / "study.toml")
    with contextlib.closing(Runner(Simulator(file.program()))) as runner:
        return Study(file.problem, seed=1).run(lambda **x: runner.run(x, "1").values["value"], 20)


def test_the_curve_of_the_cantilever_is_the_stated_lognormal():
    result = run_example("curve", "ccx")
    assert result.lognormal.median == pytest.approx(2144, rel=0.005)
    assert result.lognormal.log_std == pytest.approx(0.0923, rel=0.05)


def test_the_cheapest_timer_costs_what_is_stated():
    assert run_example("design", "ngspice").design.cost == pytest.approx(416.1, rel=0.02)
