"""Arithmetic that a study file holds as text. It is parsed, and never run as code."""

import ast
import inspect
import math
import operator
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from mrm_dist.errors import InputError, listed, suggest
from mrm_dist.text import shown

_Term = Callable[[Mapping[str, Any]], float]

_LONGEST = 2000  # characters
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_OF_ONE: dict[str, Callable[..., float]] = {"abs": abs} | {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}
_OF_MANY: dict[str, Callable[..., float]] = {"min": min, "max": max}
_ALLOWED = f"numbers, names, pi, + - * / ^, brackets, and {listed([*_OF_ONE, *_OF_MANY])}"


def signature_of(names: Iterable[str]) -> inspect.Signature:
    return inspect.Signature([inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in names])


class Arithmetic:
    """A function of the `names` that it uses, by keyword. An error's message follows the key.

    If it is a `comparison`, its value is at least 0 where that holds.
    """

    def __init__(self, text: str, known: Collection[str], *, comparison: bool = False) -> None:
        self.text = text
        self.names: list[str] = []
        self._known = known
        if len(text) > _LONGEST:
            raise InputError(f"has {len(text):,} characters, and the limit is {_LONGEST:,}")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
            self._term = self._compared(tree) if comparison else self._read(tree)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"= {shown(text)} is not arithmetic; use {_ALLOWED}") from None
        self.__signature__ = signature_of(self.names)

    def __call__(self, /, **values: Any) -> float:
        return self._term(values)

    def _compared(self, node: ast.expr) -> _Term:
        ways = {ast.Lt: 1, ast.LtE: 1, ast.Gt: -1, ast.GtE: -1}
        if not isinstance(node, ast.Compare) or any(type(op) not in ways for op in node.ops):
            raise InputError(f'= {shown(self.text)} must compare with <= or >=, as in "h <= 2 * b"')
        sides = [*map(self._read, [node.left, *node.comparators])]
        steps = [*zip((ways[type(op)] for op in node.ops), sides, sides[1:], strict=False)]
        return lambda at: min(way * (right(at) - left(at)) for way, left, right in steps)

    def _read(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(int() | float() as given) if not isinstance(given, bool):
                return lambda at: float(given)
            case ast.Name(name) if name in self._known:
                self.names += [name] * (name not in self.names)
                return lambda at: float(at[name])
            case ast.Name("pi"):
                return lambda at: math.pi
            case ast.Name(name):
                raise InputError(
                    f"= {shown(self.text)}: {name!r} is no parameter or numerical constant; "
                    f"{suggest(name, self._known)}"
                )
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [operand])
            case ast.Call(ast.Name(name), [argument], []) if name in _OF_ONE:
                return self._applied(_OF_ONE[name], [argument])
            case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in _OF_MANY:
                return self._applied(_OF_MANY[name], arguments)
        raise SyntaxError

    def _applied(self, function: Callable[..., float], nodes: Iterable[ast.expr]) -> _Term:
        terms = [*map(self._read, nodes)]
        return lambda at: function(*[term(at) for term in terms])
