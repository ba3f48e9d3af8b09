"""How does p vary with a parameter? Which values of several are the cheapest that are safe?"""

from collections.abc import Sequence
from typing import Any

from mrm_dist.errors import InputError
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.proposal import Estimate
from mrm_dist.parametric.curve import CurveStrategy
from mrm_dist.parametric.design import DesignStrategy
from mrm_dist.parametric.section import Whole
from mrm_dist.parametric.strategy import InSections
from mrm_dist.store.records import Record, Settings, Step
from mrm_dist.study.inference import Method, figures, or_the_bounds
from mrm_dist.study.plausibility import pile_advice, why_none
from mrm_dist.study.questions.base import Question
from mrm_dist.study.rules import StopRules

_NEGLIGIBLE = 1e-8  # A value whose p is surely below this holds up no stop rule.


class _WithParameters(Question):
    medians_may_fail = True  # They are at the middle of each range, and part of a range may well.
    _strategy: type[InSections]

    def check_strategy(self, strategy: str) -> None:
        if strategy == "uniform":
            raise InputError('study.strategy = "uniform" does not support parameters. Use "guided"')

    def check_rules(self, rules: StopRules, otherwise: str = "") -> None:
        for key in (key for key in ("decide", "confidence") if getattr(rules, key) is not None):
            raise InputError(
                f"stop.{key} is about one probability, and is not supported with parameters. Use "
                "calls, relative_error or relative_width; or make the parameters constants"
            )
        super().check_rules(rules)

    def fields(self, rules: StopRules, exhausted: str | None) -> dict[str, Any]:
        piles = [] if self.inference.void else self.inference.piles
        warnings = [pile_advice(self.problem, pile) for pile in piles[:1]]
        return {"warnings": warnings, "limits_in_doubt": bool(piles)}

    def _method(self, settings: Settings, results: Sequence[Record]) -> Method:
        """The cube's own probabilities mean nothing: the bounds and the figures are a section's."""
        cube, eager = self.cube, settings.dispatch == "eager"
        bisected = len(cube.signs) == 1
        evidence = Evidence(cube.event(settings.tolerance), cube.measure, bounded=bisected)
        whole = Whole(cube, settings.tolerance, results)
        strategy = self._strategy(evidence, settings.seed, eager, whole)
        return Method(evidence, strategy, lambda: strategy.evidence)

    @property
    def _withheld(self) -> bool:
        return self.inference.void or bool(self.inference.piles)

    @property
    def _units(self) -> dict[str, str | None]:
        return {item.name: item.unit for item in self.problem.parameters}


class CurveQuestion(_WithParameters):
    _strategy = CurveStrategy

    def met(self, rules: StopRules, exhausted: str | None) -> str | None:
        """A rule must be met at every value."""
        reason = exhausted or rules.met(self.step())
        if reason or not (rules.relative_error or rules.relative_width):
            return reason
        steps = [
            Step(0, each["lower"], each["upper"], each["estimate"], None, *each["interval"] or ())
            for each in self._points()
        ]
        reasons = [rules.met(s) for s in steps if (s.interval_high or s.upper) > _NEGLIGIBLE]
        return (
            min(map(str, reasons), default="p is negligible throughout") if all(reasons) else None
        )

    def fields(self, rules: StopRules, exhausted: str | None) -> dict[str, Any]:
        [(name, unit)] = self._units.items()
        curve = {"parameter": name, "unit": unit, "points": self._points()}
        return super().fields(rules, exhausted) | {"curve": curve}

    def _points(self) -> list[dict[str, Any]]:
        strategy = self.inference.strategy
        assert isinstance(strategy, CurveStrategy)
        band = [(0.0, 1.0)] * len(strategy.values)
        estimates = [Estimate(reason=why_none(self.inference.piles))] * len(band)
        if not self._withheld:
            band = strategy.band()
            estimates = [*map(or_the_bounds, strategy.estimates(band), band)]
        rows = zip(strategy.values, band, estimates, strict=True)
        return [{"value": value} | figures(bounds, found) for value, bounds, found in rows]


class DesignQuestion(_WithParameters):
    """The study's own figures are those at the design that it has chosen so far."""

    _strategy = DesignStrategy

    def met(self, rules: StopRules, exhausted: str | None) -> str | None:
        return exhausted or rules.met(self.step())

    def fields(self, rules: StopRules, exhausted: str | None) -> dict[str, Any]:
        strategy = self.inference.strategy
        assert isinstance(strategy, DesignStrategy)
        design: dict[str, Any] = {"targets": strategy.targets, "units": self._units}
        if (choice := strategy.choice) and not self._withheld:
            design |= {
                key: getattr(choice, key) for key in ("values", "cost", "attainable", "active")
            }
            if proved := strategy.guaranteed():
                design["guaranteed"] = {"values": proved[1], "cost": proved[0]}
        return super().fields(rules, exhausted) | {"design": design}
