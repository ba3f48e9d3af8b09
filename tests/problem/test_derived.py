"""Mixtures, kernel densities and SciPy's newer distributions."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from mrm_dist import Input, InputError, Problem, Study
from mrm_dist.problem.description import build_problem, changes, describe
from mrm_dist.problem.marginal import Marginal
from tests.support import mrm

Normal, Gamma = stats.Normal, stats.make_distribution(stats.gamma)
Weibull, Gumbel = map(stats.make_distribution, (stats.weibull_min, stats.gumbel_r))
DATA = np.random.default_rng(1).gamma(3, 2, 40)
KDE = stats.gaussian_kde(DATA)
WEIGHTED = stats.gaussian_kde(DATA, "silverman", weights=np.arange(40))
WIND = stats.Mixture([9 * Weibull(c=2), 4 * Gumbel() + 20], weights=[0.9, 0.1])
APART = stats.Mixture([Normal(), Normal(mu=30, sigma=2)], weights=[0.7, 0.3])
GAP = stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)])


def bell(x, mean=0.0, std=1.0):
    return math.exp(-(((x - mean) / std) ** 2) / 2) / (std * math.sqrt(2 * math.pi))


def gamma2(x):
    return x * math.exp(-x)


def wind(x):
    calm = 2 * x / 81 * math.exp(-((x / 9) ** 2)) if x > 0 else 0
    return 0.9 * calm + 0.1 * math.exp(-(x - 20) / 4 - math.exp(-(x - 20) / 4)) / 4


def apart(x):
    return 0.7 * bell(x) + 0.3 * bell(x, 30, 2)


# Each with its truncation, its density up to a factor, and where that is not negligible.
CASES = {
    "wind": (WIND, None, wind, (-10, 250)),
    "wind, cut": (WIND, (0, 40), wind, (0, 40)),
    "two modes": (APART, None, apart, (-12, 60)),
    "cut in the valley": (APART, (9, math.inf), apart, (9, 60)),
    "cut in a gap": (GAP, (1.5, 9), lambda x: 1, (2, 3)),
    "kde": (KDE, None, lambda x: KDE(x)[0], (-20, 40)),
    "kde, cut": (KDE, (0, math.inf), lambda x: KDE(x)[0], (0, 40)),
    "kde, weighted": (WEIGHTED, (-math.inf, 0), lambda x: WEIGHTED(x)[0], (-20, 0)),
    "linear": (2 * Normal(mu=1, sigma=3) + 1, None, lambda x: bell(x, 3, 6), (-70, 80)),
    "reflected": (-3 * Gamma(a=2), None, lambda x: gamma2(-x / 3), (-200, 0)),
    "truncated": (2 * stats.truncate(Normal(), 0, 9), None, lambda x: bell(x / 2), (0, 18)),
    "folded": (abs(Normal(mu=1)), None, lambda x: bell(x, 1) + bell(x, -1), (0, 14)),
    "exp": (2 ** Normal(sigma=0.2), None, lambda x: bell(math.log2(x), 0, 0.2) / x, (0.1, 9)),
    "log": (stats.log(Gamma(a=2)), None, lambda x: math.exp(2 * x - math.exp(x)), (-30, 5)),
    "square": (Gamma(a=2) ** 2, None, lambda x: math.exp(-(x**0.5)), (0, 5000)),
    "inverse": (1 / -Gamma(a=20), None, lambda x: math.exp(1 / x) / -(x**21), (-3, -0.005)),
    "greatest of 50": (
        stats.order_statistic(Normal(), r=50, n=50),
        None,
        lambda x: bell(x) * (math.erfc(-x / 2**0.5) / 2) ** 49,
        (-2, 13),
    ),
}


def integral(density, low, high):
    pieces = pairwise(np.union1d(np.linspace(low, high, 7), np.clip(0, low, high)))
    return sum(integrate.quad(density, *ends, epsabs=1e-40, epsrel=1e-11)[0] for ends in pieces)


@pytest.mark.parametrize("name", CASES)
def test_once_stored_its_tails_agree_with_the_integral_of_its_density(name):
    given, truncate, density, (low, high) = CASES[name]
    problem = Problem([Input("x", given, "increases", truncate)])
    stored = json.loads(json.dumps(describe(problem)))
    assert changes(stored, problem) == {}
    marginal = Marginal(build_problem(stored).inputs[0].distribution, truncate)
    whole = integral(density, low, high)
    for share in (1e-12, 1e-6, 0.2):
        for above in (False, True):
            x = marginal.quantile(share, above)
            exact = integral(density, *((x, high) if above else (low, x))) / whole
            spacing = 4 * math.ulp(x) * density(x) / whole
            assert marginal.tail(x, above) == pytest.approx(exact, rel=1e-9, abs=spacing)
            assert exact == pytest.approx(share, rel=1e-9, abs=spacing)
            assert marginal.log_density(x) == pytest.approx(math.log(density(x) / whole), abs=1e-9)
    mean = integral(lambda x: x * density(x), low, high) / whole
    assert marginal.moments()[0] == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "table"),
    [
        (Normal(mu=5, sigma=2), {"distribution": "scipy:norm", "loc": 5, "scale": 2}),
        (3 * Gamma(a=2) + 1, {"distribution": "scipy:gamma", "a": 2, "loc": 1, "scale": 3}),
        (stats.Uniform(a=1, b=4), {"distribution": "scipy:uniform", "loc": 1, "scale": 3}),
    ],
)
def test_a_newer_distribution_is_stored_as_its_family(given, table):
    assert describe(Problem([Input("x", given, "none")]))["inputs"]["x"].items() >= table.items()


def test_one_that_cannot_be_taken_apart_is_used_as_it_is(tmp_path):
    class Mine(stats.Normal):
        pass

    problem = Problem([Input("x", stats.Mixture([Mine(mu=0, sigma=1)]), "increases")], "<=", -3)
    result = Study(problem, tmp_path / "study.db", seed=1).run(lambda x: x, 30)
    assert result.lower <= stats.norm.cdf(-3) <= result.upper < 1.01 * result.lower
    assert Study(problem, tmp_path / "study.db").result() == result
    with pytest.raises(InputError, match="cannot be stored"):
        Study.load(tmp_path / "study.db")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.gaussian_kde([DATA, DATA**2]), "has 2 dimensions"),
        (Normal(mu=[1, 2]), "not one distribution"),
        (Normal(sigma=-1), "not one distribution"),
        (Normal, "needs a frozen SciPy distribution"),
    ],
)
def test_what_is_not_one_distribution_is_refused(given, message):
    with pytest.raises(InputError, match=f"inputs.x: .*{message}"):
        Input("x", given, "increases")


@pytest.mark.parametrize("name", ["wind", "two modes", "kde"])
def test_a_pearson_coefficient_is_converted(name):
    """Against a normal input, it is rho times the correlation of the value with its own score."""
    given, _, density, ends = CASES[name]
    inputs = [Input("x", given, "increases"), Input("z", Normal(), "increases")]
    cdf = (lambda x: KDE.integrate_box_1d(-99, x)) if given is KDE else given.cdf
    x = np.linspace(*ends, 2001)
    weights = np.array([density(value) for value in x]) * (x[1] - x[0])
    covariance = integrate.trapezoid(
        stats.norm.pdf(stats.norm.ppf(np.vectorize(cdf)(x).clip(0, 1))), x
    )
    std = math.sqrt(weights @ (x - weights @ x) ** 2)
    rho = Problem(inputs, pearson={("x", "z"): 0.5}).correlation["x", "z"]
    assert rho == pytest.approx(0.5 * std / covariance, rel=2e-4)


PARTS = """[{ weight = 0.9, distribution = "weibull", shape = 2, scale = 9 },
         { weight = 0.1, distribution = "gumbel", loc = 20, scale = 4 }]"""
STUDY = f"""
[study]
seed = 1
[inputs.wind]
distribution = "mixture"
parts = {PARTS}
effect = "increases"
[inputs.strength]
distribution = "kde"
file = "tests.csv"
effect = "decreases"
[failure]
when = ">="
"""


def write(folder, old="", new=""):
    (folder / "tests.csv").write_text("\n".join(["strength", *map(str, 30 + DATA)]))
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    return folder / "study.toml"


def p_of(weight=0.1, scale=4):
    x = np.linspace(15, 65, 1001)
    gusts = weight * stats.gumbel_r(20, scale).sf(x) + (1 - weight) * np.exp(-((x / 9) ** 2))
    return integrate.trapezoid(gusts * KDE(x - 30), x)


def test_a_study_file_of_both_runs_and_answers_what_if_without_its_data(tmp_path):
    result = Study.load(write(tmp_path)).run(lambda wind, strength: wind - strength, 60)
    assert result.lower <= p_of() <= result.upper
    assert result.estimate == pytest.approx(p_of(), rel=0.1)
    (tmp_path / "tests.csv").unlink()
    assert Study.load(tmp_path / "study.toml").result() == result
    flags = "--set", "wind.parts[1].weight=0.12", "--set", "wind.parts[1].scale=4.2"
    found = json.loads(mrm("whatif", tmp_path / "study.db", *flags, "--json").stdout)
    assert 0 < found["lower"] <= p_of(0.12, 4.2) <= found["upper"] < 1
    assert found["estimate"] == pytest.approx(p_of(0.12, 4.2), rel=0.15)
    assert "parts[2] does not exist" in mrm("whatif", tmp_path, "--set", "wind.parts[2].a=1").stderr
    assert mrm("report", tmp_path).exit_code == 0
    assert "weibull" in (tmp_path / "study.html").read_text()
    with pytest.raises(InputError, match=r"wind.parts\[1\].loc was 20.0, and is now 21.0"):
        Study.load(write(tmp_path, "loc = 20", "loc = 21"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.9", "0.8", "wind.parts must have weights of at least 0 that add up to 1"),
        ("weight = 0.9, ", "", r"wind.parts\[0\].weight is missing"),
        ("weight = 0.9", "weight = [1]", r"wind.parts\[0\].weight must be one number"),
        ("scale = 4", "scale = -4", r"wind.parts\[1\].scale must be positive"),
        ('"gumbel"', '"gumble"', r"wind.parts\[1\].distribution .* did you mean 'gumbel'"),
        ("shape = 2", 'effect = "none"', "effect belongs to the input"),
        ("shape = 2", "shape = 2, truncate = [-2, -1]", r"parts\[0\].truncate .* leaves nothing"),
        ('"gumbel", loc = 20, scale', '"scipy:poisson", mu', "a part must be continuous"),
        (PARTS, "[1, 2]", r"wind.parts\[0\] must be a table"),
        (PARTS, "[]", "wind.parts must be a list"),
        ('file = "tests.csv"', "values = [3, 3]", "strength.values must differ"),
        ('file = "tests.csv"', "values = [3]\nbandwidth = 0", "bandwidth must be positive"),
        ('file = "tests.csv"', "values = [3, 4]\nweights = [1]", "weights must give a number"),
        ('.csv"', '.csv"\ntruncate = [500, 600]', "leaves no probability"),
    ],
)
def test_a_mistake_is_named(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Study.load(write(tmp_path, old, new))
