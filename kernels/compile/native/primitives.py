"""The array that each of jax's primitives gives, apart from loops and calls."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from . import indexing, views
from .arithmetic import ELEMENTWISE
from .equations import Equation
from .instructions import Node
from .memory import Index, Target
from .tensors import Constant, Deferred, Stored, Tensor

Own = Callable[[Tensor, Sequence[Tensor]], Stored]
"""Puts an array in memory that may be overwritten while these others are still read."""


def results(code: Target, equation: Equation, given: list[Tensor], own: Own) -> list[Tensor]:
    name, _, outputs, params = equation
    shape = outputs[0].shape
    if name not in ("stack", "concatenate"):  # Whatever is broadcast is read many times.
        given = [x.computed() if math.prod(x.shape) < math.prod(shape) else x for x in given]
    match name, given:
        case _ if name in ELEMENTWISE or name == "integer_pow":
            return [_elementwise(code, equation, given)]
        case _ if name in views.VIEWS:
            return [views.VIEWS[name](given, shape, **params)]
        case "split" | "unstack", [x]:
            return views.pieces(x, [output.shape for output in outputs], params["axis"])
        case "iota", []:
            return [_iota(code, shape, outputs[0].dtype, params["dimension"])]
        case _, [x] if name in indexing.REDUCTIONS:
            return [indexing.reduction(name, x, shape, tuple(params["axes"]))]
        case "cumsum", [x]:
            return [indexing.running_sum(x.computed(), params["axis"], params["reverse"])]
        case "gather", [x, starts]:  # It is read now, so that the table can be overwritten later.
            return [indexing.gather(x.computed(), starts, shape, params).computed()]
        case "scatter", [x, starts, updates]:
            indexing.scatter(target := own(x, [starts, updates]), starts, updates, params)
            return [target.overwritten()]
        case "dynamic_update_slice", [x, new, *starts]:
            corner = views.corner(x, new.shape, starts)
            new.write(target := own(x, [new]), corner)
            return [target.overwritten()]
    raise NotImplementedError(f"the primitive {name}")


def _elementwise(code: Target, equation: Equation, given: list[Tensor]) -> Tensor:
    name, _, (output,), params = equation

    def operand(x: Tensor, index: Index) -> Node:
        return x.at(tuple(0 if n == 1 else place for n, place in zip(x.shape, index, strict=False)))

    def element(index: Index) -> Node:
        operands = [x.at(index) if x.shape == output.shape else operand(x, index) for x in given]
        if name == "integer_pow":
            return code.power(operands[0], params["y"])
        return code.apply(name, operands, output.dtype)

    return Deferred(given, output.shape, output.dtype, element, computes=True)


def _iota(code: Target, shape: tuple[int, ...], dtype: np.dtype, axis: int) -> Tensor:
    def element(index: Index) -> Node:
        return code.apply("convert_element_type", [code.node(index[axis])], dtype)

    return Deferred([Constant(code, np.array(0))], shape, dtype, element)
