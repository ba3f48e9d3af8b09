"""The tables of a study file. The Python arguments of the same names are checked here too."""

import math
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mrm_dist.coordinator.plan import OnError
from mrm_dist.problem.model import Comparison, Effect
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


def _arguments(given: Any) -> Any:
    if not isinstance(given, list) or not given:
        raise ValueError('must be a list such as ["solver", "deck.inp"], as no shell is used')
    return [str(item) if type(item) in (int, float) else item for item in given]


def _one_or_more(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


Number = Annotated[float, BeforeValidator(_number)]
Finite = Annotated[Number, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(gt=0)]
Duration = Annotated[float, BeforeValidator(read_duration)]
Texts = Annotated[list[str], BeforeValidator(_one_or_more)]
AnyCase = BeforeValidator(_word)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def given(self) -> dict[str, Any]:
        """The keys that were set."""
        return {key: value for key, value in self if value is not None}


class StudyTable(Table):
    seed: Whole | None = None
    strategy: Annotated[Literal["guided", "uniform"], AnyCase] | None = None
    dispatch: Annotated[Literal["frugal", "eager"], AnyCase] | None = None
    tolerance: Annotated[Finite, Field(ge=0)] | None = None
    audit: Annotated[Finite, Field(ge=0, le=0.5)] | None = None


class InputTable(Table):
    """Any other key is a parameter, which the distribution's family checks."""

    model_config = ConfigDict(extra="allow")

    distribution: str
    effect: Annotated[Effect, AnyCase]
    truncate: Annotated[list[Number], BeforeValidator(_range)] | None = None
    __pydantic_extra__: dict[str, Annotated[Any, BeforeValidator(_parameter)]]


class FailureTable(Table):
    when: Annotated[Comparison, AnyCase] = "<="
    threshold: Finite = 0.0


class OutputTable(Table):
    file: str | None = None
    pattern: str | None = None


class CallsTable(Table):
    """The keys of `[simulator]` that hold for every kind of simulator."""

    timeout: Duration | None = None
    retries: Whole | None = None
    on_error: Annotated[OnError, AnyCase] | None = None
    cores: Count | None = None
    keep: Annotated[Literal["errors", "all", "none"], AnyCase] | None = None


class SimulatorTable(CallsTable):
    python: str | None = None
    command: Annotated[list[str], BeforeValidator(_arguments)] | None = None
    templates: Texts = []
    files: Texts = []
    output: OutputTable = OutputTable()

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.python is None) == (self.command is None):
            raise ValueError('needs either python = "file.py:function" or command = [...]')
        if self.python and (keys := self.model_fields_set & {"templates", "files", "output"}):
            raise ValueError(f"has {min(keys)}, which goes with command and not with python")
        return self


class StopTable(Table):
    calls: Count | None = None
    relative_error: Positive | None = None
    relative_width: Positive | None = None
    decide: Annotated[Finite, Field(gt=0, lt=1)] | None = None
    time: Duration | None = None


class ClusterTable(Table):
    kind: Annotated[Literal["local"], AnyCase] = "local"
    workers: Count | None = None


class FileTables(Table):
    study: StudyTable = StudyTable()
    inputs: Annotated[dict[str, InputTable], Field(min_length=1)]
    constants: dict[str, Any] = {}
    failure: FailureTable = FailureTable()
    simulator: SimulatorTable | None = None  # A study that is only asked and told needs none.
    stop: StopTable = StopTable()
    cluster: ClusterTable = ClusterTable()
