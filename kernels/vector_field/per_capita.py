"""Equations rewritten as per-capita rates, so that a deep trough never becomes 0/0."""

import math
from collections.abc import Set

from ...schemas.expressions.tree import Call, Expression, Name, Number, call, names
from .cancellation import ZERO, without_cancellation

ONE = Number(1.0)
LINEAR_AT_ZERO = ("expm1", "log1p", "tanh", "sinh", "sin", "atan")
"""Functions for which f(x) / x tends to 1."""
_LINEAR_BELOW = Number(1e-30)


def per_capita(equation: Expression, species: str) -> Expression:
    """The equation divided by the species, by cancelling it wherever it is a factor."""
    return cancel(equation, species) or _divided(without_cancellation(equation, species), species)


def _divided(node: Expression, species: str) -> Expression:
    """Sums are divided term by term, so that only inflows and fixed yields remain as quotients."""
    if (exact := cancel(node, species)) is not None:
        return exact
    match node:
        case Call("+" | "-" | "neg" as function, args):
            return call(function, *(_divided(arg, species) for arg in args))
        case Call("*" | "/" as function, (left, right)) if _has_multiple(left, species):
            return call(function, _divided(left, species), right)
        case Call("*", (left, right)) if _has_multiple(right, species):
            return call("*", left, _divided(right, species))
    return call("/", node, Name(species))


def _has_multiple(node: Expression, species: str) -> bool:
    """Whether some term of the node, multiplied out, has the species as a factor."""
    match node:
        case Call("+" | "-" | "neg" | "*", args):
            return any(_has_multiple(arg, species) for arg in args)
        case Call("/", (top, _)):
            return _has_multiple(top, species)
    return cancel(node, species) is not None


def cancel(node: Expression, species: str) -> Expression | None:
    """The node with one factor of the species taken out, or None if it has no such factor."""
    match node:
        case Name(name) if name == species:
            return ONE
        case Number(0):
            return ZERO
        case Call("+" | "-" | "neg" | "min" | "max" | "abs" as function, args):
            return _cancel_each(function, (), args, species)
        case Call("if", (condition, *branches)):
            return _cancel_each("if", (condition,), tuple(branches), species)
        case Call("*" | "/" as function, (left, right)):
            if (part := cancel(left, species)) is not None:
                return call(function, part, right)
            if function == "*" and (part := cancel(right, species)) is not None:
                return call("*", left, part)
        case Call("^", (base, power)) if at_least(power) >= 1:
            if (part := cancel(base, species)) is not None:
                return call("*", part, call("^", base, _less_one(power)))
        case Call(function, (argument,)) if function in LINEAR_AT_ZERO:
            if (part := cancel(argument, species)) is not None:
                return call("*", part, over_argument(node))
    return None


def at_least(node: Expression) -> float:
    """A number that the node is plainly no less than: see `forms`."""
    match node:
        case Number(value) | Call("max", (_, Number(value))):
            return value
    return -math.inf


def _less_one(power: Expression) -> Expression:
    if isinstance(power, Number):
        return Number(power.value - 1)
    return call("max", call("-", power, ONE), Number(at_least(power) - 1))


def is_multiple_of_one_name(node: Expression, variables: Set[str]) -> bool:
    """Whether the node is one variable, multiplied or divided by what depends on none."""
    match node:
        case Call("*" | "/", (left, right)) if not names(right) & variables:
            return is_multiple_of_one_name(left, variables)
        case Call("*", (left, right)) if not names(left) & variables:
            return is_multiple_of_one_name(right, variables)
        case Call("delay", (source, _)):
            return is_multiple_of_one_name(source, variables)
    return isinstance(node, Name) and node.name in variables


def over_argument(node: Call) -> Expression:
    """f(x) / x, with its limit at zero, for a function of `LINEAR_AT_ZERO`."""
    (x,) = node.args
    return call("if", call("<", call("abs", x), _LINEAR_BELOW), ONE, call("/", node, x))


def _cancel_each(
    function: str, kept: tuple[Expression, ...], args: tuple[Expression, ...], species: str
) -> Expression | None:
    parts = [part for arg in args if (part := cancel(arg, species)) is not None]
    return call(function, *kept, *parts) if len(parts) == len(args) else None
