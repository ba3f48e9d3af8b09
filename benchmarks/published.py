"""Other people's problems, each declared with the effects that it truly has.

The RP problems are from TNO's reliability repository; they, `R-S` and `axial_beam` are as
otbenchmark 0.2.1 gives them. The rest are as in UQTestFuns 0.7.0, which credits the sources named
below. The published values of p have three digits at best, so each was integrated again: in closed
form or by quadrature for up to three inputs, and otherwise by conditional sampling to 0.02%.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from benchmarks import catalogue
from benchmarks.catalogue import N, case, gumbel, lognormal, normals


def _shaft(x: Any) -> float:
    strength, diameter, force, span, torque = x
    return strength - 32 / (np.pi * diameter**3) * np.hypot(force * span / 4, torque)


def _rp38(x: Any) -> float:
    a, b, c, d, e, f, g = x
    return 155900 - a * (b / c) ** 3 / 2 * (1 / e + 4 * (d - f * g**2) / (d * (d + f + 2 * f * g)))


def _rp55(x: Any) -> float:
    gap = abs(x[0] - x[1])
    return min(0.2 + 0.6 * gap**4 - gap / 2**0.5, 5 / 2**0.5 - 2.2 - gap)


def _rp57(x: Any) -> float:
    a, b = x
    return min(max(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def _rp60(x: Any) -> float:
    main, bars, load = x[0], x[1:4], x[4]
    return min(main - load, max(bars.min() - load / 2, bars[2] - load, bars[:2].min() - load))


def _rp91(x: Any) -> float:
    """Without the first of its three modes, which is never the least."""
    thickness, _, a, b, shear = x
    return 84000 * thickness / max(np.sqrt(a**2 + b**2 - a * b + 3 * shear**2), abs(b)) - 1


def _rp110(x: Any) -> float:
    return min(0.85 - x[0] / 10, 4 - x[0], max(2.3 - x[1], 0.5 - x[1] / 10))


def _pipe(x: Any) -> float:
    return 4 * 0.03377 * 0.3377**2 * x[0] * (np.cos(x[1] / 2) - np.sin(x[1]) / 2) - 3


_RP8 = [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)]
_RP14 = [stats.uniform(70, 10), N(39, 0.1), gumbel(1500, 350), N(400, 0.1), N(250e3, 35e3)]
_RP38 = [N(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)]
_RP60 = [*(lognormal(mean, mean / 10) for mean in (2200, 2100, 2300, 2000)), lognormal(1200, 480)]
_RP91 = [N(0.07433, 0.005), N(0.1, 0.01), N(13, 60), N(4751, 48), N(-684, 11)]

# No constant of the method was set by these, though the first 20 were tried in its development.
UNTUNED = {
    "RP8": case(_RP8, "++++--", lambda x: x @ [1, 2, 2, 1, -5, -5], 0.000789879),
    "RP14": case(_RP14, "++---", _shaft, 0.000772852),
    "RP22": normals("??", lambda x: 2.5 - x.sum() / 2**0.5 + (x[0] - x[1]) ** 2 / 10, 0.00420731),
    "RP24": case(
        [N(10, 3)] * 2,
        "??",
        lambda x: 2.5 - 0.2357 * (x[0] - x[1]) + 0.00463 * (x.sum() - 20) ** 4,
        0.00285995,
    ),
    "RP28": case(
        [N(78064, 11710), N(0.0104, 0.00156)], "++", lambda x: x.prod() - 146.14, 1.45329e-7
    ),
    "RP33": normals("---", lambda x: min(27**0.5 - x.sum(), 3 - x[2]), 0.0025756),
    "RP35": normals(
        "??",
        lambda x: min(2 - x[1] + np.exp(-(x[0] ** 2) / 10) + (x[0] / 5) ** 4, 4.5 - x.prod()),
        0.00347895,
    ),
    "RP38": case(_RP38, "--+++++", _rp38, 0.00805041),
    "RP54": case(
        [stats.expon()] * 20, "+" * 20, lambda x: x.sum() - 8.951, stats.gamma(20).cdf(8.951)
    ),
    "RP55": case([stats.uniform(-1, 2)] * 2, "??", _rp55, 0.560014),
    "RP57": normals("??", _rp57, 0.0282375),
    "RP60": case(_RP60, "++++-", _rp60, 0.0448397),
    "RP63": normals("-" + "?" * 99, lambda x: x[1:] @ x[1:] / 10 - 4.5 - x[0], 0.000376944),
    "RP77": case(
        [N(10, 0.5), N(), N(4, 1)],
        "+-?",
        lambda x: x[0] - x[1] - x[2] if x[2] <= 5 else x[2] - x[1],
        2.69084e-7,
    ),
    "RP91": case(_RP91, "+++-+", _rp91, 0.000700254),
    "RP107": catalogue.plane([1] * 10, ndtr(-5)),
    "RP110": normals("--", _rp110, 1 - ndtr(4) * ndtr(5)),
    "RP111": normals("??", lambda x: 12.5 - abs(x.prod()), 8.03509e-7),
    "R-S": case([N(4, 1), N(2, 1)], "+-", lambda x: x[0] - x[1], ndtr(-(2**0.5))),
    "axial_beam": case(
        [lognormal(300, 30), N(75e3, 5e3)], "+-", lambda x: x[0] - x[1] / (100 * np.pi), 0.0291982
    ),
    # Rajashekhar and Ellingwood (1993)
    "cantilever": case(
        [N(1000, 200), N(250, 37.5)],
        "-+",
        lambda x: 6000 / 325 - 1.5 * 6000**4 / 26e9 * x[0] / x[1] ** 3,
        0.00951381,
    ),
    # Echard et al. (2013)
    "gayton_hat": normals(
        "?-", lambda x: (x[0] - 2) ** 2 / 2 - 1.5 * (x[1] - 5) ** 3 - 3, 2.87454e-5
    ),
    # Li et al. (2018)
    "hyper_sphere": case([N(0.5, 0.2)] * 2, "--", lambda x: 1 - (x**3).sum(), 0.0335612),
    # Verma et al. (2015)
    "pipe_crack": case([N(301.079, 14.78), N(0.503, 0.049)], "+-", _pipe, 0.0341991),
    # Waarts (2000)
    "quadratic": case([N(11, 1), N(1.5, 0.5)], "+-", lambda x: x[0] - x[1] ** 2, 0.000265899),
}

_KNOWN = {name: one for group in catalogue.GROUPS.values() for name, one in group.items()}
_TUNED = (
    "RP25 RP31 RP53 RP75 RP89 four_branch oscillator damped_oscillator circular_bar truss23 "
    "parabola10 log_ratio calrel3"
)
PUBLISHED = UNTUNED | {name: _KNOWN[name] for name in _TUNED.split()}
