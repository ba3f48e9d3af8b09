"""Problems of every kind with a known p: systems, partly monotone ones, and correlated ones.

A problem fails where its margin is at or below zero. Its effects have a character for each input:
+ raises the margin, - lowers it, and ? is unknown. Each p is in closed form, or is by quadrature or
importance sampling to 0.3% for `pert10` and to 0.03% for the rest.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

from benchmarks.problems import Reference
from mrm_dist import Input, Output, Problem

N = stats.norm
_EFFECTS = {"+": "increases", "-": "decreases", "?": "unknown"}


def lognormal(mean: float, std: float) -> Any:
    spread = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(spread, scale=mean / np.exp(spread**2 / 2))


def gumbel(mean: float, std: float) -> Any:
    scale = std * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _inputs(laws: Sequence[Any], effects: str) -> list[Input]:
    pairs = enumerate(zip(laws, effects, strict=True))
    return [Input(f"x{i}", law, _EFFECTS[effect]) for i, (law, effect) in pairs]


def case(
    laws: Sequence[Any], effects: str, margin: Callable[[Any], Any], p: float, **more: Any
) -> Reference:
    """`margin` takes the inputs as one array."""
    problem = Problem(_inputs(laws, effects), **more)
    return Reference(problem, lambda **x: float(margin(np.array([*x.values()], float))), p)


def normals(effects: str, margin: Callable[[Any], Any], p: float) -> Reference:
    return case([N()] * len(effects), effects, margin, p)


def plane(weights: Sequence[float], p: float) -> Reference:
    direction = np.array(weights) / np.linalg.norm(weights)
    index = N.isf(p)
    return normals("-" * len(direction), lambda x: index - direction @ x, p)


def _any(*chances: float) -> float:
    """Of independent events."""
    return float(-np.expm1(np.log1p(-np.array(chances)).sum()))


def _over(law: Any, chance: Callable[[float], float]) -> float:
    """The mean of a chance that is conditional on one input."""
    return integrate.quad(lambda z: N.pdf(z) * chance(law.isf(ndtr(-z))), -7, 9, epsrel=1e-9)[0]


def _index(x: Any, *axes: int) -> float:
    """A standard normal variable that rests on these inputs."""
    return x[list(axes)].sum() / len(axes) ** 0.5


# A series system: its laws, effects and p, and for each mode its inputs and its margin.
_PATHS = (0, 3, 7), (0, 4, 8), (1, 5, 8), (1, 6, 9), (2, 9)
_STOREY = N.ppf(0.98 ** (1 / 3))
_SERIES = {
    "chain8": (
        [lognormal(50, 5), *[stats.weibull_min(12, scale=100)] * 7],
        "-+++++++",
        0.00162777,
        [((0, k + 1), lambda x, k=k: (1 + k / 40) * x[1] - x[0]) for k in range(7)],
    ),
    "pert10": (
        [lognormal(mean, 0.3 * mean) for mean in (7, 7, 11, *[7] * 7)],
        "-" * 10,
        0.001074,
        [(path, lambda x: 38 - x.sum()) for path in _PATHS],
    ),
    "storeys21": (
        [N()] * 21,
        "-" * 21,
        0.02,
        [(range(k, k + 7), lambda x: _STOREY - x.sum() / 7**0.5) for k in (0, 7, 14)],
    ),
}


def _as_one_output(laws: Any, effects: str, p: float, modes: Any) -> Reference:
    return case(laws, effects, lambda x: min(margin(x[list(own)]) for own, margin in modes), p)


def _as_outputs(laws: Any, effects: str, p: float, modes: Any) -> Reference:
    outputs = [
        Output(
            f"g{k}",
            fails_below=0,
            effects={f"x{i}": "none" for i in range(len(laws)) if i not in own},
        )
        for k, (own, _) in enumerate(modes)
    ]

    def simulator(**inputs: float) -> dict[str, float]:
        x = np.array([*inputs.values()])
        return {f"g{k}": float(margin(x[list(own)])) for k, (own, margin) in enumerate(modes)}

    return Reference(Problem(_inputs(laws, effects), outputs=outputs), simulator, p)


def _any_cut(cuts: Sequence[list[int]], parts: int, q: float) -> float:
    """The chance that all the parts of some cut fail, if each part does with the chance q."""
    states = np.array([*product((False, True), repeat=parts)])
    down = np.any([states[:, cut].all(axis=1) for cut in cuts], axis=0)
    return float(np.where(states[down], q, 1 - q).prod(axis=1).sum())


_BRIDGE_CUTS = [0, 1], [3, 4], [0, 2, 4], [1, 2, 3]
_LADDER_CUTS = *_BRIDGE_CUTS, [6, 7], [3, 5, 7], [4, 5, 6], [0, 2, 5, 7], [1, 2, 5, 6]
_BAR = stats.weibull_min(8, scale=100)
_LOAD, _STRENGTH, _AREA = gumbel(100, 15), lognormal(25, 2.5), lognormal(9, 0.6)
_CAPACITY = lognormal(225, 225 * np.sqrt(1.01 * (1 + (0.6 / 9) ** 2) - 1))  # their product

SYSTEMS = {name: _as_one_output(*system) for name, system in _SERIES.items()} | {
    "cliff6": normals(
        "-" * 6, lambda x: 3.3 - _index(x, *range(5)) - 40 * max(x[5] - 3.2, 0), 0.00099941
    ),
    "two_of_five": normals(
        "-" * 5, lambda x: 2.3 - np.sort(x)[-2], stats.binom.sf(1, 5, ndtr(-2.3))
    ),
    "three_of_seven": case(
        [_BAR] * 7, "+" * 7, lambda x: np.sort(x)[2] - 66, stats.binom.sf(2, 7, _BAR.cdf(66))
    ),
    "bridge5": normals(
        "+" * 5,
        lambda x: 2 + min(x[cut].max() for cut in _BRIDGE_CUTS),
        _any_cut(_BRIDGE_CUTS, 5, ndtr(-2)),
    ),
    "units6": normals(
        "-" * 6,
        lambda x: min(1e6 * (3.2 - _index(x, 0, 1)), 1e-3 * (3.3 - _index(x, 2, 3, 4)), 3.4 - x[5]),
        _any(*ndtr([-3.2, -3.3, -3.4])),
    ),
    "jump5": normals(
        "-" * 5,
        lambda x: 3.2 - _index(x, 0, 1, 2) - 20 * (_index(x, 3, 4) > 3.1),
        _any(*ndtr([-3.2, -3.1])),
    ),
    "masked8": normals(
        "-" * 8,
        lambda x: min(3.1 - _index(x, 0, 1, 2, 3), 5 * (3.1 - _index(x, 4, 5, 6, 7))),
        _any(*ndtr([-3.1, -3.1])),
    ),
    "members7": case(
        [_LOAD, *[_STRENGTH, _AREA] * 3],
        "-" + "+" * 6,
        lambda x: (x[1::2] * x[2::2]).min() / x[0] - 1,
        _over(_LOAD, lambda load: 1 - _CAPACITY.sf(load) ** 3),
    ),
}
_PIPES = 2, 3, 4
_DEMANDS = [stats.gamma(6 * count).ppf(4e-4) for count in _PIPES]
_CHECKS = (N(420, 40), 2.2), (lognormal(0.05, 0.005), 2.7e-4), (stats.uniform(9e5, 3e5), 4800)

# These took no part in tuning.
HELD_OUT = {
    "four_of_eight": case(
        [_LOAD] * 8, "-" * 8, lambda x: 125 - np.sort(x)[-4], stats.binom.sf(3, 8, _LOAD.sf(125))
    ),
    "ladder8": normals(
        "+" * 8,
        lambda x: 2 + min(x[cut].max() for cut in _LADDER_CUTS),
        _any_cut(_LADDER_CUTS, 8, ndtr(-2)),
    ),
    "pipeline9": case(
        [stats.gamma(6)] * 9,
        "+" * 9,
        lambda x: (np.add.reduceat(x, [0, 2, 5]) - _DEMANDS).min(),
        _any(*[4e-4] * 3),
    ),
    "cliff10": normals(
        "-" * 10,
        lambda x: 3.1 - _index(x, *range(8)) - 30 * max(_index(x, 8, 9) - 3, 0),
        _over(N(), lambda z: ndtr(30 * max(z - 3, 0) - 3.1)),
    ),
    "checks4": case(
        [_LOAD, *(law for law, _ in _CHECKS)],
        "-+++",
        lambda x: (x[1:] - x[0] * np.array([unit for _, unit in _CHECKS])).min(),
        _over(_LOAD, lambda load: 1 - np.prod([law.sf(load * unit) for law, unit in _CHECKS])),
    ),
}
OUTPUTS = {f"{name}+": _as_outputs(*system) for name, system in _SERIES.items()}


def _truss(x: Any) -> float:
    """The midspan deflection of a 24 m Warren truss, by virtual work."""
    chords = x[4:] @ [36, 100, 140, 140, 100, 36] / (x[0] * x[2])
    diagonals = 8**0.5 * x[4:] @ [1, 3, 5, 5, 3, 1] / (x[1] * x[3])
    return 0.12 - chords - diagonals


def _oscillator(x: Any) -> float:
    mass, stiffness, (yielding, force, duration) = x[0], x[1] + x[2], x[3:]
    return 3 * yielding - abs(
        2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2)
    )


def _damped(x: Any) -> float:
    """The peak force in a secondary spring, on a primary oscillator under white noise."""
    masses, springs, dampings, (intensity, capacity) = x.reshape(4, 2)
    frequencies = primary, secondary = np.sqrt(springs / masses)
    frequency, damping = frequencies.mean(), dampings.mean()
    detuning = (primary - secondary) / frequency
    coupling = dampings.prod() * (4 * damping**2 + detuning**2) + masses[1] / masses[0] * damping**2
    response = dampings @ frequencies**3 * primary / (16 * secondary**3 * frequency**4 * coupling)
    return capacity - 3 * springs[1] * np.sqrt(np.pi * intensity * response)


SMOOTH = {
    "truss23": case(
        [
            *[lognormal(2.1e11, 2.1e10)] * 2,
            lognormal(2e-3, 2e-4),
            lognormal(1e-3, 1e-4),
            *[gumbel(5e4, 7.5e3)] * 6,
        ],
        "++++------",
        _truss,
        0.00151756,
    ),
    "oscillator": case(
        [N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), N(1, 0.2), N(1, 0.2)],
        "++++--",
        _oscillator,
        0.0285954,
    ),
    "circular_bar": case(
        [N(250, 25), N(70, 7)], "+-", lambda x: x[0] - 6.4 * x[1] / np.pi, 9.51684e-5
    ),
    "lognormal_sum100": case(
        [lognormal(1, 0.2)] * 100, "-" * 100, lambda x: 106 - x.sum(), 0.00173488
    ),
    "lin4": plane([1] * 4, 1e-2),
    "decay10": plane(0.6 ** np.arange(10), 1e-4),
    "decay20": plane(0.6 ** np.arange(20), 1e-3),
}

_DAMPED = (
    (1.5, 0.15),
    (0.01, 0.001),
    (1, 0.2),
    (0.01, 0.002),
    (0.05, 0.02),
    (0.02, 0.01),
    (100, 10),
    (15, 1.5),
)

# The RP problems are from TNO's reliability repository, as otbenchmark gives them.
PARTLY_MONOTONE = {
    "RP31": normals("?-", lambda x: 2 - x[1] + 256 * x[0] ** 4, 0.00322668),
    "RP53": case(
        [N(1.5, 1), N(2.5, 1)],
        "?-",
        lambda x: np.sin(2.5 * x[0]) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20,
        0.0313205,
    ),
    "RP89": normals("?-", lambda x: min(8 - x[0] ** 2, 6 - x[0] / 5) - x[1], 0.00547128),
    "parabola10": normals("-" + "?" * 9, lambda x: 3 - x[0] - 0.05 * x[1:] @ x[1:], 0.00645188),
    "damped_oscillator": case(
        [lognormal(*pair) for pair in _DAMPED], "????++-+", _damped, 0.00474262
    ),
}

NOT_MONOTONE = {
    "RP25": normals(
        "??", lambda x: max(x[0] ** 2 - 8 * x[1] + 16, 32 - 16 * x[0] + x[1]), 4.14856e-5
    ),
    "RP75": normals("??", lambda x: 3 - x.prod(), 0.00981930),
    "four_branch": normals(
        "??",
        lambda x: min(
            3 + 0.1 * (x[0] - x[1]) ** 2 - abs(_index(x, 0, 1)), 7 / 2**0.5 - abs(x[0] - x[1])
        ),
        0.00222280,
    ),
}

CORRELATED = {
    "log_ratio": case(
        [lognormal(1, 0.5)] * 2,
        "+-",
        lambda x: x[0] / x[1] - 0.4,
        0.0476241,
        correlation={("x0", "x1"): 0.324099},
    ),
    "calrel3": case(
        [lognormal(500, 100), lognormal(2000, 400), stats.uniform(5 - 0.75**0.5, 3**0.5)],
        "--+",
        lambda x: 1 - x[1] / (1000 * x[2]) - (x[0] / (200 * x[2])) ** 2,
        0.0343954,
        correlation={("x0", "x1"): 0.30414, ("x0", "x2"): 0.206717, ("x1", "x2"): 0.206717},
    ),
    "slope_c_phi": case(
        [lognormal(10, 3), lognormal(30, 3)],
        "++",
        lambda x: x[0] / (28.5 * 0.75**0.5) + 3**0.5 * np.tan(np.radians(x[1])) - 1.1,
        0.00194586,
        correlation={("x0", "x1"): -0.5},
    ),
}

GROUPS = {
    "systems": SYSTEMS,
    "held-out": HELD_OUT,
    "outputs": OUTPUTS,
    "smooth": SMOOTH,
    "partly": PARTLY_MONOTONE,
    "unordered": NOT_MONOTONE,
    "correlated": CORRELATED,
}
