"""Refusing a strategy or a stop rule that needs what the problem lacks: bounds, or a threshold."""

from mrm_dist.errors import InputError
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.model import Problem
from mrm_dist.study.rules import StopRules


def check_strategy(problem: Problem, strategy: str) -> None:
    if strategy == "uniform" and (reason := Cube(problem).why_no_bounds()):
        raise InputError(
            f'study.strategy = "uniform" draws between the bounds, and there are none: {reason}. '
            'Use "guided"'
        )


def check_rules(problem: Problem, rules: StopRules) -> None:
    for key in ("decide", "confidence") if problem.probability is not None else ():
        if getattr(rules, key) is not None:
            raise InputError(
                f"stop.{key} is about an unknown probability, and failure.probability gives it. "
                "Use calls, relative_error or relative_width; or, to prove a level safe, make "
                "that the failure.threshold"
            )
    if rules.confidence is not None:
        return
    for key in ("decide", "relative_width"):
        if getattr(rules, key) is not None and (reason := Cube(problem).why_no_bounds()):
            proof = ", or set stop.confidence for a proof by plain Monte Carlo"
            raise InputError(
                f"stop.{key} is met by the bounds, and there are none: {reason}. "
                f"Use calls or relative_error{proof * (problem.probability is None)}"
            )
