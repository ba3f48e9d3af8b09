"""The statements that a study's results can support, each with what it assumes."""

from dataclasses import replace
from typing import Any

from mrm_dist.answer.statement import Quantity, Range, Statement
from mrm_dist.answer.wording import TOO_FEW, some_of
from mrm_dist.rounding import compact, counted
from mrm_dist.store.records import Summary
from mrm_dist.text import flat

_OF_THE_SYSTEM_ALONE: dict[str, Any] = {
    "std_error": None,
    "outputs": {},
    "warnings": [],
    "rules": {},
    "proved": None,
    "curve": None,
    "design": None,
}


def by_output(summary: Summary) -> dict[str, Summary]:
    """The figures of each named output, as if it were the study's only one."""
    outputs = summary.outputs.items()
    return {name: summary.having(**own, **_OF_THE_SYSTEM_ALONE) for name, own in outputs}


def bounded(summary: Summary, quantity: Quantity, ends: Range) -> Statement:
    return Statement(
        quantity,
        "guaranteed" if summary.guaranteed or summary.no_bounds else "conditional",
        None if summary.no_bounds else ends,
        reason=summary.no_bounds,
        assumes=() if summary.no_bounds else _assumptions(summary),
        proviso=_proviso(summary),
        noise=_noise(summary),
    )


def proved(summary: Summary, quantity: Quantity, ends: Range) -> Statement:
    return Statement(
        quantity,
        "proved",
        ends,
        confidence=summary.confidence,
        assumes=[*_assumptions(summary), "independent random samples"],
        proviso=_proviso(summary),
    )


def estimated(
    summary: Summary,
    quantity: Quantity,
    value: float | None,
    interval: Range | None,
    reason: str | None,
) -> Statement:
    if value is None or interval is None:
        return Statement(quantity, "estimated", None, reason=reason or TOO_FEW)
    statistics = "an approximate model of the error", "that no important failure mode went unseen"
    return Statement(
        quantity,
        "estimated",
        interval,
        value,
        confidence=0.95,
        assumes=[*_assumptions(replace(summary, no_bounds=None)), *statistics],
        proviso=_proviso(summary) if summary.no_bounds else "",  # Otherwise the bounds carry it.
    )


def strongest_first(statements: list[Statement]) -> list[Statement]:
    """Bounds that do not exist give way to a statement that has figures."""
    return sorted(statements, key=lambda each: not each.has_figures)


def _assumptions(summary: Summary) -> list[str]:
    noisy = summary.tolerance or any(output["tolerance"] for output in summary.outputs.values())
    return [
        "the inputs' distributions",
        *(["their declared effects"] if summary.outputs or not summary.no_bounds else []),
        *(["the tolerance"] if noisy else []),
        *([counted(summary.assumed, "assumed outcome")] if summary.assumed else []),
    ]


def _proviso(summary: Summary) -> str:
    if not summary.assumed:
        return ""
    verb = "holds" if summary.assumed == 1 else "hold"
    return f" if {counted(summary.assumed, 'assumed outcome')} {verb}"


def _noise(summary: Summary) -> str:
    """Outputs have units of their own, so each has its own two figures."""
    parts = [
        f"{compact(each.tolerance)}{name and f' on {flat(name)}'}, "
        f"largest violation seen {compact(each.largest_violation, 3)}"
        for name, each in (by_output(summary) or {"": summary}).items()
        if each.tolerance or each.largest_violation
    ]
    return some_of(parts, "; ")
