"""Complex arithmetic, as arithmetic on real and imaginary parts.

Nothing is rescaled against overflow, so moduli must stay between 1e-150 and 1e150.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .values import Value

HALF_BY_HALF = {"add", "sub", "neg", "select_n", "broadcast_in_dim", "slice", "dynamic_slice"}
HALF_BY_HALF |= {"squeeze", "reshape", "transpose", "rev", "concatenate", "stack", "unstack"}
"""The primitives that treat both parts alike."""


class Pair(NamedTuple):
    real: Any
    imag: Any


def expand(make: Callable[..., Any], name: str, operands: Sequence[Any]) -> Any:
    """A pair or a real result. `make` is as for a `Value`."""
    first, last = operands[0], operands[-1]
    if name == "convert_element_type":
        return first if isinstance(first, Pair) else Pair(first, make(name, [0.0]))
    if name == "complex":
        return Pair(first, last)
    if name in Pair._fields:
        return getattr(first, name)
    a, b, c, d = (Value(half, make) for half in (*first, *last))
    match name:
        case "abs":
            return (a * a + b * b).op("sqrt").node
        case "mul":
            found = a * c - b * d, a * d + b * c
        case "div":
            square = c * c + d * d
            found = (a * c + b * d) / square, (b * c - a * d) / square
        case "exp":
            found = a.op("exp") * b.op("cos"), a.op("exp") * b.op("sin")
        case _:
            raise NotImplementedError(f"{name} of complex numbers")
    return Pair(*(half.node for half in found))
