"""The plots of an answer, for the report and for `Result.plot`."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from mrm_dist.answer import wording
from mrm_dist.answer.probability import reliability_index
from mrm_dist.answer.statement import Answer, Statement
from mrm_dist.report.scale import Scale, shows_something
from mrm_dist.rounding import compact
from mrm_dist.store.records import Step
from mrm_dist.text import flat

BLUE, ORANGE, GREY, GREEN, RED = "#2166ac", "#d95f02", "#666666", "#1b7837", "#b2182b"
COLOURS = {"guaranteed": BLUE, "conditional": GREY, "proved": GREEN, "estimated": ORANGE}
_MOST_STEPS = 1500
_MOST_ROWS = 12
_DEEPEST = 6.5  # an index
_MARKS = [1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999]


def convergence(axes: Axes, answer: Answer, history: Sequence[Step]) -> None:
    first, steps = answer.first, answer.trace(history)
    quantity = first.quantity
    kind = "log" if quantity.is_probability else "linear"
    axes.set(xlabel="calls", ylabel=quantity.label, yscale=kind)
    if not has_history(answer, history):
        axes.text(0.5, 0.5, "There is no result to draw.", ha="center", transform=axes.transAxes)
        return
    steps = steps[::-1][:: len(steps) // _MOST_STEPS + 1][::-1]
    last = steps[-1].calls
    steps.append(steps[-1])
    calls, lower, upper, estimate, low, high = (
        np.array([getattr(step, key) for step in steps], float)
        for key in ("calls", "lower", "upper", "estimate", "interval_low", "interval_high")
    )
    calls[-1] *= 1.02  # The last figures are the answer, so they must not hide under the frame.
    proved = first.range if first.strength == "proved" else None  # Only the last is stored.
    scale = Scale.of(steps, quantity, first.requirement, *(proved or ()))
    if answer.bounds.range:
        lower, upper = (np.array([*map(scale.inside, ends)]) for ends in (lower, upper))
        label = wording.label(answer.bounds).lower()
        axes.fill_between(calls, lower, upper, step="post", color=BLUE, alpha=0.1, linewidth=0)
        axes.step(calls, upper, where="post", color=BLUE, linewidth=1.2, label=label)
        axes.step(calls, lower, where="post", color=BLUE, linewidth=1.2)
    if np.isfinite(estimate).any():
        label = "95% interval"
        axes.fill_between(calls, low, high, step="post", color=ORANGE, alpha=0.3, lw=0, label=label)
        axes.step(calls, estimate, where="post", color=ORANGE, linewidth=1.2, label="estimate")
    if proved:
        bottom, top = map(scale.inside, proved)
        axes.vlines(last, bottom, top, GREEN, linewidth=5, label="proved interval")
    if first.requirement is not None:
        axes.axhline(first.requirement, color=RED, linestyle="--", label="requirement")
    ticks = scale.ticks(most=8)
    axes.set_yticks([*ticks], [*ticks.values()])
    axes.minorticks_off()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0, calls[-1]), ylim=(scale.low, scale.high))
    axes.grid(alpha=0.25)
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )


def has_history(answer: Answer, history: Sequence[Step]) -> bool:
    steps = answer.trace(history)
    stated = any(each.has_figures for each in answer.statements)
    return stated and shows_something(steps, answer.first.quantity) and steps[-1].calls > 0


def rows_of(answer: Answer) -> dict[str, list[Statement]]:
    """What `ranges` draws, by label: the informative statements of the quantity that is sought."""
    quantity, rows = answer.first.quantity, dict[str, list[Statement]]()
    for each in answer.statements:
        if each.quantity == quantity and each.range not in (None, quantity.span):
            table, name = each.subject.table, flat(each.subject.name)[:24]
            rows.setdefault(f"{table} {name}" if table else wording.label(each), []).append(each)
    return dict(list(rows.items())[:_MOST_ROWS])


def ranges(axes: Axes, answer: Answer, history: Sequence[Step]) -> None:
    """Each statement as a bar, against the requirement."""
    rows, quantity, required = rows_of(answer), answer.first.quantity, answer.first.requirement
    ends = [end for own in rows.values() for each in own for end in each.range or ()]
    if quantity.is_probability:  # A narrow interval should look narrow.
        ends += [min(ends) / 1.5, min(max(ends) * 1.5, 1)]
    scale = Scale.around([*ends, required], quantity)
    axes.set(xscale="log" if scale.logarithmic else "linear", xlabel=quantity.label)
    for row, own in enumerate(rows.values()):
        for each in sorted(own, key=lambda each: each.strength == "estimated"):
            _bar(axes, row, each, scale)
    if required is not None:
        axes.axvline(required, color=RED, linestyle="--")
        on_the_left = scale.depth(required) < 0.5
        words = f" requirement: {compact(required, 15)} "
        axes.text(
            required, -0.6, words, color=RED, ha="right" if on_the_left else "left", va="center"
        )
    ticks = scale.ticks(most=7)
    axes.set_xticks([*ticks], [*ticks.values()])
    axes.set_yticks(range(len(rows)), list(rows))
    axes.minorticks_off()
    axes.tick_params(axis="y", length=0, pad=9)
    top = -0.6 if required is None else -1.0
    axes.set(xlim=(scale.low, scale.high), ylim=(len(rows) - 0.4, top))
    axes.grid(axis="x", alpha=0.25)
    if quantity.is_probability:
        _index_axis(axes.twiny(), scale)


def curve(axes: Axes, answer: Answer, history: Sequence[Step]) -> None:
    """On probability paper, where the index is evenly spaced. The band is known at its marks."""
    [(heading, rows)] = answer.tables.items()
    for own in zip(*rows.values(), strict=True):
        places, colour = [each.subject.value or 0.0 for each in own], COLOURS[own[0].strength]
        figures = np.array([(each.value, *(each.range or (None, None))) for each in own], float)
        middle, low, high = ndtri(figures).clip(-_DEEPEST - 1, _DEEPEST + 1).T
        if np.isfinite(middle).any():
            axes.plot(places, middle, color=colour, linewidth=1.2, label="estimate")
            axes.fill_between(
                places, low, high, color=colour, alpha=0.3, lw=0, label="95% interval"
            )
        elif np.isfinite(low).any():
            axes.vlines(
                places, low, high, colour, alpha=0.3, lw=6, label=wording.label(own[0]).lower()
            )
    bottom, top = np.clip(np.nan_to_num(axes.get_ylim()), -_DEEPEST, _DEEPEST - 2)
    bottom, top = (bottom, top) if top - bottom > 0.5 else (min(bottom, 0) - 1, max(top, 0) + 1)
    axes.set_yticks(ndtri(_MARKS), [*map(compact, _MARKS)])
    axes.set(xlabel=heading, ylabel=answer.first.quantity.label, ylim=(bottom, top))
    axes.secondary_yaxis("right", functions=(np.negative, np.negative), ylabel="reliability index")
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _bar(axes: Axes, row: int, statement: Statement, scale: Scale) -> None:
    """An end that lies off the axis is an arrow."""
    assert statement.range is not None
    colour = COLOURS[statement.strength]
    low, high = np.clip(statement.range, scale.low, scale.high)
    if statement.value is None:
        axes.hlines(row, low, high, colour, linewidth=10, alpha=0.35)
    else:
        axes.hlines(row, low, high, colour, linewidth=2)
        axes.plot(statement.value, row, "o", color=colour, markersize=5)
    for shown, end, arrow in zip((low, high), statement.range, "<>", strict=True):
        marker = "|" if shown == end else arrow
        axes.plot(shown, row, marker, color=colour, markersize=10, mew=1.5, clip_on=False)


def _index_axis(axes: Axes, scale: Scale) -> None:
    least, most = (reliability_index(min(p, 0.99)) or 0.0 for p in (scale.high, scale.low))
    ticks = Scale(least, most, logarithmic=False).ticks(most=7) if least < most else {}
    axes.set(xscale="log", xlabel="reliability index")
    axes.set_xticks([math.erfc(index / 2**0.5) / 2 for index in ticks], [*ticks.values()])
    axes.minorticks_off()
    axes.set_xlim(scale.low, scale.high)


BY_NAME = {"convergence": convergence, "ranges": ranges, "curve": curve}
