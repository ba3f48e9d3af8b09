"""A distribution of a study file whose keys are arithmetic of the problem's parameters."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from mrm_dist.errors import InputError, prefixed
from mrm_dist.problem.arithmetic import Arithmetic, signature_of
from mrm_dist.problem.design import numerical
from mrm_dist.problem.laws import Frozen
from mrm_dist.problem.parameters import build_distribution, checked_parameters
from mrm_dist.problem.terms import as_number


class Moved:
    """A function of the parameters that it `names`. An error's message starts with the key."""

    def __init__(
        self, family: str, given: Mapping[str, Any], description: Mapping[str, Any]
    ) -> None:
        self.names: list[str] = []
        self._family, self._constants = family, description.get("constants", {})
        self._parameters = [*description["parameters"]]
        self._given = _mapped(given, self._parsed, "")
        self.__signature__ = signature_of(dict.fromkeys(self.names))

    def __call__(self, /, **values: float) -> Frozen:
        return build_distribution(self._family, self.keys(values))

    def keys(self, values: Mapping[str, float]) -> dict[str, Any]:
        known = {**self._constants, **values}

        def worked_out(key: str, item: Any) -> Any:
            try:
                return item(**known) if isinstance(item, Arithmetic) else item
            except (ArithmeticError, ValueError) as error:
                raise InputError(f"{key} = {item.text!r} has no value: {error}") from None

        return dict(_mapped(self._given, worked_out, ""))

    def table(self, values: Mapping[str, float]) -> dict[str, Any]:
        return {"distribution": self._family, **checked_parameters(self._family, self.keys(values))}

    def _parsed(self, key: str, item: Any) -> Any:
        if not isinstance(item, str) or key.endswith("distribution"):
            return item
        with suppress(ValueError):
            return as_number(item)
        with prefixed(f"{key} "):
            found = Arithmetic(item, [*self._parameters, *numerical(self._constants)])
        self.names += [name for name in found.names if name in self._parameters]
        return found


def _mapped(item: Any, function: Callable[[str, Any], Any], key: str) -> Any:
    if isinstance(item, Mapping):
        return {k: _mapped(v, function, f"{key}.{k}" if key else k) for k, v in item.items()}
    if isinstance(item, list):
        return [_mapped(v, function, f"{key}[{index}]") for index, v in enumerate(item)]
    return function(key, item)
