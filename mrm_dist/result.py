"""What a study has found so far."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

from mrm_dist.answer import answer_of
from mrm_dist.answer.curve import CurvePoint, Lognormal
from mrm_dist.answer.design import CheapestDesign
from mrm_dist.answer.grounds import by_output
from mrm_dist.report import figures, tables
from mrm_dist.store.records import Level, Step, Summary, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Result:
    """The bounds on the probability of failure, and its estimate.

    `lower <= p <= upper` is certain while `guaranteed` is true. `estimate`, `std_error` and the
    95% `interval` are statistical, and None until the draws can support them. A problem that has
    no bounds gives 0 and 1. `outputs` holds a result for each named output's own failure.
    """

    lower: float
    upper: float
    estimate: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    calls: int
    inferred: int  # outcomes that needed no call
    errors: int
    guaranteed: bool  # false after a contradiction, with no bounds, or if an outcome was assumed
    tolerance: float = 0.0
    largest_violation: float = 0.0
    no_bounds: str | None = None  # why there are none
    no_estimate: str | None = None  # why, unless the draws are merely too few
    warnings: tuple[str, ...] = ()
    outputs: Mapping[str, Result] = field(default_factory=dict, hash=False)
    proved: tuple[float, float] | None = None  # holds p at every moment, with this `confidence`
    confidence: float | None = None
    verdict: Verdict | None = None  # where p is, once that settles `decide`
    level: Level | None = None  # under `probability`; the figures above are then of its `threshold`
    curve: tuple[CurvePoint, ...] | None = None  # with one parameter; no figure above is then set
    lognormal: Lognormal | None = None  # that fits the curve
    design: CheapestDesign | None = None  # The figures above are then those at its `values`.

    # These are no fields, so that `asdict` gives the figures alone.
    _summary: ClassVar[Summary] = Summary()
    _history: ClassVar[Sequence[Step]] = ()
    _problem: ClassVar[Mapping[str, Any]] = {}

    @classmethod
    def _of(cls, summary: Summary, history: Sequence[Step], problem: Mapping[str, Any]) -> Self:
        found: dict[str, Any] = {own.name: getattr(summary, own.name, None) for own in fields(cls)}
        found["warnings"] = tuple(summary.warnings)
        found |= answer_of(summary).fields
        found["proved"] = summary.proved and tuple(summary.proved)
        found["outputs"] = {name: cls._of(own, (), {}) for name, own in by_output(summary).items()}
        result = cls(**found)
        vars(result).update(_summary=summary, _history=history, _problem=problem)
        return result

    @property
    def statements(self) -> list[dict[str, Any]]:
        """Each claim, with its strength and what it assumes, as in `mrm status --json`."""
        return [*map(figures.statement_data, answer_of(self._summary).statements)]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the bounds and the estimate against calls, or a curve, on these or on new axes."""
        from mrm_dist.report import plots  # Matplotlib is slow to import.

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").subplots()
        answer = answer_of(self._summary)
        plots.BY_NAME[answer.plot](ax, answer, self._history)
        return ax

    def __str__(self) -> str:
        answer = answer_of(self._summary)
        warnings = map(": ".join, figures.warnings(self._summary))
        return "\n".join(
            [figures.sentence(answer), *tables.lines(answer), *tables.notes(answer), *warnings]
        )

    def _repr_html_(self) -> str:
        summary, answer = self._summary, answer_of(self._summary)
        facts = [*figures.findings(answer), *figures.warnings(summary), figures.calls(summary)]
        facts += tables.labels(self._problem)
        html = _table(_cells([label], "th") + _cells([text], "td") for label, text in facts)
        for headings, *rows in tables.tables(answer):
            html += _table([_cells(headings, "th"), *(_cells(row, "td") for row in rows)])
        return html + "".join(f"<p>{_inert(note)}</p>" for note in tables.notes(answer))


def _table(rows: Iterable[str]) -> str:
    return "<table>{}</table>".format("".join(f"<tr>{row}</tr>" for row in rows))


def _cells(texts: Iterable[str], tag: str) -> str:
    return "".join(f'<{tag} style="text-align: left">{_inert(text)}</{tag}>' for text in texts)


def _inert(text: str) -> str:
    """A notebook would typeset whatever lies between two dollar signs in one element."""
    return escape(text).replace("$", "<span>$</span>")
