"""Curves and designs: python -m benchmarks.parameters [PROBLEM ...]

With `--workers`, so many imagined workers make twice the calls.
"""

import argparse
import pickle
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from benchmarks.parameters.catalogue import CURVES, DESIGNS
from benchmarks.parameters.truth import spare, true_index
from benchmarks.problems import Reference
from benchmarks.tables import header, percent, row
from benchmarks.virtual import run_virtually
from mrm_dist.answer import answer_of

_SLACK = 0.003  # in the index: the error of the true values themselves


def index(p):
    return -ndtri(np.array(p, float))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def runs(name, options):
    case = (CURVES | DESIGNS)[name]
    reference = Reference(case.problem, case.simulator, np.nan)
    calls = options.calls or case.calls * min(options.workers, 2)
    found = []
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        file = options.cache and options.cache / f"{name} {calls} {options.workers} {seed}.pickle"
        if file and file.exists():
            found.append(pickle.loads(file.read_bytes()))
            continue
        found.append(run_virtually(reference, calls, options.workers, seed, failures_take=1.0))
        if file:
            file.write_bytes(pickle.dumps(found[-1]))
    each = 1000 * np.median([run.cpu_seconds for run in found]) / calls
    common = calls, len(found), f"{np.mean([run.busy for run in found]):.0%}", f"{each:.0f}"
    return [answer_of(run.summary).fields for run in found], common


@cache
def true_curve(name, values):
    case = CURVES[name]
    [parameter] = case.problem.parameters
    return np.array([true_index(case, {parameter.name: value}) for value in values])


def curve_row(name, options):
    """Where p is known only at a few values, the indices are interpolated to those."""
    case = CURVES[name]
    answers, common = runs(name, options)
    errors, held, widths, broken = [], [], [], 0
    for curve in (answer["curve"] for answer in answers):
        values = tuple(point.value for point in curve)
        found = index([[point.estimate, *point.interval] for point in curve]).clip(-9, 9)
        if curve[0].guaranteed:
            most, least = index([(point.lower, point.upper) for point in curve]).T
            truth = true_curve(name, values)
            broken += ((truth < least - _SLACK) | (truth > most + _SLACK)).any()
            widths.append(
                [np.mean(most - least), np.max(most - least), np.max([most - truth, truth - least])]
            )
        if case.curve:
            found, truth = (
                PchipInterpolator(values, found)([*case.curve]),
                index([*case.curve.values()]),
            )
        errors.append(found[:, 0] - truth)
        held.append((found[:, 2] - _SLACK <= truth) & (truth <= found[:, 1] + _SLACK))
    band = [f"{width:.2f}" for width in np.median(widths, axis=0)] if widths else [""] * 3
    row(name, *common, f"{rms(errors):.3f}", f"{np.mean(held):.0%}", *band, broken)
    if options.each:
        print(np.round(errors, 3), np.round(found[:, 1] - found[:, 2], 3) / 2)


def design_row(name, options):
    case = DESIGNS[name]
    answers, common = runs(name, options)
    designs, targets = [answer["design"] for answer in answers], case.problem._brief.targets
    costs = np.array([design.cost / case.optimum - 1 for design in designs])
    spares = np.array([spare(case, design.values) for design in designs])
    held = [
        index(own.interval[1]) - _SLACK <= left + index(p) <= index(own.interval[0]) + _SLACK
        for design, lefts in zip(designs, spares, strict=True)
        for (output, p), left in zip(targets.items(), lefts, strict=True)
        if left < 2 and (own := design.outputs.get(output, design))
    ]
    proved = [design.guaranteed for design in designs if design.guaranteed]
    row(
        name,
        *common,
        percent(rms(costs)),
        percent(costs[np.abs(costs).argmax()]),
        f"{spares.min():+.3f}",
        f"{np.mean(held):.0%}",
        len(proved),
        percent(np.median([each.cost for each in proved]) / case.optimum - 1) if proved else "",
        sum(spare(case, each.values, 256).min() < 0 for each in proved),
    )
    if options.each:
        print(
            *(
                f"{d.values} {c:.4f} {s.round(3)} {d.interval} {d.guaranteed}"
                for d, c, s in zip(designs, costs, spares, strict=True)
            ),
            sep="\n",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*CURVES, *DESIGNS])
    parser.add_argument("--calls", type=int)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="make no run twice")
    parser.add_argument("--each", action="store_true", help="show every run")
    options, common = parser.parse_args(), ("problem", "calls", "seeds", "busy", "ms a call")
    if curves := [name for name in options.problems if name in CURVES]:
        header(*common, "error", "held", "band: mean", "widest", "furthest side", "broken")
    for name in curves:
        curve_row(name, options)
    if designs := [name for name in options.problems if name in DESIGNS]:
        header(*common, "cost", "worst", "least spare", "held", "guaranteed", "its cost", "short")
    for name in designs:
        design_row(name, options)


if __name__ == "__main__":
    main()
