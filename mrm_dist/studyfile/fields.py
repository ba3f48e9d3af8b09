"""The kinds of value that a study file holds, and the base of its tables."""

from numbers import Integral
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from mrm_dist.problem.terms import as_number
from mrm_dist.quantities import read_duration
from mrm_dist.text import keyword


def _whole(given: Any) -> int:
    if not as_number(given).is_integer():
        raise ValueError("must be a whole number")
    return int(given) if isinstance(given, Integral) else int(float(given))


def _coefficients(given: Any) -> Any:
    """One number, or rows of them."""
    try:
        if isinstance(given, list) and all(isinstance(row, list) for row in given):
            return [[as_number(item) for item in row] for row in given]
        return as_number(given)
    except ValueError:
        raise ValueError("must be a number, or a matrix as in [[1, 0.3], [0.3, 1]]") from None


def _targets(given: Any) -> Any:
    try:
        if isinstance(given, dict):
            return {name: as_number(target) for name, target in given.items()}
        return as_number(given)
    except ValueError:
        raise ValueError("must be a number, or one for each output as in { sway = 1e-2 }") from None


def _range(given: Any) -> Any:
    if not isinstance(given, list) or len(given) != 2:
        raise ValueError("must be [low, high], where inf and -inf are allowed")
    return given


def _group(given: Any) -> Any:
    if not isinstance(given, list) or len(given) < 2:
        raise ValueError('must name two inputs or more, as in ["Q", "Zv"]')
    return given


def _arguments(given: Any) -> Any:
    if not isinstance(given, list) or not given:
        raise ValueError('must be a list such as ["solver", "deck.inp"], as no shell is used')
    return [str(item) if type(item) in (int, float) else item for item in given]


Number = Annotated[float, BeforeValidator(as_number)]
Finite = Annotated[Number, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(gt=0)]
Duration = Annotated[float, BeforeValidator(read_duration)]
OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str | dict) else given)
Texts = Annotated[list[str], OneOrMore]
Group = Annotated[list[str], BeforeValidator(_group)]
Arguments = Annotated[list[str], BeforeValidator(_arguments)]
Range = Annotated[list[Number], BeforeValidator(_range)]
Coefficients = Annotated[Any, BeforeValidator(_coefficients)]
Targets = Annotated[Any, BeforeValidator(_targets)]
AnyCase = BeforeValidator(lambda given: keyword(given) if isinstance(given, str) else given)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def given(self) -> dict[str, Any]:
        """The keys that were set."""
        return {key: value for key, value in self if value is not None}
