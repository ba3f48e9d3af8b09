"""The convergence plot, for the report and for `Result.plot`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mrm_dist.report.figures import bounds_label
from mrm_dist.report.scale import Scale, answers, shows_something
from mrm_dist.store.records import Step, Summary

BLUE, ORANGE, GREY = "#2166ac", "#d95f02", "#666666"
_MOST_STEPS = 1500


def convergence(axes: Axes, summary: Summary, history: Sequence[Step]) -> None:
    subject, kind = ("level", "linear") if summary.level else ("probability of failure", "log")
    axes.set(xlabel="calls", ylabel=subject, yscale=kind)
    if summary.contradiction or not summary.calls or not shows_something(history):
        note = "The bounds are void." if summary.contradiction else "There is no result yet."
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        return
    steps = history[::-1][:: len(history) // _MOST_STEPS + 1][::-1]
    calls, lower, upper, estimate, low, high = (
        np.array([getattr(step, key) for step in answers(steps)], float)
        for key in ("calls", "lower", "upper", "estimate", "interval_low", "interval_high")
    )
    scale = Scale.of(steps)
    if not summary.no_bounds:
        lower, upper = (np.array([*map(scale.inside, ends)]) for ends in (lower, upper))
        label = bounds_label(summary).lower()
        axes.fill_between(calls, lower, upper, step="post", color=BLUE, alpha=0.1, linewidth=0)
        axes.step(calls, upper, where="post", color=BLUE, linewidth=1.2, label=label)
        axes.step(calls, lower, where="post", color=BLUE, linewidth=1.2)
    axes.fill_between(
        calls, low, high, step="post", color=ORANGE, alpha=0.3, linewidth=0, label="95% interval"
    )
    axes.step(calls, estimate, where="post", color=ORANGE, linewidth=1.2, label="estimate")
    ticks = scale.ticks(most=8)
    axes.set_yticks([*ticks], [*ticks.values()])
    axes.minorticks_off()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0, summary.calls), ylim=(scale.low, scale.high))
    axes.grid(alpha=0.25)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
