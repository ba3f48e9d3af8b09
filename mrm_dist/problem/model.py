"""What is uncertain, and what counts as failure."""

import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import stats

from mrm_dist.errors import InputError, suggest
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.problem.coefficients import score_correlations
from mrm_dist.problem.dependence import check_dependence, parents_first
from mrm_dist.problem.design import Brief, Design
from mrm_dist.problem.inputs import NO_EFFECT
from mrm_dist.problem.inputs import Input as Input
from mrm_dist.problem.outputs import Output, checked_cut_sets, finite
from mrm_dist.problem.pairs import Coefficients, Correlation, checked_pairs
from mrm_dist.problem.ranges import Parameter, covered, fixed, spread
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

    With one of `parameters`, a study finds the curve of p against it. With a `design`, it finds
    their cheapest values that meet a target.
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
    parameters: Sequence[Parameter] = ()
    design: Design | None = None
    # The part of `correlation` that was converted, and that `replace` must have converted again.
    _converted: Correlation = field(default_factory=dict, repr=False, compare=False)
    _effects: dict[str, dict[str, Effect]] = field(init=False, repr=False, compare=False)
    # All that the simulator receives but the constants: the inputs, and then parameters.
    _axes: Sequence[Input] = field(init=False, repr=False, compare=False)
    _brief: Brief | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._set("inputs", tuple(self.inputs))
        if not self.inputs or not all(isinstance(item, Input) for item in self.inputs):
            raise InputError(f"inputs must hold at least one Input, got {list(self.inputs)}")
        self._set("outputs", tuple(self.outputs))
        if not all(isinstance(item, Output) for item in self.outputs):
            raise InputError(f"outputs must each be an Output, got {list(self.outputs)}")
        self._set("constants", {k: _constant(k, value) for k, value in self.constants.items()})
        self._set("parameters", tuple(self.parameters))
        if not all(isinstance(item, Parameter) for item in self.parameters):
            raise InputError(f"parameters must each be a Parameter, got {list(self.parameters)}")
        self._check_names()
        self._check_failure()
        self._check_parameters()
        self._set("_effects", self._resolved_effects())
        self._convert_coefficients()
        check_dependence(self._axes, self.correlation)

    @property
    def names(self) -> list[str]:
        """Those of the inputs, in order, and then of the parameters that the simulator receives."""
        return [item.name for item in self._axes]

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

    def _at(self, values: Mapping[str, float]) -> "Problem":
        """The problem with no parameters that these values of them leave."""
        outputs = [
            replace(out, effects={k: v for k, v in out.effects.items() if k not in values})
            for out in self.outputs
        ]
        inputs = [fixed(item, values) for item in self.inputs]
        return replace(self, inputs=inputs, outputs=outputs, parameters=(), design=None)

    @property
    def _with_parents(self) -> list[Input]:
        """The inputs, and all that their distributions may be functions of."""
        stand_ins = (
            p._as_input(stats.uniform(p.range[0], np.ptp(p.range))) for p in self.parameters
        )
        return [*self.inputs, *stand_ins]

    def _set(self, key: str, value: Any) -> None:
        object.__setattr__(self, key, value)

    def _coefficients(self) -> dict[str, Any]:
        """As they were given, by kind."""
        own = self.correlation
        if self._converted and isinstance(own, Mapping):
            own = {pair: rho for pair, rho in own.items() if self._converted.get(pair) != rho}
        return {"rho": own, "pearson": self.pearson, "spearman": self.spearman}

    def _convert_coefficients(self) -> None:
        written = checked_pairs(self._coefficients(), [item.name for item in self.inputs])
        middle = {item.name: sum(item.range) / 2 for item in self.parameters}
        moves = self.parameters and written["pearson"]  # Its rho then differs over the ranges.
        for values in [*(spread(self.parameters) if moves else ()), middle]:
            found = score_correlations(written, [fixed(item, values) for item in self.inputs])
        self._set("correlation", found)
        self._set("pearson", written["pearson"])
        self._set("spearman", written["spearman"])
        self._set("_converted", {p: rho for p, rho in found.items() if p not in written["rho"]})

    def _check_names(self) -> None:
        check_counts(inputs=self.inputs, outputs=self.outputs, parameters=self.parameters)
        named = [
            item.name for part in (self.inputs, self.outputs, self.parameters) for item in part
        ]
        name, count = Counter([*named, *self.constants]).most_common(1)[0]
        if count > 1:
            kinds = f"inputs, {'parameters, ' * bool(self.parameters)}constants or outputs"
            raise InputError(f"{name!r} names two {kinds}; rename one")

    def _check_parameters(self) -> None:
        parameters, design = self.parameters, self.design
        if not isinstance(design, Design | None):
            raise InputError(f"design must be a Design, got {design!r}")
        if design and not parameters:
            raise InputError(
                "design chooses the values of parameters, and there are none; add them"
            )
        if parameters[1:] and not design:
            raise InputError(
                f"there are {len(parameters)} parameters and no design; a curve has one, so make "
                "the others constants, or add a design to choose among their values"
            )
        if parameters and self.probability is not None:
            raise InputError(
                "failure.probability finds a level, which is not supported with parameters; "
                "give a threshold, or make the parameters constants"
            )
        moving = {name for item in self.inputs for name in item.given}
        passed = [
            p for p in parameters if p.effect or any(p.name in o.effects for o in self.outputs)
        ]
        for item in (p for p in parameters if p not in passed and p.name not in moving):
            raise InputError(
                f"parameters.{item.name} does nothing; give it an effect, so that the simulator "
                "receives it, or name it in an input's distribution"
            )
        parents_first(self._with_parents)
        own = [parameter._as_input(parameter._covering) for parameter in passed]
        self._set("_axes", (*covered(self.inputs, parameters), *own))
        outputs = [output.name for output in self.outputs]
        self._set("_brief", design and Brief(design, parameters, self.constants, outputs))

    def _key(self, name: str) -> str:
        """An input's or a parameter's, in a study file."""
        return f"{'inputs' if any(i.name == name for i in self.inputs) else 'parameters'}.{name}"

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
        own = {item.name: "unknown" if item._is_seed else item.effect for item in self._axes}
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
                    raise InputError(_no_effect(self._key(name), output if self.outputs else None))
                resolved[output][name] = effect
        return resolved


def _no_effect(key: str, output: str | None) -> str:
    elsewhere = f", here or in outputs.{output}.effects" if output else ""
    return (
        f'{key}.effect is missing; say if raising this input "increases" or "decreases" '
        f'the simulator\'s output, or that this is "unknown"{elsewhere}'
    )


def _constant(name: str, value: Any) -> Constant:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, Constant) or plain != plain:
        raise InputError(f"constants.{name} must be a number, text, true or false, got {value!r}")
    return plain
