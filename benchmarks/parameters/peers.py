"""A curve value by value, for the same calls in all: python -m benchmarks.parameters.peers"""

import argparse
from contextlib import suppress
from functools import partial

import numpy as np
import openturns as ot
from scipy.special import ndtri

from benchmarks.parameters.catalogue import CURVES
from benchmarks.parameters.truth import margins
from benchmarks.tables import header, row
from mrm_dist import Study

ot.Log.Show(ot.Log.NONE)


def by_a_study(case, values, calls, seed):
    study = Study(case.problem._at(values), seed=seed)
    while point := study.ask(calls):
        study.tell(point, case.simulator(**point.values, **values))
    return -ndtri(study.result().estimate or np.nan)


def by_form(case, values, calls):
    """Gradients are by forward differences. The search stops where the calls run out."""
    size, margin = len(case.problem.inputs), margins(case, values)
    made = []

    def counted(normals):
        made.extend(normals)
        return margin(np.array(normals))[:, None]

    found = np.nan
    for iterations in range(1, 13):
        made.clear()
        function = ot.MemoizeFunction(ot.PythonFunction(size, 1, func_sample=counted))
        function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-3, function.getEvaluation()))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint([0.0] * size)
        solver.setMaximumIterationNumber(iterations)
        solver.setCheckStatus(False)
        solver.setProblem(ot.NearestPointProblem(function, 0.0))
        solver.run()
        if len(made) > calls:
            break
        last = np.array(solver.getResult().getInputSample())[-1]
        found = np.linalg.norm(last) * np.sign(margin(np.zeros(size))[0])
    return found


def by_cobyla(case, values, calls):
    """FORM with OpenTURNS' search that needs no gradient."""
    size, margin = len(case.problem.inputs), margins(case, values)
    made = []

    def counted(normals):
        made.extend(np.array(normals))
        return margin(np.array(normals))[:, None]

    solver = ot.Cobyla(ot.NearestPointProblem(ot.PythonFunction(size, 1, func_sample=counted), 0.0))
    solver.setStartingPoint([0.0] * size)
    solver.setRhoBeg(1.0)
    solver.setMaximumCallsNumber(calls)
    solver.setCheckStatus(False)
    with suppress(TypeError):  # It has not come to rest on the limit, and its last point stands.
        solver.run()
    return np.linalg.norm(made[-1]) * np.sign(margin(np.zeros(size))[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=5000)
    options = parser.parse_args()
    header(
        "problem",
        "calls a value",
        "separate studies",
        "with no estimate",
        "Abdo-Rackwitz",
        "COBYLA",
    )
    for name, case in CURVES.items():
        if not case.curve:
            continue
        [parameter], calls = case.problem.parameters, case.calls // len(case.curve)

        def errors(method, case=case, parameter=parameter, calls=calls):
            return [
                method(case, {parameter.name: x}, calls) + ndtri(p) for x, p in case.curve.items()
            ]

        seeds = range(options.first_seed, options.first_seed + options.seeds)
        ours = np.array([errors(partial(by_a_study, seed=seed)) for seed in seeds])
        every = ours, errors(by_form), errors(by_cobyla)
        separate, *forms = (f"{np.sqrt(np.nanmean(np.square(each))):.3f}" for each in every)
        row(name, calls, separate, f"{np.isnan(ours).mean():.0%}", *forms)


if __name__ == "__main__":
    main()
