"""A distribution from its name and its keys. An error's message starts with the key at fault."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

from scipy import stats

from mrm_dist.errors import InputError, nearest, prefixed, suggest
from mrm_dist.problem.families import FAMILIES
from mrm_dist.problem.laws import FAMILY, Frozen, is_discrete, is_valid, shape_names
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.terms import LABELS, as_number, checked_range
from mrm_dist.text import keyword, shown

NOT_PARAMETERS = ("distribution", "effect", "truncate", *LABELS)  # in an input's table

OBSERVED = "empirical", "kde"  # the families whose values may come from a file

_SCIPY = "scipy:"
_POSITIVE = {"std", "cov", "scale", "rate", "shape", "sigma_log", "a", "b", "bandwidth"}
_LISTS = {"values", "probabilities", "weights"}
_MOST_PARTS = 1000
_A_PART = '{ weight = 0.1, distribution = "gumbel", loc = 20, scale = 4 }'
_OTHER_NAMES = {"gauss": "normal", "gaussian": "normal", "triangle": "triangular"}
_SYNONYMS = {
    "sd": "std",
    "stdev": "std",
    "min": "low",
    "lower": "low",
    "max": "high",
    "upper": "high",
}
_OWN_SYNONYMS = {"normal": {"mu": "mean", "sigma": "std"}, "exponential": {"lambda": "rate"}}
_NEWER_NAMES = {("scipy:norm", "mu"): "loc", ("scipy:norm", "sigma"): "scale"}  # in stats.Normal
_RIVALS = {"cov": "std", "rate": "scale", "median": "mu_log"}  # Each says what the other does.
_AMBIGUOUS = {"mu": ("mean", "mu_log"), "sigma": ("std", "sigma_log")}  # on a lognormal


def family_of(name: str) -> str:
    """The distribution's name in its usual spelling, if there is one."""
    family = keyword(name)
    if family.startswith(_SCIPY):
        if (own := family.removeprefix(_SCIPY).strip()) in _scipy_families():
            return _SCIPY + own
        meant = nearest(own, list(_scipy_families()))
        hint = f"did you mean '{_SCIPY}{meant}'?" if meant else "SciPy's manual lists the names"
        raise InputError(f"distribution {family!r} is not in scipy.stats; {hint}")
    if family in FAMILIES:
        return family
    meant = _OTHER_NAMES.get(family) or (_SCIPY + family) * (family in _scipy_families())
    names = [*(name for name in FAMILIES if ":" not in name), f"{_SCIPY}NAME"]
    hint = f"did you mean {meant!r}?" if meant else suggest(family, names)
    raise InputError(f"distribution {name!r} is unknown; {hint}")


