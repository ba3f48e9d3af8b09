"""The shape of every answer."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from mrm_dist.errors import InputError
from mrm_dist.store.records import Step
from mrm_dist.text import with_unit

# A conditional statement would be guaranteed, but for outcomes that `on_error` assumed.
Strength = Literal["guaranteed", "conditional", "proved", "estimated"]
Range = tuple[float, float]


class Fact(NamedTuple):
    label: str
    text: str


@dataclass(frozen=True)
class Quantity:
    name: str  # as it follows "the"
    symbol: str
    unit: str | None = None
    is_probability: bool = False

    @property
    def label(self) -> str:
        return with_unit(self.name, self.unit)

    @property
    def span(self) -> Range:
        """All that is known of it before the first call."""
        return (0.0, 1.0) if self.is_probability else (-math.inf, math.inf)


P = Quantity("probability of failure", "p", is_probability=True)


@dataclass(frozen=True)
class Subject:
    """What a statement is about: the system, an output, or a parameter's value."""

    name: str = ""  # empty for the system
    table: str = ""  # Subjects that share this heading are shown as the rows of a table.
    value: float | None = None  # its place on a chart's axis


@dataclass(frozen=True)
class Statement:
    """With neither a range nor a value, `reason` says why."""

    quantity: Quantity
    strength: Strength
    range: Range | None  # An end that nothing sets is infinite.
    value: float | None = None  # of an estimate
    confidence: float | None = None  # None if the range is certain
    reason: str | None = None
    subject: Subject = field(default_factory=Subject)
    assumes: Sequence[str] = ()
    proviso: str = ""  # the assumption that goes wherever the figure goes, from its "if" on
    noise: str = ""  # the tolerance that the range allows for
    requirement: float | None = None  # what the quantity is to be compared with

    @property
    def has_figures(self) -> bool:
        return self.range is not None or self.value is not None


def _no_curve() -> list[dict[str, Any]]:
    raise InputError("--curve is for a study with one parameter and no design")


@dataclass(frozen=True)
class Answer:
    question: str
    sentence: str  # the result, for someone who was not there
    statements: Sequence[Statement]  # The first answers the question.
    preface: Sequence[Fact] = ()  # what a list of the statements needs before it...
    remarks: Sequence[Fact] = ()  # ...and what follows from them
    outcomes: Sequence[Fact] = ()  # what counts as failure, unless the problem says
    threshold: str = ""  # what to call it, if the problem gives none
    premises: Callable[[Mapping[str, Any]], str] = lambda problem: ""  # beyond the stored inputs
    one_distribution: bool = True  # Without that, no call is likelier than another.
    method: str = ""  # what the report's paragraph on the method must add
    chart: str = "ranges"  # the name of the report's first chart...
    plot: str = "convergence"  # ...and of the one that `Result.plot` draws
    caption: str = ""  # what a reader of the first needs to be told
    trace: Callable[[Sequence[Step]], list[Step]] = list  # the first's quantity, call by call
    rows: Callable[[], list[dict[str, Any]]] = _no_curve  # of `mrm export --curve`
    fields: dict[str, Any] = field(default_factory=dict)  # its own in the JSON and in `Result`

    @property
    def first(self) -> Statement:
        return self.statements[0]

    @property
    def main(self) -> list[Statement]:
        """Those that are in no table."""
        return [each for each in self.statements if not each.subject.table]

    @property
    def tables(self) -> dict[str, dict[str, list[Statement]]]:
        """The others, by the heading of their table and the name of their subject."""
        found: dict[str, dict[str, list[Statement]]] = {}
        for each in self.statements:
            if (subject := each.subject).table:
                found.setdefault(subject.table, {}).setdefault(subject.name, []).append(each)
        return found

    @property
    def bounds(self) -> Statement:
        """The first that needs no statistics. It has a reason if the study has no bounds."""
        return next(s for s in self.statements if s.strength in ("guaranteed", "conditional"))
