"""Equations as trees. Text is parsed into these and never evaluated as Python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

TIME = "t"


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    """A parameter, a species, a start (`<species>_0`) or the time `t`."""

    name: str


@dataclass(frozen=True)
class Call:
    """An operator or a function of `ARITY`, applied to its arguments."""

    function: str
    args: tuple[Expression, ...]


Expression = Number | Name | Call

# Comparisons and logic give 1 or 0. `if` takes (condition, then, else), and any condition but 0
# is true. `delay` takes a species' name and an expression of parameters alone.
ARITY: dict[str, int] = {
    **dict.fromkeys(["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or"], 2),
    **dict.fromkeys(["min", "max", "atan2", "mod", "delay"], 2),
    **dict.fromkeys(["neg", "not", "abs", "sign", "heaviside", "floor", "ceil", "sqrt"], 1),
    **dict.fromkeys(["exp", "expm1", "log", "log1p", "log10", "erf", "erfc"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    "if": 3,
}
JUMPING = frozenset(["<", "<=", ">", ">=", "==", "!=", "sign", "heaviside", "floor", "ceil", "mod"])
"""The functions that are discontinuous."""


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node of the tree, parents first."""
    stack = [expression]
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Call):
            stack.extend(reversed(node.args))


def names(expression: Expression) -> frozenset[str]:
    return frozenset(node.name for node in walk(expression) if isinstance(node, Name))


def lags(expression: Expression) -> list[tuple[Expression, ...]]:
    """The arguments of each `delay`: what is delayed, and by how long."""
    calls = (node for node in walk(expression) if isinstance(node, Call))
    return [node.args for node in calls if node.function == "delay"]


def name_delays(node: Expression, delays: list[tuple[Expression, ...]]) -> Expression:
    """The tree with the name `delay k` in place of the delay whose arguments are `delays[k]`."""
    if not isinstance(node, Call):
        return node
    if node.function == "delay":
        return Name(f"delay {delays.index(node.args)}")
    return call(node.function, *(name_delays(arg, delays) for arg in node.args))


def call(function: str, *args: Expression) -> Expression:
    """A `Call`, except that a negated number is a number, so each tree has one spelling."""
    if function == "neg" and isinstance(args[0], Number):
        return Number(-args[0].value)
    return Call(function, args)


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """The tree with each of these names replaced."""
    if isinstance(expression, Call):
        return call(expression.function, *[substitute(arg, values) for arg in expression.args])
    if isinstance(expression, Name):
        return values.get(expression.name, expression)
    return expression
