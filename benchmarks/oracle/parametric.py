"""The same problems with parameters: bands, totals over a hazard, and guaranteed designs."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.oracle import laws
from benchmarks.oracle.claims import Claim, Trial, of_output
from benchmarks.oracle.draw import Ruler, pick
from benchmarks.oracle.model import Conditional, Total
from mrm_dist import Design, Input, Parameter, Study


class ParametricTrial(Trial):
    """The simulator receives t. The parameter d moves the distribution of one input."""

    def __init__(self, case, rng):
        parents = {law.parent for law in case.model.laws.values() if isinstance(law, Conditional)}
        movable = [
            name
            for name, law in case.model.laws.items()
            if isinstance(law, laws.Smooth) and name not in parents
        ]
        designs, self.ranges, self.targets = rng.random() < 0.4, {}, {}
        if movable and rng.random() < 0.5:
            self.moved, self.way = pick(rng, *movable), pick(rng, "loc", "loc", "scale", "turns")
            self.ranges["d"] = 0.0, 1.0
        if not self.ranges or (designs and rng.random() < 0.5):
            case = self._with_t(case, rng)
        if designs:
            names = [*case.model.outputs] if case.named and rng.random() < 0.5 else [None]
            self.targets = {name: pick(rng, 0.4, 0.1, 0.01) for name in names}
        self.case, self.rng, self.points, self.values = case, rng, [], {}
        self.whole = self.model = case.model
        self.piled_up = self.imported = self.stochastic = False
        self.probability, self.guided = None, True
        self.study = Study(self._problem(), seed=int(rng.integers(2**31)), tolerance=case.tolerance)

    def claims(self):
        result = self._run(10, 20, 30)[-1]
        yield from self._of_a_design(result) if self.targets else self._of_a_curve(result)
        self.values = {name: self.rng.uniform(*ends) for name, ends in self.ranges.items()}
        self.model = self._at(self.values)
        plain = partial(self._what_if, "a value", self.model, {})
        yield from pick(self.rng, plain, self._ranges, *self._questions())()

    def _questions(self):
        return [each for each in super()._questions() if each != self._quantile]

    def _whatif(self, changes=(), **options):
        return self.study.whatif({**dict(changes), **self.values}, **options)

    def _with_t(self, case, rng):
        unit = pick(rng, 1.0, 10.0 ** rng.integers(-9, 10))
        ruler, outputs, effects = Ruler(unit * pick(rng, 0, 3, -7), unit), {}, {}
        self.ranges["t"] = ruler.centre - 2 * unit, ruler.centre + 2 * unit
        for name, y in case.model.outputs.items():
            weight = pick(rng, 1, 1, -1) * rng.uniform(0.2, 1)
            effect = (
                "unknown" if rng.random() < 0.05 else "increases" if weight > 0 else "decreases"
            )
            outputs[name] = replace(
                y, rulers=y.rulers | {"t": ruler}, weights=y.weights | {"t": weight}
            )
            effects[name] = case.effects[name] | {"t": effect}
        model, anchor = replace(case.model, outputs=outputs), case.anchor | {"t": ruler.centre}
        return replace(case, model=model, effects=effects, anchor=anchor)

    def _law_at(self, d):
        """One that turns does so just beyond the range, where only a hazard goes."""
        law = self.whole.laws[self.moved]
        if self.way == "scale":
            return replace(law, scale=law.scale * 2**d)
        return replace(law, loc=law.loc + law.scale * (d if self.way == "loc" else abs(d + 0.1)))

    def _at(self, values):
        model = self.whole
        if "d" in values:
            model = replace(model, laws={**model.laws, self.moved: self._law_at(values["d"])})
        outputs = {name: partial(_held, y, values) for name, y in model.outputs.items()}
        return replace(model, outputs=outputs)

    def _input(self, name, effect):
        if "d" in self.ranges and name == self.moved:
            return Input(name, lambda d: self._law_at(d).scipy(), effect)
        return super()._input(name, effect)

    def _options(self):
        effects = next(iter(self.case.effects.values()))
        parameters = [
            Parameter(name, ends, effects.get(name)) for name, ends in self.ranges.items()
        ]
        options = super()._options() | {"parameters": parameters}
        if self.targets:
            prices = {n: pick(self.rng, -1, 1) / (b - a) for n, (a, b) in self.ranges.items()}
            cost = " + ".join(f"({float(price)!r}) * {name}" for name, price in prices.items())
            options["design"] = Design(cost, probability=self.targets.get(None, self.targets))
        return options

    def _of_a_curve(self, result):
        [(name, (low, high))] = self.ranges.items()
        for point in (result.curve[i] for i in (0, -1, *self.rng.integers(21, size=4))):
            if point.guaranteed:
                yield Claim("band", self._at({name: point.value}), point.lower, point.upper)
        places = low + (high - low) * self.rng.uniform(-1, 2, 2), self.rng.uniform(low, high, 1)
        atoms = np.unique([*np.concatenate(places), pick(self.rng, *result.curve).value, low])
        hazard = laws.Table(atoms, self.rng.dirichlet(np.ones(len(atoms))))
        if (found := self.study.whatif({name: hazard.scipy()})).guaranteed:
            total = Total(hazard.masses, [self._at({name: value}) for value in atoms])
            yield Claim("total over a hazard", total, found.lower, found.upper)

    def _of_a_design(self, result):
        if (design := result.design) is None:
            return
        for output, own in {None: design, **design.outputs}.items():
            model = of_output(self._at(design.values), output)
            yield Claim("bounds at a design", model, own.lower, own.upper)
        for output, target in self.targets.items() if design.guaranteed else ():
            model = of_output(self._at(design.guaranteed.values), output)
            yield Claim("guaranteed design", model, 0, target)


def _held(output, parameters, values):
    return output({**values, **parameters})
