"""The parts of an equation in which a last digit can change the answer.

A rate may be rearranged for speed, at the cost of its last digits. But 49 * (1 / 49) is under 1,
which `floor` turns into 0, and 1 - K * (1 / K) can be under 0, which has no root.
"""

from collections.abc import Iterable

from ...schemas.expressions.tree import JUMPING, Call, Expression, Number, walk

_ENDING = {"sqrt", "log", "log10", "log1p", "asin", "acos"}
"""These are undefined beyond some argument, as is a power that need not be whole."""


def as_written(equations: Iterable[Expression]) -> frozenset[Expression]:
    """The products and quotients that must be computed as they are written."""
    sharp = (node for equation in equations for node in walk(equation) if _is_sharp(node))
    within = (part for node in sharp for part in walk(node))
    return frozenset(x for x in within if isinstance(x, Call) and x.function in ("*", "/"))


def _is_sharp(node: Expression) -> bool:
    match node:
        case Call("^", (_, Number(power))) if power.is_integer():
            return False
        case Call(function, _) if function == "^" or function in _ENDING:
            # Without a difference, an argument cannot come to the end of its range by rounding.
            signs = any(isinstance(x, Call) and x.function in ("-", "neg") for x in walk(node))
            return signs or function in ("asin", "acos", "log")
        case Call(function, _):
            return function in JUMPING
    return False
