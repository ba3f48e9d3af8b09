"""The distributions of the study file: their names, parameters and SciPy equivalents."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from mrm_dist.errors import InputError, suggest
from mrm_dist.problem.laws import Frozen, shape_names

_POSITIVE = {"std", "scale", "shape", "sigma_log", "a", "b"}
_LISTS = {"values", "probabilities"}


def _normal(mean: float, std: float) -> Frozen:
    return stats.norm(mean, std)


def _lognormal_by_moments(mean: float, std: float) -> Frozen:
    if mean <= 0:
        raise InputError(f"mean must be positive for a lognormal, got {mean:g}")
    variance = math.log1p((std / mean) ** 2)
    return _lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def _lognormal(mu_log: float, sigma_log: float) -> Frozen:
    if abs(mu_log) > 700:
        raise InputError(f"mu_log is the mean of the logarithm, and {mu_log:g} is too large")
    return stats.lognorm(sigma_log, scale=math.exp(mu_log))


def _uniform(low: float, high: float) -> Frozen:
    return stats.uniform(low, _span(low, high))


def _triangular(low: float, mode: float, high: float) -> Frozen:
    span = _span(low, high)
    if not low <= mode <= high:
        raise InputError(f"mode must lie between {low:g} and {high:g}, got {mode:g}")
    return stats.triang((mode - low) / span, low, span)


def _gumbel(loc: float, scale: float) -> Frozen:
    return stats.gumbel_r(loc, scale)


def _gumbel_by_moments(mean: float, std: float) -> Frozen:
    scale = std * math.sqrt(6) / math.pi
    return _gumbel(mean - np.euler_gamma * scale, scale)


def _weibull(shape: float, scale: float, loc: float = 0.0) -> Frozen:
    return stats.weibull_min(shape, loc, scale)


def _gamma(shape: float, scale: float, loc: float = 0.0) -> Frozen:
    return stats.gamma(shape, loc, scale)


def _beta(a: float, b: float, low: float = 0.0, high: float = 1.0) -> Frozen:
    return stats.beta(a, b, low, _span(low, high))


def _exponential(scale: float, loc: float = 0.0) -> Frozen:
    return stats.expon(loc, scale)


def _discrete(values: list[float], probabilities: list[float]) -> Frozen:
    if len(probabilities) != len(values):
        found = f"{len(probabilities)} for {len(values)} values"
        raise InputError(f"probabilities must have one entry for each value, got {found}")
    if len(set(values)) < len(values):
        raise InputError(f"values must all differ, got {values}")
    if min(probabilities) < 0 or abs((total := math.fsum(probabilities)) - 1) > 1e-6:
        raise InputError(f"probabilities must be at least 0 and add up to 1, got {probabilities}")
    return stats.rv_discrete(values=(values, [share / total for share in probabilities]))()


def _span(low: float, high: float) -> float:
    if high <= low:
        raise InputError(f"high must be above low ({low:g}), got {high:g}")
    return high - low


# Each family's ways of being given. A function's arguments are the study file's keys.
FAMILIES: dict[str, list[Callable[..., Frozen]]] = {
    "normal": [_normal],
    "lognormal": [_lognormal_by_moments, _lognormal],
    "uniform": [_uniform],
    "triangular": [_triangular],
    "gumbel": [_gumbel, _gumbel_by_moments],
    "weibull": [_weibull],
    "gamma": [_gamma],
    "beta": [_beta],
    "exponential": [_exponential],
    "discrete": [_discrete],
}


def build_distribution(name: str, given: Mapping[str, Any]) -> Frozen:
    """The frozen SciPy distribution. An error's message starts with the key at fault."""
    family = name.strip().lower()
    if family.startswith("scipy:"):
        return _from_scipy(family.removeprefix("scipy:").strip(), given)
    if family not in FAMILIES:
        known = [*FAMILIES, *([f"scipy:{family}"] if family in _scipy_families() else [])]
        hint = "did you mean 'normal'?" if family.startswith("gauss") else suggest(family, known)
        raise InputError(f"distribution {name!r} is unknown; {hint}")
    forms = {form: inspect.signature(form).parameters for form in FAMILIES[family]}
    form = max(forms, key=lambda form: len(given.keys() & forms[form].keys()))
    required = [key for key, value in forms[form].items() if value.default is value.empty]
    usage = ", or ".join(" and ".join(keys) for keys in forms.values())
    _check_keys(given, list(forms[form]), required, f"{family} takes {usage}")
    for key, value in given.items():
        _check_value(key, value)
    return form(**given)


def _check_value(key: str, value: Any) -> None:
    if key in _LISTS:
        if not (isinstance(value, list) and value and all(map(math.isfinite, value))):
            raise InputError(f"{key} must be a list of finite numbers in [brackets], got {value}")
    elif isinstance(value, list):
        raise InputError(f"{key} must be one number, got {value}")
    elif key in _POSITIVE and value <= 0:
        raise InputError(f"{key} must be positive, got {value:g}")
    elif not math.isfinite(value):
        raise InputError(f"{key} must be finite, got {value:g}")


def _scipy_families() -> dict[str, Any]:
    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}


def _from_scipy(name: str, given: Mapping[str, Any]) -> Frozen:
    families = _scipy_families()
    if name not in families:
        hint = suggest(f"scipy:{name}", (f"scipy:{known}" for known in families))
        raise InputError(f"distribution 'scipy:{name}' is not in scipy.stats; {hint}")
    family = families[name]
    shapes = shape_names(family)
    keys = [*shapes, "loc"] if isinstance(family, stats.rv_discrete) else [*shapes, "loc", "scale"]
    _check_keys(given, keys, shapes, f"scipy:{name} takes {', '.join(keys)}")
    frozen = family(**given)
    if not is_valid(frozen):
        found = ", ".join(f"{key} = {value}" for key, value in given.items())
        raise InputError(f"distribution scipy:{name} does not allow {found}; see SciPy's manual")
    return frozen


def is_valid(frozen: Frozen) -> bool:
    """Whether the parameters give one distribution. SciPy answers NaN for those it rejects."""
    with np.errstate(all="ignore"):
        median = frozen.median()
    return np.ndim(median) == 0 and bool(np.isfinite(median))


def _check_keys(
    given: Mapping[str, Any], keys: Sequence[str], required: Sequence[str], usage: str
) -> None:
    for key in given:
        if key not in keys:
            hint = suggest(key, [*keys, "distribution", "effect", "truncate"])
            raise InputError(f"{key} = {given[key]} is not a parameter here ({usage}); {hint}")
    for key in required:
        if key not in given:
            raise InputError(f"{key} is missing; {usage}")
