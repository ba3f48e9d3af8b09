"""What the product guarantees of a case, and whether each guarantee is true."""

import csv
import inspect
import math
import tempfile
from collections import Counter
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.oracle import laws
from benchmarks.oracle.draw import draw_case, draw_discrete, draw_ranges, draw_smooth, pick
from benchmarks.oracle.model import Conditional, Limit, Model
from mrm_dist import Input, InputError, Output, Problem, Study
from mrm_dist.analysis import whatif
from mrm_dist.problem import cube

_SLACK = 1e-9  # of p, for the oracle's own rounding
_LIMIT_KEYS = {"<": "fails_below", ">": "fails_above"}


@dataclass(frozen=True)
class Claim:
    """`lower <= p <= upper` for this model."""

    kind: str
    model: Model
    lower: float
    upper: float

    def refutation(self):
        """Bounds on p that lie outside the claim, if there are any."""
        cut = any(law.truncate and law.atoms is None for law in _plain(self.model).values())
        lost = 1e-15 if cut else 1e-30  # The oracle subtracts tails there.
        lower, upper = self.lower * (1 - _SLACK) - lost, self.upper * (1 + _SLACK) + lost
        for low, high in self.model.brackets():
            if high < lower or upper < low:
                return low, high
            if lower <= low and high <= upper:
                break
        return None


@dataclass
class Verdict:
    claims: Counter = field(default_factory=Counter)  # by kind, of those that say anything
    false: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@contextmanager
def without_estimates():
    """A what-if's are slow, as is the table of values for surrogates, and guarantee nothing."""
    with (
        patch.object(whatif, "_estimates", lambda *given: [whatif.Estimate()] * len(given[-1])),
        patch.object(cube, "GRID", np.zeros(1)),
    ):
        yield


def judge(seed, kind=None):
    """Draw a problem, study it, and test every guarantee."""
    rng, verdict = np.random.default_rng(seed), Verdict()
    case = draw_case(rng)
    trial = (kind or Trial)(case, rng)
    for claim in trial.claims():
        if claim.lower > 0 or claim.upper < 1:
            verdict.claims[claim.kind] += 1
            truths = [own.refutation() for own in _under_noise(claim, case.tolerance)]
            if truth := next(filter(None, truths), None):
                said = f"{claim.kind} [{claim.lower!r}, {claim.upper!r}]"
                verdict.false.append(f"problem {seed}: {said}, and p is in {list(truth)}")
    if trial.piled_up:
        cause = "an import beside the threshold" if trial.imported else "no cause"
        verdict.notes.append(f"doubted for {cause if case.stop is None else 'a solver that stops'}")
    return verdict


def _under_noise(claim, tolerance):
    """The bounds must hold whichever way the noise leans."""
    for lean in {-0.499 * tolerance, 0.499 * tolerance}:
        yield replace(claim, model=claim.model.leaning(lean))


