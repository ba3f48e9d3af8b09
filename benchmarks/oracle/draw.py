"""A random problem, in which everything that can meet may meet."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from benchmarks.oracle import laws
from benchmarks.oracle.model import COMPARISONS, Conditional, Limit, Model


@dataclass(frozen=True)
class Ruler:
    """Where an input lies, and how widely."""

    centre: float
    unit: float

    def __call__(self, x):
        return np.minimum(np.maximum((x - self.centre) / self.unit, -1e9), 1e9)


@dataclass(frozen=True)
class Response:
    """An output. Its arithmetic rounds alike for one point and for many, so ties stay ties."""

    rulers: dict[str, Ruler]
    weights: dict[str, float]
    folds: dict[str, float]  # The output is not monotone in these, and turns at this value.
    join: np.ufunc
    unit: float
    stepped: bool

    def __call__(self, values):
        terms = []
        for name, weight in self.weights.items():
            term = self.rulers[name](values[name])
            if name in self.folds:
                term = np.abs(term - self.rulers[name](self.folds[name]))
            terms.append(weight * term)
        total = reduce(self.join, terms)
        return self.unit * (np.floor(2 * total) if self.stepped else total)


@dataclass(frozen=True)
class Case:
    model: Model
    rulers: dict[str, Ruler]
    effects: dict[str, dict[str, str]]  # as declared, by output and input
    anchor: dict[str, float]  # a point at which each output is exactly at a threshold
    named: bool  # Its outputs are.
    tolerance: float  # The simulator adds noise of up to half this.
    stop: float | None  # The simulator stops at the threshold, and misses it by up to this share.

    def simulate(self, point, rng):
        found = {name: float(output(point)) for name, output in self.model.outputs.items()}
        for limit in self.model.limits if self.stop is not None else ():
            if COMPARISONS[limit.when](found[limit.output], limit.threshold):
                found[limit.output] = limit.threshold * (1 + self.stop * rng.uniform(-1, 1))
        noise = self.tolerance * 0.499
        return {name: y + noise * rng.choice([-1, 1]) for name, y in found.items()}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw_case(rng):
    names = pick(rng, ["x"], ["a", "x"], ["a", "x"], ["a", "m", "x"], ["a", "m", "n", "x"])
    all_discrete, inputs, rulers = rng.random() < 0.2, {}, {}
    for name in names:
        unit = pick(rng, 1.0, 10.0 ** rng.integers(-9, 10))
        ruler = Ruler(unit * pick(rng, 0, 3, -7, 1000), unit)
        discrete = all_discrete or name in "mn" or rng.random() < 0.2
        inputs[name] = (
            draw_discrete(rng, ruler, name != "n") if discrete else draw_smooth(rng, ruler)
        )
        rulers[name] = ruler if inputs[name].atoms is None else _ruler_of(inputs[name])
    usual, rho, dependence = dict(inputs), 0.0, rng.random() if len(names) > 1 else 1
    if dependence < 0.12:
        for child in pick(rng, names[-1:], names[-1:], names[1:])[-2:]:
            parent = names[names.index(child) - 1]
            inputs[child] = _conditional(rng, parent, rulers[parent], rulers[child], child != "x")
            usual[child] = inputs[child].law(rulers[parent].centre)
            rulers[child] = rulers[child] if usual[child].atoms is None else Ruler(0.0, 1.0)
    elif dependence < 0.35:
        rho = rng.uniform(-0.9, 0.9)
    return _with_outputs(rng, inputs, usual, rulers, rho)


def draw_smooth(rng, ruler):
    centre, unit, kind = ruler.centre, ruler.unit, rng.random()

    def newer(offset):
        scale = unit * pick(rng, -1, 1) * rng.uniform(0.3, 1.5)
        return laws.Newer(centre + offset * unit, scale, rng.random() < 0.5)

    if kind < 0.07:
        weight = pick(rng, 0.4, 0.05, 1e-4)
        law = laws.Mixed((newer(0), newer(rng.uniform(-9, 9))), (1 - weight, weight))
    elif kind < 0.14:
        law = laws.Kernels(centre + unit * rng.standard_normal(5), unit * rng.uniform(0.1, 1))
    elif kind < 0.2:
        law = newer(0)
    else:
        family = pick(rng, "norm", *laws.FAMILIES)
        shape = rng.uniform(*laws.SHAPES[family]) if family in laws.SHAPES else None
        law = laws.Smooth(family, centre, unit, shape)
    return _perhaps_cut(rng, law)


def draw_discrete(rng, ruler, many=True):
    kind = rng.random()
    loc = pick(rng, 0.0, 0.0, -3.0, 0.1, 1e6)
    if many and kind < 0.2:
        return _perhaps_cut(rng, laws.Poisson(rng.uniform(0.3, 4), loc))
    if kind < 0.4:
        return laws.Binomial(int(rng.integers(1, 7 if many else 3)), rng.uniform(0.05, 0.95), loc)
    count = rng.integers(2, 7 if many else 4)
    masses = rng.uniform(0.1, 1, count)
    if count > 2 and rng.random() < 0.5:
        masses[pick(rng, 0, 1, -1, -1)] = 10.0 ** -rng.uniform(4, 19)
    steps = np.sort(rng.choice(np.arange(-6, 7) / 2, count, replace=False))
    return _perhaps_cut(rng, laws.Table(ruler.centre + ruler.unit * steps, masses / masses.sum()))


def draw_ranges(rng, law):
    """Of some of its parameters, by SciPy's names for them."""
    whole, widths = getattr(law, "whole", law), {}
    if isinstance(whole, laws.Smooth):
        widths = {"loc": (whole.loc, whole.scale / 3), "scale": (whole.scale, whole.scale / 3)}
        if whole.shape:
            widths["s" if whole.family == "lognorm" else "c"] = whole.shape, whole.shape / 3
    elif isinstance(whole, laws.Poisson):
        widths = {"mu": (whole.rate, whole.rate / 3)}
    elif isinstance(whole, laws.Binomial):
        widths = {"p": (whole.chance, 0.05)}
    chosen = {key: own for key, own in widths.items() if rng.random() < 0.5}
    return {k: (x - w * rng.random(), x + w * rng.random()) for k, (x, w) in chosen.items()}


