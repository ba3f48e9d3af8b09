"""The page's pictures, each as a data URL."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mrm_dist.method.arrays import Floats
from mrm_dist.report import plots
from mrm_dist.report.page.dossier import Dossier
from mrm_dist.report.plots import BLUE, GREY, ORANGE
from mrm_dist.report.whatif import MOST_SHOWN
from mrm_dist.store.records import Record
from mrm_dist.text import cut, with_unit

MOST_INPUTS, MOST_POINTS = 8, 3000  # in the picture of pairs
MOST_BARS = 20  # in the picture of alphas
_PANELS = 3  # side by side
_WIDTH = 7.5  # inches
_COLOURS = {"safe": BLUE, "failure": ORANGE, "error": "black", "result": GREY}
_MARKERS = {"safe": "o", "failure": "^", "error": "x", "result": "s"}  # for a grey printer
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def draw(dossier: Dossier) -> dict[str, str]:
    """Those that the study has data for, by name."""
    answer = dossier.status.answer
    rows = len(plots.rows_of(answer))
    heights = {"ranges": rows and 1.15 + 0.24 * rows, "curve": 3.4}
    height, has_history = heights[answer.chart], plots.has_history(answer, dossier.history)
    with _style():
        drawn = {
            "answer": _plot(answer.chart, height, dossier) if height else None,
            "convergence": _plot("convergence", 3, dossier) if has_history else None,
            "pairs": _pairs(dossier) if dossier.simulated else None,
            "alphas": _alphas(dossier) if dossier.design.points else None,
            "timeline": _timeline(dossier) if any(r.ended for r in dossier.simulated) else None,
        }
        return {name: _url(figure) for name, figure in drawn.items() if figure}


@contextlib.contextmanager
def _style() -> Iterator[None]:
    """A name with dollar signs is no formula, and one in a script that the font lacks no error."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"text.parse_math": False, "font.size": 9})
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _url(figure: Figure) -> str:
    figure.savefig(image := io.BytesIO(), format="png", dpi=180, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def _plot(name: str, height: float, dossier: Dossier) -> Figure:
    figure = Figure((_WIDTH, height), layout="constrained")
    plots.BY_NAME[name](figure.subplots(), dossier.status.answer, dossier.history)
    return figure


def _pairs(dossier: Dossier) -> Figure:
    names, records = dossier.names, dossier.simulated
    records = records[:: math.ceil(len(records) / MOST_POINTS)]
    ranked = [names.index(item.name) for item in dossier.ranking] or range(len(names))
    shown = sorted(ranked[:MOST_INPUTS])
    problem = dossier.outline.problem
    labels = [_short(item.name, item.unit) for item in problem._axes]
    if len(names) == 1:  # The first output takes the place of a second input.
        own = [_short(output.name, output.unit) for output in problem.outputs]
        labels, shown = [*labels, *own, "output"], [0, 1]
    first = problem.output_names[0]
    table = np.array([[*r.inputs, (r.values or {}).get(first)] for r in records], float)
    side = len(shown) - 1
    figure = Figure(
        (_WIDTH, 4.2 if side == 1 else min(1.8 + 1.1 * side, _WIDTH)), layout="constrained"
    )
    grid = figure.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    for axes in grid[np.triu_indices(side, 1)]:
        axes.remove()
    for (column, x), (row, y) in combinations(enumerate(shown), 2):
        axes = grid[row - 1, column]
        _scatter(axes, table[:, [x, y]], records, size=14 / side**0.8)
        axes.set(xlabel=labels[x] * (row == side), ylabel=labels[y] * (column == 0))
        axes.locator_params(nbins=max(8 // side, 2) + 1)
    if dossier.decisive:
        _shade_decided(grid[0, 0], dossier)
    handles, meanings = grid[0, 0].get_legend_handles_labels()
    scale = 1.4 * side**0.4
    figure.legend(handles, meanings, loc="outside upper center", ncols=5, markerscale=scale)
    return figure


def _scatter(axes: Axes, points: Floats, records: Sequence[Record], size: float) -> None:
    outcomes = np.array([_label(r) for r in records])
    for outcome, colour in _COLOURS.items():
        if len(chosen := points[outcomes == outcome]):
            x, y = chosen.T
            axes.scatter(
                x, y, size, colour, marker=_MARKERS[outcome], alpha=0.7, lw=0.6, label=outcome
            )


def _shade_decided(axes: Axes, dossier: Dossier) -> None:
    """The two dominated sets. What stays white is undecided."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    for outcome, side in ("failure", 1), ("safe", -1):
        flip = side * dossier.outline.signs  # Now each result decides what lies below it.
        if not (known := dossier.decisive[outcome == "failure"]):
            continue
        x, y = np.array(sorted((flip * known).tolist())).T
        left, floor = (flip[:, None] * limits).min(axis=1)
        heights = np.maximum.accumulate(y[::-1])[::-1]
        axes.fill_between(
            flip[0] * np.append(left, x),
            flip[1] * np.append(heights[0], heights),
            flip[1] * floor,
            step="pre",
            color=_COLOURS[outcome],
            alpha=0.15,
            linewidth=0,
            zorder=0,
            label=f"decided: {outcome}",
        )
    axes.set(xlim=limits[0], ylim=limits[1])


def _alphas(dossier: Dossier) -> Figure:
    """A panel for each design point, for the inputs that matter most."""
    points = dossier.design.points[:MOST_SHOWN]
    names, table = [*points[0].alphas], np.array([[*point.alphas.values()] for point in points])
    shown = np.argsort(-np.abs(table).max(axis=0).round(2), kind="stable")[:MOST_BARS]
    shown = shown if len(points) == 1 else np.sort(shown)
    rows = math.ceil(len(points) / _PANELS)
    columns = math.ceil(len(points) / rows)
    figure = Figure((_WIDTH, 0.3 + rows * (0.8 + 0.22 * len(shown))), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes in grid[len(points) :]:
        axes.remove()
    for number, (axes, point, alphas) in enumerate(
        zip(grid, points, table[:, shown], strict=False)
    ):
        colours = [BLUE if alpha > 0 else ORANGE for alpha in alphas]
        bars = axes.barh(range(len(shown)), alphas, 0.7, color=colours)
        axes.bar_label(bars, [f"{a:+.2f}" * (abs(a) >= 0.005) for a in alphas.tolist()], padding=2)
        axes.axvline(0, color=GREY, linewidth=0.8)
        name = _short(" and ".join(point.outputs), None) or f"mode {number + 1}" * (len(points) > 1)
        index = f"index {point.reliability_index:z.2f}" + " (rough)" * point.rough
        axes.set_title(f"{name}: {index}" if name else index, fontsize=9)
        reach = 1 + 0.22 * columns  # Leaves room for the labels.
        axes.set(xlim=(-reach, reach), xticks=[-1, -0.5, 0, 0.5, 1], xlabel="alpha")
        axes.xaxis.set_major_formatter("{x:g}")
    grid[0].set_yticks(range(len(shown)), [_short(names[i], None) for i in shown])
    grid[0].set_ylim(len(shown) - 0.4, -0.6)
    kinds = [Patch(color=ORANGE, label="load"), Patch(color=BLUE, label="resistance")]
    figure.legend(handles=kinds, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _timeline(dossier: Dossier) -> Figure:
    calls = sorted(
        (r.started, r.ended, _label(r)) for r in dossier.simulated if r.started and r.ended
    )
    spans = np.array([call[:2] for call in calls]) - calls[0][0]
    unit, length = next((u for u in _UNITS if spans.max() > 3 * u[1]), _UNITS[-1])
    lanes = _lanes(spans)
    height = min(1.2 + 0.2 * lanes.max(), 4.5)
    figure = Figure((_WIDTH, height), layout="constrained")
    axes = figure.subplots()
    thickness = float(np.clip(40 * (height - 0.9) / lanes.max(), 0.3, 10))
    for outcome, colour in _COLOURS.items():
        if (rows := np.array([call[2] == outcome for call in calls])).any():
            starts, ends = spans[rows].T / length
            axes.hlines(lanes[rows], starts, ends, colour, linewidth=thickness, label=outcome)
    for run in dossier.status.runs[1:]:
        axes.axvline((run.started - calls[0][0]) / length, color=GREY, linestyle=":")
    axes.set(xlabel=f"{unit} since the first call", ylabel="slot", ylim=(lanes.max() + 0.6, 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _lanes(spans: Floats) -> Floats:
    """For each call, in order of start, the lowest slot that is free then."""
    ends, lanes = np.full(len(spans), -np.inf), np.zeros(len(spans))
    for row, (start, end) in enumerate(spans.tolist()):
        lanes[row] = lane = int(np.argmax(ends <= start))
        ends[lane] = end
    return lanes + 1


def _label(record: Record) -> str:
    """A call with no value shows as an error, even if its outcome has since been inferred."""
    if record.state == "done" and record.outcome not in _COLOURS:
        return "result"  # The search for a level has no threshold to judge it by yet.
    return str(record.outcome) if record.values and record.outcome in _COLOURS else "error"


def _short(name: str, unit: str | None) -> str:
    return with_unit(cut(name, 24, "…"), unit and cut(unit, 12, "…"))