class Trial:
    def __init__(self, case, rng):
        self.case, self.model, self.rng = case, case.model, rng
        self.points = []  # that have been simulated
        self.piled_up = self.imported = False
        seeks_level = not case.named and case.stop is None and rng.random() < 0.1
        self.probability = pick(rng, 0.2, 0.01, 1e-4) if seeks_level else None
        self.stochastic = not seeks_level and rng.random() < 0.005
        problem = self._problem()
        settings = {"seed": int(rng.integers(2**31)), "tolerance": case.tolerance}
        settings |= {"dispatch": pick(rng, "frugal", "eager"), "scouts": bool(rng.random() < 0.3)}
        self.guided = rng.random() < 0.025
        try:
            self.study = Study(problem, strategy=None if self.guided else "uniform", **settings)
        except InputError:  # The uniform strategy needs bounds.
            self.study, self.guided = Study(problem, **settings), True

    def claims(self):
        if self.stochastic:
            assert not [*self._of_the_run()], "a stochastic simulator has no guarantee"
            assert not _guaranteed(self._whatif(self._new_laws()[1])), "nor has its what-if"
            return
        fits = self.guided or self.probability or self.rng.random() < 0.02
        with nullcontext() if fits else without_estimates():
            found = [*self._of_the_run()]
        yield from found
        if self.study.result().no_bounds and not self.case.named:
            return
        questions = self._questions()
        for index in self.rng.permutation(len(questions))[:3]:
            with nullcontext() if fits and self.rng.random() < 0.05 else without_estimates():
                found = [*questions[index]()]
            yield from found

    def _questions(self):
        questions = [self._other_laws, self._other_parameter]
        questions += [self._ranges] * (self.rng.random() < 0.08)
        questions += [self._other_correlation] * self._may_correlate
        if self.case.stop is None:  # Otherwise the output beyond the threshold is unknown.
            questions += [self._other_threshold] * (self.probability is None)
            questions += [self._quantile] * (len(self.model.outputs) == 1)
        return questions

    def _whatif(self, changes=None, **options):
        return self.study.whatif(changes, **options)

    def _input(self, name, effect):
        return Input(name, *_as_given(self.model.laws[name], effect))

    def _options(self):
        return {"correlation": {("a", "x"): self.model.rho}} if self.model.rho else {}

    def _problem(self):
        case, model = self.case, self.model
        names = self.rng.permutation(list(model.laws)).tolist()
        own = next(iter(case.effects.values()))
        inputs = [self._input(name, own[name]) for name in names]
        inputs += [Input.seed("rng")] * self.stochastic
        options = self._options()
        if case.named:
            outputs = [self._output(name) for name in model.outputs]
            return Problem(inputs, outputs=outputs, cut_sets=model.cut_sets, **options)
        [limit] = model.limits
        threshold = None if self.probability else limit.threshold
        return Problem(inputs, limit.when, threshold, probability=self.probability, **options)

    def _output(self, name):
        limits = {
            _LIMIT_KEYS[x.when[0]]: x.threshold for x in self.model.limits if x.output == name
        }
        return Output(name, effects=self.case.effects[name], **limits)

    def _of_the_run(self):
        """What was guaranteed at any moment; or at the end, where each result would cost a fit."""
        results = self._run(6, 12, 24, 40 if len(self.model.laws) == 1 else 12)
        if level := results[-1].level:
            yield from self._of_a_level("level", self.model, level)
            return
        tightest = {}
        for output, found in chain(*map(_guaranteed, results)):
            lower, upper = tightest.get(output, (0, 1))
            tightest[output] = max(lower, found.lower), min(upper, found.upper)
        for output, ends in tightest.items():
            yield Claim("output" if output else "bounds", of_output(self.model, output), *ends)

    def _run(self, *budgets):
        """The results on the way, and the last one."""
        study, rng = self.study, self.rng
        if rng.random() < 0.3 and not self.stochastic:
            self._import()
        calls = pick(rng, *budgets)
        calls = 3 if study.result().no_bounds and not self.case.named else calls
        width, results = pick(rng, 1, 1, 4), []
        try:
            while points := list(islice(iter(lambda: study.ask(calls), None), width)):
                for point in reversed(points):
                    self.points.append(dict(point.values))
                    study.tell(point, self.case.simulate(point.values, rng))
                    if not self.guided or self.case.stop is not None:
                        results.append(study.result())
        except InputError as stop:
            if not ("solver stops there" in str(stop) or self.probability):
                raise
        results.append(study.result())
        self.piled_up = "threshold" in (results[-1].no_bounds or "")
        return results

    def _import(self):
        """The anchor, and points that miss it by next to nothing."""
        rng, rows = self.rng, [self.case.anchor]
        smooth = [name for name, law in _plain(self.model).items() if law.atoms is None]
        for name in smooth:
            step = self.case.rulers[name].unit * pick(rng, -1, 1) * 10.0 ** -rng.uniform(2, 13)
            rows.append(self.case.anchor | {name: self.case.anchor[name] + step})
        rows = rows[rng.integers(2) if smooth else 0 :]
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, "runs.csv")).open("w") as file:
                writer = csv.DictWriter(file, [*rows[0], *self.model.outputs])
                writer.writeheader()
                writer.writerows(row | self.case.simulate(row, rng) for row in rows)
            with suppress(InputError):  # Every row may be outside a truncation.
                self.study.import_csv(path, skip_outside=True)
        self.points += rows
        self.imported = True

    def _what_if(self, kind, model, changes, **options):
        yield from self._of_a_what_if(kind, model, self._whatif(changes, **options))

    def _of_a_what_if(self, kind, model, found):
        if found.level:
            yield from self._of_a_level(f"level, {kind}", model, found.level)
            return
        for output, own in _guaranteed(found):
            yield Claim(f"what if: {kind}", of_output(model, output), own.lower, own.upper)

    def _new_laws(self):
        """The model, and the changes that give it. Atoms lie at or beside results."""
        rng, new, changes = self.rng, dict(self.model.laws), {}
        near = pick(
            rng, self.case.anchor, self.case.anchor, pick(rng, self.case.anchor, *self.points)
        )
        for name in _plain(self.model):
            ruler, value, kind = self.case.rulers[name], near[name], rng.random()
            if kind < 0.2 and not self.model.rho:
                new[name] = laws.Table(
                    np.array([value + ruler.unit * round(20 * kind - 2)]), np.ones(1)
                )
            elif kind < 0.4:
                atoms = value + ruler.unit * np.array([-1, 0, pick(rng, 1e-9, 1)])
                new[name] = laws.Table(atoms, np.array([0.3, 0.5, 0.2]))
            elif kind < 0.6 and name != "n":
                new[name] = laws.Poisson(rng.uniform(1, 4), value - rng.integers(6))
            elif kind < 0.85:
                smooth = name in "ax" and not self._is_folded(name)
                new[name] = draw_smooth(rng, ruler) if smooth else draw_discrete(rng, ruler, False)
            else:
                continue
            changes[name] = new[name].scipy()
            changes[f"{name}.truncate"] = new[name].truncate
        return replace(self.model, laws=new), changes

    def _is_folded(self, name):
        return any(name in output.folds for output in self.case.model.outputs.values())

    def _other_laws(self):
        yield from self._what_if("distributions", *self._new_laws())

    def _other_parameter(self):
        for name, law in _plain(self.model).items():
            if isinstance(law, laws.Smooth):
                key = pick(self.rng, "loc", "scale")
                value = getattr(law, key) + law.scale * self.rng.uniform(-0.7, 1.5)
                model = self.model.changed(name, key, value)
                yield from self._what_if("a parameter", model, {f"{name}.{key}": value})
                return

    def _ranges(self):
        """The bounds must hold at two corners of the box, and at two points inside it."""
        rng, ranges = self.rng, {}
        for name, law in _plain(self.model).items():
            ranges |= {(name, key): ends for key, ends in draw_ranges(rng, law).items()}
        if self._may_correlate and rng.random() < 0.3:
            ranges["rho", "a.x"] = tuple(self.model.rho + rng.uniform(0, 0.09, 2) * [-1, 1])
        ranges = dict([*ranges.items()][-3:])
        if not ranges:
            return
        found = self._whatif(ranges={".".join(key): ends for key, ends in ranges.items()})
        for shares in *rng.integers(2, size=(2, len(ranges))), *rng.random((2, len(ranges))):
            model = self.model
            for share, ((name, key), (low, high)) in zip(shares, ranges.items(), strict=True):
                model = model.changed(name, key, (1 - share) * low + share * high)
            yield from self._of_a_what_if("ranges", model, found)

    @property
    def _may_correlate(self):
        return 1 < len(self.model.laws) == len(_plain(self.model))

    def _other_correlation(self):
        rho, change = (value := self.rng.uniform(-0.9, 0.9)), "rho"
        if all(self.model.laws[name].atoms is None for name in "ax") and self.rng.random() < 0.5:
            rho, change = 2 * math.sin(math.pi * value / 6), "spearman"
        model = replace(self.model, rho=rho)
        yield from self._what_if("a correlation", model, {f"{change}.a.x": value})

    def _other_threshold(self):
        """At the value of a result, so that it ties."""
        old, *others = self.model.limits
        if any(other.output == old.output for other in others):
            return
        value = float(
            self.model.outputs[old.output](pick(self.rng, self.case.anchor, *self.points))
        )
        model = replace(self.model, limits=[replace(old, threshold=value), *others])
        if self.case.named:
            change = {f"{old.output}.{_LIMIT_KEYS[old.when[0]]}": value}
            yield from self._what_if("a threshold", model, change)
        else:
            yield from self._what_if("a threshold", model, {}, threshold=value)

    def _quantile(self):
        model, changes = self._new_laws() if self.rng.random() < 0.5 else (self.model, {})
        share = pick(self.rng, 1e-3, 0.05, 0.3, 0.5, 0.8, 0.97, 0.999)
        try:
            low, high = self.study.quantile(share, changes)
        except InputError as refusal:
            if "have no bounds" not in str(refusal):
                raise
        else:
            yield from _of_a_quantile("quantile", model, "<", share, low, high)

    def _of_a_level(self, kind, model, level):
        side = model.limits[0].when[0]
        ends = (level.lower, level.upper)[:: 1 if side == "<" else -1]
        yield from _of_a_quantile(kind, model, side, self.probability, *ends)


def _of_a_quantile(kind, model, side, share, outer, inner):
    """No more than the share lies beyond the outer end, and no less from the inner one on."""
    [name] = model.outputs
    for when, end, ends in (side, outer, (0, share)), (f"{side}=", inner, (share, 1)):
        if math.isfinite(end):
            yield Claim(kind, replace(model, limits=[Limit(name, when, end)]), *ends)


def _guaranteed(result):
    """The system's figures, under None, and each output's."""
    return [(name, own) for name, own in {None: result, **result.outputs}.items() if own.guaranteed]


def of_output(model, output):
    if output is None:
        return model
    return replace(
        model, limits=[x for x in model.limits if x.output == output], cut_sets=[[output]]
    )


def _plain(model):
    return {name: law for name, law in model.laws.items() if not isinstance(law, Conditional)}


def _as_given(law, effect):
    """The arguments of an input, after its name."""
    if not isinstance(law, Conditional):
        return law.scipy(), effect, law.truncate

    def given(**parents):
        return law.law(parents[law.parent]).scipy()

    parent = inspect.Parameter(law.parent, inspect.Parameter.KEYWORD_ONLY)
    given.__signature__ = inspect.Signature([parent])
    return given, effect
