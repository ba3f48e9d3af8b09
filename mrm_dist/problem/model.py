"""What is uncertain, and what counts as failure."""

import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np

from mrm_dist.errors import InputError, suggest
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.coefficients import score_correlations
from mrm_dist.problem.dependence import check_dependence
from mrm_dist.problem.inputs import NO_EFFECT
from mrm_dist.problem.inputs import Input as Input
from mrm_dist.problem.outputs import Output, checked_cut_sets, finite
from mrm_dist.problem.pairs import Coefficients, Correlation, checked_pairs
from mrm_dist.problem.terms import Effect, check_counts

Comparison = Literal["<", "<=", ">", ">="]
Constant = float | int | str | bool

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Problem:
    """The inputs, and the failure event: `output when threshold`.

    The threshold defaults to 0. With `probability` in its place, a study finds the level that
    fails that often.

    A simulator with several `outputs` fails when every output of any one of the `cut_sets` does;
    by default, when any output does.

    The simulator receives `constants` as it does the inputs, by keyword.

    `pearson`, `spearman` and `correlation` join inputs by a Gaussian copula, as in
    `{("Q", "Zv"): 0.4}`; a larger group takes one number for all its pairs, or a matrix.
    `correlation` is that of the normal scores, and comes to hold it for the other two as well.
    """

    inputs: Sequence[Input]
    when: Comparison = "<="
    threshold: float | None = None
    _: KW_ONLY
    probability: float | None = None
    constants: Mapping[str, Constant] = field(default_factory=dict)
    correlation: Correlation = field(default_factory=dict)
    pearson: Coefficients = field(default_factory=dict)
    spearman: Coefficients = field(default_factory=dict)
    outputs: Sequence[Output] = ()
    cut_sets: Sequence[Sequence[str]] = ()
    # The part of `correlation` that was converted, and that `replace` must have converted again.
    _converted: Correlation = field(default_factory=dict, repr=False, compare=False)
    _effects: dict[str, dict[str, Effect]] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._set("inputs", tuple(self.inputs))
        if not self.inputs or not all(isinstance(item, Input) for item in self.inputs):
            raise InputError(f"inputs must hold at least one Input, got {list(self.inputs)}")
        self._set("outputs", tuple(self.outputs))
        if not all(isinstance(item, Output) for item in self.outputs):
            raise InputError(f"outputs must each be an Output, got {list(self.outputs)}")
        self._set("constants", {k: _constant(k, value) for k, value in self.constants.items()})
        self._check_names()
        self._check_failure()
        self._set("_effects", self._resolved_effects())
        self._convert_coefficients()
        check_dependence(self.inputs, self.correlation)

    @property
    def names(self) -> list[str]:
        """The inputs' names, in order."""
        return [item.name for item in self.inputs]

    @property
    def output_names(self) -> list[str]:
        """In order. The output of a problem that names none is called "value"."""
        return [output.name for output in self.outputs] or [LONE_OUTPUT]

    def effect(self, output: str, name: str) -> Effect:
        """What raising the input of this name does to this output."""
        return self._effects[output][name]

    def fails(self, value: Any) -> Any:
        """Whether this output of the simulator, or this mapping of its outputs, is a failure.

        The answer is None if it hangs on outputs that the mapping lacks, or on a level to be found.
        """
        if not isinstance(value, Mapping):
            if len(self.outputs) > 1:
                raise InputError(f"give a mapping with {', '.join(self.output_names)}, not {value}")
            if self.outputs:
                return self.outputs[0].fails(value)
            if self.threshold is None:
                return None
            return _COMPARISONS[self.when](value, self.threshold)
        if not self.outputs:
            return self.fails(value[LONE_OUTPUT]) if LONE_OUTPUT in value else None
        failed = {out.name: out.fails(value[out.name]) for out in self.outputs if out.name in value}
        surely, possibly = (
            any(all(failed.get(name, missing) for name in members) for members in self.cut_sets)
            for missing in (False, True)
        )
        return surely if surely == possibly else None

    def _set(self, key: str, value: Any) -> None:
        object.__setattr__(self, key, value)

    def _coefficients(self) -> dict[str, Any]:
        """As they were given, by kind."""
        own = self.correlation
        if self._converted and isinstance(own, Mapping):
            own = {pair: rho for pair, rho in own.items() if self._converted.get(pair) != rho}
        return {"rho": own, "pearson": self.pearson, "spearman": self.spearman}

    def _convert_coefficients(self) -> None:
        written = checked_pairs(self._coefficients(), self.names)
        found = score_correlations(written, self.inputs)
        self._set("correlation", found)
        self._set("pearson", written["pearson"])
        self._set("spearman", written["spearman"])
        self._set("_converted", {p: rho for p, rho in found.items() if p not in written["rho"]})

    def _check_names(self) -> None:
        check_counts(inputs=self.inputs, outputs=self.outputs)
        named = [*self.names, *self.constants, *(output.name for output in self.outputs)]
        name, count = Counter(named).most_common(1)[0]
        if count > 1:
            raise InputError(f"{name!r} names two inputs, constants or outputs; rename one")

    def _check_failure(self) -> None:
        if self.when not in _COMPARISONS:
            raise InputError(f"failure.when must be <, <=, > or >=, got {self.when!r}")
        if self.probability is not None:
            self._check_probability()
        else:
            threshold = 0.0 if self.threshold is None else self.threshold
            self._set("threshold", finite(threshold, "failure.threshold"))
        if self.outputs and (self.when, self.threshold) != (Problem.when, 0.0):
            raise InputError(
                "failure.when and failure.threshold are for a lone output; with outputs, give "
                "each its own fails_above or fails_below"
            )
        given = None if self.cut_sets == () else self.cut_sets
        if self.outputs:
            self._set("cut_sets", checked_cut_sets(given, self.output_names))
        elif given is not None:
            raise InputError("failure.cut_sets joins named outputs, and there are none; add them")

    def _check_probability(self) -> None:
        if self.threshold is not None:
            raise InputError(
                "failure.probability and failure.threshold are both given; keep threshold to find "
                "how often that fails, or probability to find the level that fails that often"
            )
        if self.outputs:
            raise InputError(
                "failure.probability finds the level of a lone output, and this study names its "
                "outputs; give each its own fails_above or fails_below, or make a study of one "
                "with no [outputs]"
            )
        self._set("probability", share := finite(self.probability, "failure.probability"))
        if not 0 < share < 1:
            raise InputError(
                f"failure.probability must be above 0 and below 1, as in 1e-3, got {share:.12g}"
            )

    def _resolved_effects(self) -> dict[str, dict[str, Effect]]:
        seeds = [item.name for item in self.inputs if item._is_seed]
        own = {item.name: "unknown" if item._is_seed else item.effect for item in self.inputs}
        overrides = {output.name: output.effects for output in self.outputs} or {LONE_OUTPUT: {}}
        resolved: dict[str, dict[str, Effect]] = {output: {} for output in overrides}
        for output, effects in overrides.items():
            for name, effect in {**own, **effects}.items():
                if name not in own:
                    raise InputError(
                        f"outputs.{output}.effects: {name!r} is not an input; "
                        f"{suggest(str(name), own)}"
                    )
                if name in seeds and name in effects:
                    raise InputError(f"outputs.{output}.effects names {name}, but {NO_EFFECT}")
                if effect is None:
                    raise InputError(_no_effect(name, output if self.outputs else None))
                resolved[output][name] = effect
        return resolved


def _no_effect(name: str, output: str | None) -> str:
    elsewhere = f", here or in outputs.{output}.effects" if output else ""
    return (
        f'inputs.{name}.effect is missing; say if raising this input "increases" or "decreases" '
        f'the simulator\'s output, or that this is "unknown"{elsewhere}'
    )


def _constant(name: str, value: Any) -> Constant:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, Constant) or plain != plain:
        raise InputError(f"constants.{name} must be a number, text, true or false, got {value!r}")
    return plain
