"""What a study has found so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from html import escape
from typing import TYPE_CHECKING, ClassVar, Self

from mrm_dist.report import figures
from mrm_dist.store.records import Step, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Result:
    """The bounds on the probability of failure, and its estimate.

    `lower <= p <= upper` is certain while `guaranteed` is true. `estimate`, `std_error` and the
    95% `interval` are statistical, and None until the draws can support them.
    """

    lower: float
    upper: float
    estimate: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    calls: int
    inferred: int  # outcomes that needed no call
    errors: int
    guaranteed: bool  # false after a contradiction, or if `on_error` assumed an outcome

    # These are no fields, so that `asdict` gives the figures alone.
    _summary: ClassVar[Summary] = Summary()
    _history: ClassVar[Sequence[Step]] = ()

    @classmethod
    def _of(cls, summary: Summary, history: Sequence[Step]) -> Self:
        result = cls(**{field.name: getattr(summary, field.name) for field in fields(cls)})
        vars(result).update(_summary=summary, _history=history)
        return result

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the bounds and the estimate against calls, on these axes or on new ones."""
        from mrm_dist.report.plots import convergence  # Matplotlib is slow to import.

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").subplots()
        convergence(ax, self._summary, self._history)
        return ax

    def __str__(self) -> str:
        return figures.sentence(self._summary)

    def _repr_html_(self) -> str:
        left = ' style="text-align: left"'
        rows = (
            f"<tr><th{left}>{escape(label)}</th><td{left}>{escape(text)}</td></tr>"
            for label, text in (*figures.findings(self._summary), figures.calls(self._summary))
        )
        return f"<table>{''.join(rows)}</table>"
