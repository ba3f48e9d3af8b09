"""The tables of a study file. The Python arguments of the same names are checked here too."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, StrictBool, model_validator

from mrm_dist.problem.model import Comparison
from mrm_dist.problem.pairs import in_words
from mrm_dist.studyfile.cluster import ClusterTable
from mrm_dist.studyfile.fields import (
    AnyCase,
    Coefficients,
    Count,
    Duration,
    Finite,
    Group,
    OneOrMore,
    Positive,
    Range,
    Table,
    Targets,
    Texts,
    Whole,
)
from mrm_dist.studyfile.simulator import CallsTable as CallsTable
from mrm_dist.studyfile.simulator import OutputTable, SimulatorTable


class StudyTable(Table):
    seed: Whole | None = None
    strategy: Annotated[Literal["guided", "uniform"], AnyCase] | None = None
    dispatch: Annotated[Literal["frugal", "eager"], AnyCase] | None = None
    tolerance: Annotated[Finite, Field(ge=0)] | None = None
    audit: Annotated[Finite, Field(ge=0, le=0.5)] | None = None
    scouts: StrictBool | None = None
    title: str | None = None
    author: str | None = None
    description: str | None = None


class InputTable(Table):
    """Any other key is a parameter, which the distribution's family checks."""

    model_config = ConfigDict(extra="allow")

    distribution: str
    effect: str | None = None
    truncate: Range | None = None
    unit: str | None = None
    description: str | None = None


class ParameterTable(Table):
    range: Range
    effect: str | None = None
    unit: str | None = None
    description: str | None = None


class DesignTable(Table):
    minimise: str | None = None
    minimize: str | None = None
    probability: Targets = None
    reliability_index: Targets = None
    subject_to: Texts | None = None


class FailureTable(Table):
    when: Annotated[Comparison, AnyCase] | None = None
    threshold: Finite | None = None
    probability: Finite | None = None
    cut_sets: list[Any] | None = None


class CorrelationTable(Table):
    between: Group
    rho: Coefficients = None
    pearson: Coefficients = None
    spearman: Coefficients = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if len(self.given()) != 2:
            raise ValueError(
                f"between {in_words(self.between)} needs just one of pearson, spearman and rho "
                "(of normal scores)"
            )
        return self


class NamedOutputTable(OutputTable):
    fails_above: Finite | None = None
    fails_below: Finite | None = None
    effects: dict[str, str] | None = None
    tolerance: Annotated[Finite, Field(ge=0)] | None = None
    unit: str | None = None
    description: str | None = None


def _confidence(share: float) -> float:
    if not 0.5 < share < 1:
        hint = f"; for {share:.12g}%, write {share / 100:.12g}" if 50 < share < 100 else ""
        raise ValueError(f"must be above 0.5 and below 1, got {share:.12g}{hint}")
    return share


class StopTable(Table):
    calls: Count | None = None
    relative_error: Positive | None = None
    relative_width: Positive | None = None
    decide: Annotated[Finite, Field(gt=0, lt=1)] | None = None
    time: Duration | None = None
    confidence: Annotated[Finite, AfterValidator(_confidence)] | None = None


class FileTables(Table):
    study: StudyTable = StudyTable()
    inputs: Annotated[dict[str, InputTable], Field(min_length=1)]
    outputs: dict[str, NamedOutputTable] = Field(default_factory=dict)
    parameters: dict[str, ParameterTable] = Field(default_factory=dict)
    design: DesignTable | None = None
    constants: dict[str, Any] = Field(default_factory=dict)
    correlation: Annotated[list[CorrelationTable], OneOrMore] = Field(default_factory=list)
    failure: FailureTable = FailureTable()
    simulator: SimulatorTable | None = None  # A study that is only asked and told needs none.
    stop: StopTable = StopTable()
    cluster: ClusterTable = ClusterTable()
