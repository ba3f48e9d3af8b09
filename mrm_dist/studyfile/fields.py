"""The kinds of value that a study file holds, and the base of its tables."""

import math
from numbers import Integral, Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from mrm_dist.quantities import read_duration


def _number(given: Any) -> float:
    try:
        number = float(given) if isinstance(given, Real | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if isinstance(given, bool) or math.isnan(number):
        raise ValueError("must be a number")
    return number


def _whole(given: Any) -> int:
    if not _number(given).is_integer():
        raise ValueError("must be a whole number")
    return int(given) if isinstance(given, Integral) else int(float(given))


def _parameter(given: Any) -> float | list[float]:
    return [_number(item) for item in given] if isinstance(given, list) else _number(given)


def _word(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _range(given: Any) -> Any:
    if not isinstance(given, list) or len(given) != 2:
        raise ValueError("must be [low, high], where inf and -inf are allowed")
    return given


def _pair(given: Any) -> Any:
    if not isinstance(given, list) or len(given) != 2:
        raise ValueError('must name two inputs, as in ["Q", "Zv"]')
    return given


def _arguments(given: Any) -> Any:
    if not isinstance(given, list) or not given:
        raise ValueError('must be a list such as ["solver", "deck.inp"], as no shell is used')
    return [str(item) if type(item) in (int, float) else item for item in given]


def _one_or_more(given: Any) -> Any:
    return [given] if isinstance(given, str | dict) else given


Number = Annotated[float, BeforeValidator(_number)]
Finite = Annotated[Number, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(gt=0)]
Duration = Annotated[float, BeforeValidator(read_duration)]
OneOrMore = BeforeValidator(_one_or_more)
Texts = Annotated[list[str], OneOrMore]
Pair = Annotated[list[str], BeforeValidator(_pair)]
Arguments = Annotated[list[str], BeforeValidator(_arguments)]
Range = Annotated[list[Number], BeforeValidator(_range)]
Parameter = Annotated[Any, BeforeValidator(_parameter)]
AnyCase = BeforeValidator(_word)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def given(self) -> dict[str, Any]:
        """The keys that were set."""
        return {key: value for key, value in self if value is not None}