def _perhaps_cut(rng, law):
    if rng.random() < 0.8:
        return law
    low, high = law.value([rng.uniform(-3, 0), rng.uniform(0.5, 3)]).tolist()
    if law.atoms is not None and not (low < high):
        return law
    return laws.Cut(law, pick(rng, (low, high), (low, np.inf), (-np.inf, high)))


def _ruler_of(law):
    return Ruler(float(law.value(0.0)), float(np.diff(law.atoms).min()))


def _conditional(rng, parent, parents_ruler, ruler, discrete):
    way, size = pick(rng, "rises", "rises", "falls", "falls", "turns"), pick(rng, 1, 1, 0.05)

    def level(x):
        """Between 0 and `size`."""
        u = parents_ruler(x)
        u = {"rises": u, "falls": -u, "turns": 1 - 2 * np.abs(u - 0.5)}[way]
        return size * (1 + u / (1 + np.abs(u))) / 2

    centre, unit = ruler.centre, ruler.unit
    kinds = [
        lambda x: laws.Binomial(1, 0.002 + 0.9 * level(x)),
        lambda x: laws.Binomial(3, 0.01 + 0.5 * level(x)),
        lambda x: laws.Smooth("norm", centre + 2 * unit * level(x), unit),
        lambda x: laws.Smooth("weibull_min", centre, unit * (1 + level(x)), 2.0),
        lambda x: laws.Smooth("norm", centre, unit * (1 + level(x))),
    ]
    return Conditional(parent, pick(rng, *kinds[: 2 if discrete else None]))


def _with_outputs(rng, inputs, usual, rulers, rho):
    """`usual` has a plain law for each input."""
    anchor = {name: _far_value(rng, usual[name], rulers[name]) for name in inputs}
    count = pick(rng, 1, 1, 1, 2, 3)
    named = count > 1 or rng.random() < 0.15
    outputs, effects, limits = {}, {}, []
    unit = pick(rng, 1.0, 10.0 ** rng.integers(-9, 10))
    for output in [f"y{index}" for index in range(count)] if named else ["value"]:
        outputs[output], effects[output] = _response(rng, inputs, usual, rulers, anchor, unit)
        at = float(outputs[output](anchor))
        middle = float(outputs[output]({n: law.value(0.0) for n, law in usual.items()}))
        sides = "<>" if (at < middle) == (rng.random() < 0.9) else "><"
        limits.append(Limit(output, sides[0] + pick(rng, "=", "=" * named), at))
        if named and rng.random() < 0.25:
            width = (abs(at - middle) + unit) * rng.uniform(1, 3)
            limits.append(
                Limit(output, f"{sides[1]}=", at + (width if sides[0] == "<" else -width))
            )
    names = list(outputs)
    cut_sets = pick(rng, [[name] for name in names], [names], [names[:1], names[-2:]])
    case = Case(
        Model(inputs, outputs, limits, cut_sets, rho), rulers, effects, anchor, named, 0, None
    )
    smooth = usual["x"].atoms is None and all(
        "x" in y.weights and y.join is np.add and not y.stepped for y in outputs.values()
    )
    if (kind := rng.random()) < 0.12:
        return replace(case, tolerance=unit * pick(rng, 1e-6, 0.05, 0.5))
    return replace(case, stop=pick(rng, 0.0, 4e-16, 1e-14)) if smooth and kind > 0.8 else case


def _far_value(rng, law, ruler):
    if law.atoms is not None:
        masses = law.mass(law.atoms)
        rarest = law.atoms[np.argmin(np.where(masses > 1e-20, masses, 1))]
        return float(pick(rng, rarest, law.value(rng.uniform(-2, 2))))
    value = float(law.value(pick(rng, -1, 1) * rng.uniform(0, pick(rng, 2, 2, 3, 5))))
    return pick(rng, value, ruler.centre + ruler.unit * round(float(ruler(value))))


def _response(rng, inputs, usual, rulers, anchor, unit):
    """An output, and the effects that may be declared of it."""
    parents = {law.parent for law in inputs.values() if isinstance(law, Conditional)}
    weights, folds, effects = {}, {}, {}
    sure, sign = pick(rng, "x", "x", *inputs), pick(rng, -1, 1)
    for name, law in usual.items():
        if name != sure and rng.random() < (0.5 if name in parents else 0.2):
            effects[name] = pick(rng, "none", "none", "none", "increases")
            continue
        outward = 1 if anchor[name] > rulers[name].centre else -1
        weights[name] = sign * pick(rng, outward, outward, -outward) * pick(rng, 1, rng.random())
        effects[name] = "increases" if weights[name] > 0 else "decreases"
        if rng.random() < (0.02 if law.atoms is None else 0.35):
            effects[name] = "unknown"
            if (name != "x" or law.atoms is not None) and rng.random() < 0.7:
                folds[name] = anchor[name]
    join = pick(rng, np.add, np.add, np.add, np.minimum, np.maximum)
    return Response(rulers, weights, folds, join, unit, rng.random() < 0.15), effects