def checked_parameters(family: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """As numbers, under their usual names. The order of observed values means nothing."""
    names = _usual_names(family, given)
    keys = _keys(form := _form(family, names.values()))
    for key, name in names.items():
        if not _takes(form, name):
            raise InputError(f"{key} = {shown(given[key])} {_stranger(family, key, name)}")
    for key, required in keys.items():
        if required and key not in names.values() and not (key == "std" and "cov" in given):
            raise InputError(f"{key} is missing; {_usage(family)}")
    found = {name: _READERS.get(name, _numbers)(key, given[key]) for key, name in names.items()}
    for key, name in names.items():
        if not (family.startswith(_SCIPY) or name in _READERS):
            _check_value(key, name, found[name])
    if family in OBSERVED and "weights" not in found:
        found["values"].sort()
    return found


def build_distribution(name: str, given: Mapping[str, Any]) -> Frozen:
    family = family_of(name)
    found = checked_parameters(family, given)
    arguments = dict(found)
    if cov := arguments.pop("cov", None):
        if not arguments["mean"]:
            raise InputError("cov is std over the mean, and the mean is 0; give std instead")
        arguments["std"] = cov * abs(arguments["mean"])
    if "of" in found:
        arguments["of"] = _built_part("of", found["of"])
    if "parts" in found:
        parts = enumerate(found["parts"])
        arguments["parts"] = [
            (_built_part(f"parts[{i}]", part), part["weight"]) for i, part in parts
        ]
    try:
        frozen = _form(family, found)(**arguments)
    except ArithmeticError:
        frozen = None
    if frozen is None or not is_valid(frozen):
        listing = ", ".join(f"{key} = {shown(value)}" for key, value in found.items())
        manual = "; see SciPy's manual" * family.startswith(_SCIPY)
        raise InputError(f"distribution {family} does not allow {listing}{manual}")
    return frozen


def edited_parameters(
    family: str, old: Mapping[str, Any], edit: Mapping[str, Any]
) -> dict[str, Any]:
    """`edit`, and what of `old` still goes with it: the family may now be given another way."""
    if family.startswith(_SCIPY):
        return {**old, **{_NEWER_NAMES.get((family, k), k): v for k, v in edit.items()}}
    new = set(_usual_names(family, edit).values())
    replaced = {_RIVALS.get(name, name) for name in new}
    kept = {key: value for key, value in old.items() if _RIVALS.get(key, key) not in replaced}
    before, after = _form(family, old), _form(family, [*new, *kept], musts=new)
    if not all(_takes(after, key) for key in kept):
        # Only an optional key, such as a shift, means the same in both.
        kept = {
            k: v for k, v in kept.items() if not _keys(before).get(k, True) and _takes(after, k)
        }
    return {**kept, **edit}


def _usual_names(family: str, given: Collection[str]) -> dict[str, str]:
    if family.startswith(_SCIPY):
        return {key: key for key in given}
    synonyms = _SYNONYMS | _OWN_SYNONYMS.get(family, {})
    names = {key: synonyms.get(key, key) for key in given}
    spelt: dict[str, str] = {}
    for key, name in names.items():
        if family == "lognormal" and key in _AMBIGUOUS:
            raise InputError(
                "{} is ambiguous on a lognormal; write {} for that of the variable itself, or {} "
                "for that of its logarithm".format(key, *_AMBIGUOUS[key])
            )
        other = spelt.setdefault(_RIVALS.get(name, name), key)
        if other != key and all(_is_known(family, names[each]) for each in (key, other)):
            raise InputError(f"{key} and {other} give the same parameter; keep one")
    return names


def _forms(family: str) -> list[Callable[..., Frozen]]:
    """The ways of giving it. One of SciPy's has just the one."""
    return FAMILIES.get(family) or [_scipy_families()[family.removeprefix(_SCIPY)]]


@cache
def _keys(form: Callable[..., Frozen]) -> dict[str, bool]:
    """Each with whether it is required."""
    if isinstance(form, FAMILY):
        optional = ["loc"] if isinstance(form, stats.rv_discrete) else ["loc", "scale"]
        return dict.fromkeys(shape_names(form), True) | dict.fromkeys(optional, False)
    arguments = inspect.signature(form).parameters
    return {key: argument.default is argument.empty for key, argument in arguments.items()}


def _takes(form: Callable[..., Frozen], name: str) -> bool:
    return ("std" if name == "cov" else name) in _keys(form)


def _form(
    family: str, names: Collection[str], musts: Collection[str] = ()
) -> Callable[..., Frozen]:
    """The way of giving this family that takes most of `musts`, and then most of `names`."""
    return max(
        _forms(family),
        key=lambda form: [sum(_takes(form, name) for name in some) for some in (musts, names)],
    )


@cache
def _scipy_families() -> dict[str, Any]:
    return {name: value for name, value in vars(stats).items() if isinstance(value, FAMILY)}


def _is_known(family: str, name: str) -> bool:
    return any(_takes(form, name) for form in _forms(family))


def _usage(family: str) -> str:
    if family == "empirical":
        return "empirical takes values, or file and column"
    if family == "kde":
        return "kde takes values, or file and column, and an optional bandwidth"
    ways = (
        ", ".join(key if required else f"optional {key}" for key, required in keys.items())
        for keys in map(_keys, _forms(family))
    )
    return f"{family} takes {'; or '.join(ways)}".replace("std", "std or cov")


def _stranger(family: str, key: str, name: str) -> str:
    """What is wrong with a key that the other keys leave no place for."""
    if _is_known(family, name):
        return f"does not go with the other parameters; {_usage(family)}"
    text = f"is not a parameter here ({_usage(family)})"
    known = [key for form in _forms(family) for key in _keys(form)]
    if meant := nearest(key, [*known, *NOT_PARAMETERS]):
        return f"{text}; did you mean {meant!r}?"
    if name in ("low", "high"):
        return f"{text}; to cut a distribution, write truncate = [low, high]"
    return f"{text}; an input also takes {', '.join(NOT_PARAMETERS[1:])}"


def _numbers(key: str, value: Any) -> Any:
    def number(item: Any) -> float:
        try:
            return as_number(item)
        except ValueError as error:
            raise InputError(f"{key} {error}, got {shown(item)}") from None

    return [number(item) for item in value] if isinstance(value, list) else number(value)


def _parts(key: str, parts: Any) -> list[dict[str, Any]]:
    if not (isinstance(parts, list) and parts):
        raise InputError(f"{key} must be a list such as [{_A_PART}, ...], got {shown(parts)}")
    if len(parts) > _MOST_PARTS:
        raise InputError(f"{key} has {len(parts):,} entries, and the limit is {_MOST_PARTS:,}")
    return [_part(f"{key}[{index}]", part, ["weight"]) for index, part in enumerate(parts)]


def _part(key: str, table: Any, own: Collection[str] = ()) -> dict[str, Any]:
    """A distribution inside another. `own` are the numbers that it needs beside its parameters."""
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table such as {_A_PART}, got {shown(table)}")
    with prefixed(f"{key}."):
        for name in ("distribution", *own):
            if name not in table:
                raise InputError(f"{name} is missing; a part is like {_A_PART}")
        for name in table.keys() & {"effect", *LABELS}:
            raise InputError(f"{name} belongs to the input, and not to one of its parts")
        family = family_of(str(table["distribution"]))
        found = {name: _numbers(name, table[name]) for name in own}
        for name in own:
            _check_value(name, name, found[name])
        given = {k: v for k, v in table.items() if k not in (*NOT_PARAMETERS, *own)}
        found |= {"distribution": family, **checked_parameters(family, given)}
        if table.get("truncate") is not None:
            found["truncate"] = list(checked_range(table["truncate"], "truncate"))
    return found


def _built_part(key: str, table: Mapping[str, Any]) -> Marginal:
    given = {k: v for k, v in table.items() if k not in (*NOT_PARAMETERS, "weight")}
    with prefixed(f"{key}."):
        if is_discrete(frozen := build_distribution(table["distribution"], given)):
            raise InputError(
                f"distribution {table['distribution']} is discrete, and a part must be continuous; "
                "for an atom beside a density, let a second, discrete input choose between them"
            )
        with prefixed(f"truncate = {table.get('truncate')} "):
            return Marginal(frozen, table.get("truncate"))


_READERS: dict[str, Callable[[str, Any], Any]] = {"parts": _parts, "of": _part}


def _check_value(key: str, name: str, value: Any) -> None:
    if name in _LISTS:
        if not (isinstance(value, list) and value and all(map(math.isfinite, value))):
            found = shown(value)
            raise InputError(f"{key} must be a list of finite numbers in [brackets], got {found}")
    elif isinstance(value, list):
        raise InputError(f"{key} must be one number, got {shown(value)}")
    elif name in _POSITIVE and value <= 0:
        raise InputError(f"{key} must be positive, got {value:g}")
    elif not math.isfinite(value):
        raise InputError(f"{key} must be finite, got {value:g}")
