"""A problem in physical values, and its p by enumeration and quadrature."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from benchmarks.oracle.laws import HUGE, Law, first_float, normal_mass

COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}

_ROUNDS, _SPLITS, _PIECES = 12, 60, 8  # of refinement; the cells split in each, and into how many


@dataclass(frozen=True)
class Conditional:
    parent: str
    law: Callable[[np.ndarray], Law]


@dataclass(frozen=True)
class Limit:
    output: str
    when: str
    threshold: float


@dataclass(frozen=True)
class Model:
    """The first input is integrated over, and the last is solved for. Those between are discrete.

    Parents come before their children. Each output is monotone in the last input, unless that is
    discrete too.
    """

    laws: Mapping[str, Law | Conditional]
    outputs: Mapping[str, Callable[[Mapping[str, np.ndarray]], np.ndarray]]
    limits: Sequence[Limit]
    cut_sets: Sequence[Sequence[str]]
    rho: float = 0.0  # between the normal scores of the first input and the last

    def changed(self, name: str, key: str, value: float) -> "Model":
        """With another value of one input's parameter, or of `rho`."""
        if name == "rho":
            return replace(self, rho=value)
        return replace(self, laws={**self.laws, name: self.laws[name].changed(key, value)})

    def leaning(self, noise: float) -> "Model":
        return replace(
            self, limits=[replace(x, threshold=x.threshold + noise) for x in self.limits]
        )

    def brackets(self) -> Iterator[tuple[float, float]]:
        """Ever closer bounds on p. The integrand is taken to be monotone between two nodes."""
        (name, law), *others = self.laws.items()
        if not others:
            yield (p := float(self._chance({}, 0.0)[0])), p
        elif law.atoms is not None and not self.rho:
            chances = self._chance({name: law.atoms}, 0.0)
            yield (p := float((law.mass(law.atoms) * chances).sum())), p
        else:
            scores, values = law.grid
            first = self._chance({name: values}, scores)
            yield from _integral(lambda z: self._chance({name: law.value(z)}, z), scores, first)

    def _chance(self, first, scores):
        """Of failure, for each of these values of the first input."""
        values = {name: x[:, None] for name, x in first.items()}  # [first, the others but the last]
        weights = np.ones((1, 1))
        *middle, last = list(self.laws)[len(first) :]
        for name in middle:
            law = self._law(name, values)
            masses = weights[..., None] * law.mass(law.atoms)
            values = {n: x[..., None] for n, x in values.items()} | {name: law.atoms}
            *arrays, weights = np.broadcast_arrays(*values.values(), masses)
            values = {n: x.reshape(len(x), -1) for n, x in zip(values, arrays, strict=True)}
            weights = weights.reshape(len(weights), -1)
        law = self._law(last, values)
        values = {name: x[..., None] for name, x in values.items()}
        starts = self._turns(last, values) if law.atoms is None else law.atoms
        weights = weights * np.ones((np.size(scores), 1))
        masses = self._masses(law, starts, np.reshape(scores, (-1, 1, 1)))
        return (weights * (masses * self._fails(values | {last: starts})).sum(axis=-1)).sum(axis=-1)

    def _law(self, name, values):
        law = self.laws[name]
        return law.law(values[law.parent][..., None]) if isinstance(law, Conditional) else law

    def _turns(self, name, values):
        """The values of the last input from which on each limit has its other outcome."""
        shape = np.broadcast_shapes((1, 1, 1), *(x.shape for x in values.values()))

        def turn(limit):
            before = self._passed(limit, values | {name: -HUGE})
            return first_float(lambda x: self._passed(limit, values | {name: x}) != before, shape)

        return np.sort(np.concatenate([np.full(shape, -HUGE), *map(turn, self.limits)], axis=-1))

    def _masses(self, law, starts, scores):
        """Of the last input, from each start up to the next, given the first one's score."""
        if law.atoms is not None and not self.rho:
            return law.mass(starts)
        edges = law.score(np.nextafter(starts, -np.inf))
        edges = (edges - self.rho * scores) / np.sqrt(1 - self.rho**2)
        edges[..., 0] = -np.inf
        return normal_mass(edges, np.append(edges[..., 1:], edges[..., :1] * -1, axis=-1))

    def _passed(self, limit, values):
        return COMPARISONS[limit.when](self.outputs[limit.output](values), limit.threshold)

    def _fails(self, values):
        def fails(name):
            return reduce(
                np.logical_or, (self._passed(x, values) for x in self.limits if x.output == name)
            )

        return reduce(np.logical_or, (reduce(np.logical_and, map(fails, s)) for s in self.cut_sets))


@dataclass(frozen=True)
class Total:
    """Several models, each with its probability."""

    weights: np.ndarray
    models: Sequence[Model]

    @property
    def laws(self) -> Mapping[str, Law | Conditional]:
        return self.models[0].laws

    def leaning(self, noise: float) -> "Total":
        return replace(self, models=[model.leaning(noise) for model in self.models])

    def brackets(self) -> Iterator[tuple[float, float]]:
        for each in zip(*(model.brackets() for model in self.models), strict=True):
            yield tuple((self.weights @ each).tolist())


def _integral(chance, scores, chances):
    """Over a standard normal score. The cells that leave most doubt are split, again and again."""
    for _ in range(_ROUNDS):
        masses = normal_mass(scores[:-1], scores[1:])
        least, most = np.sort([chances[:-1], chances[1:]], axis=0)
        yield float(masses @ least), float(masses @ most) + 1e-32
        cells = np.argsort(masses * (least - most))[:_SPLITS]
        new = np.linspace(scores[cells], scores[cells + 1], _PIECES + 1)[1:-1].ravel()
        order = np.argsort(scores := np.append(scores, new))
        scores, chances = scores[order], np.append(chances, chance(new))[order]
