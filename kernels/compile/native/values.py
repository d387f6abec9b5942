"""Python's operators on a compiler's operands, so that a function can be written as its formula."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np

_SIGN = np.int64(-(2**63))
_LEADING_BITS = np.int64(-(2**27))


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    node: Any
    make: Callable[..., Any]
    """Makes a node from a primitive's name, its operands (nodes or numbers) and any dtype."""

    def op(self, name: str, *others: Any, dtype: Any = None) -> "Value":
        return self._made(name, [self, *others], dtype)

    def _reflected(self, name: str, other: Any) -> "Value":
        return self._made(name, [other, self], None)

    def _made(self, name: str, operands: list[Any], dtype: Any) -> "Value":
        nodes = [x.node if isinstance(x, Value) else x for x in operands]
        return Value(self.make(name, nodes, dtype), self.make)

    def __abs__(self) -> "Value":
        return self.op("abs")

    __add__ = __radd__ = partialmethod(op, "add")
    __mul__ = __rmul__ = partialmethod(op, "mul")
    __sub__, __rsub__ = partialmethod(op, "sub"), partialmethod(_reflected, "sub")
    __truediv__, __rtruediv__ = partialmethod(op, "div"), partialmethod(_reflected, "div")
    __neg__ = partialmethod(op, "neg")
    __and__, __or__ = partialmethod(op, "and"), partialmethod(op, "or")
    __xor__, __invert__ = partialmethod(op, "xor"), partialmethod(op, "not")
    __lt__, __le__ = partialmethod(op, "lt"), partialmethod(op, "le")
    __gt__, __ge__ = partialmethod(op, "gt"), partialmethod(op, "ge")
    __lshift__ = partialmethod(op, "shift_left")
    __rshift__ = partialmethod(op, "shift_right_logical")
    equals = partialmethod(op, "eq")

    def where(self, yes: Any, no: Any) -> "Value":
        return self.op("select_n", no, yes)

    def constant(self, number: float) -> "Value":
        """A double, as an operand of the same compiler."""
        return self._made("convert_element_type", [number], np.dtype("f8"))

    def bits(self) -> "Value":
        """A double's bits as an integer."""
        return self.op("bitcast_convert_type", dtype=np.dtype("i8"))

    def double(self) -> "Value":
        """The double that has this integer's bits."""
        return self.op("bitcast_convert_type", dtype=np.dtype("f8"))

    def times_sign_of(self, bits: "Value") -> "Value":
        """Negated where the integer's top bit is set."""
        return (self.bits() ^ (bits & _SIGN)).double()

    def leading(self) -> "Value":
        """The first 26 significant bits. The product of two such numbers is exact."""
        return (self.bits() & _LEADING_BITS).double()
