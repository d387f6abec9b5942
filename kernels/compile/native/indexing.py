"""Reductions, and reads and writes at places that are computed: gather and scatter."""

import itertools
import math
from functools import reduce
from typing import Any

from jax.lax import GatherScatterMode

from .instructions import Node
from .memory import Index, Place, Shape
from .tensors import Deferred, Stored, Tensor, replaced
from .views import clamped

REDUCTIONS = {"reduce_sum": "add", "reduce_and": "and", "reduce_or": "or"}
REDUCTIONS |= {"reduce_max": "max", "reduce_min": "min"}


def reduction(name: str, x: Tensor, shape: Shape, axes: Shape) -> Tensor:
    code, operation = x.code, REDUCTIONS[name]
    across = axes == (0,) and code.is_a_row(x.shape)
    across &= x.dtype.kind != "f" and operation in ("add", "and", "or")

    def entries(index: Index) -> list[Node]:
        if across:
            return [code.across(operation, row) for row in x.rows()]
        kept = iter(index)
        places = [range(n) if axis in axes else [next(kept)] for axis, n in enumerate(x.shape)]
        return list(map(x.at, itertools.product(*places)))

    def element(index: Index) -> Node:
        return reduce(lambda a, b: code.apply(operation, [a, b]), entries(index))

    return Deferred([x], shape, x.dtype, element, computes=True)


def running_sum(x: Tensor, axis: int, reverse: bool) -> Tensor:
    """Its work is the square of the axis's length."""
    code = x.code

    def element(index: Index) -> Node:
        found = code.constant(x.dtype.type(0))
        for j in range(x.shape[axis]):
            counted = code.apply("le" if reverse else "ge", [code.node(index[axis]), j])
            term = code.apply("select_n", [counted, 0, x.at(replaced(index, axis, j))])
            found = code.apply("add", [found, term])
        return found

    return Deferred([x], x.shape, x.dtype, element, computes=True)


def gather(x: Tensor, starts: Tensor, shape: Shape, params: dict[str, Any]) -> Tensor:
    """A window that would leave the array is moved back into it."""
    code, numbers, sizes = x.code, params["dimension_numbers"], params["slice_sizes"]
    if params["mode"] == GatherScatterMode.FILL_OR_DROP or numbers.operand_batching_dims:
        raise NotImplementedError("a gather that fills or is batched")

    def element(index: Index) -> Node:
        batch = [place for axis, place in enumerate(index) if axis not in numbers.offset_dims]
        window = [index[axis] for axis in numbers.offset_dims]
        source = _with_zeros(window, numbers.collapsed_slice_dims)
        for k, axis in enumerate(numbers.start_index_map):
            first = clamped(x, starts.at((*batch, k)), x.shape[axis] - sizes[axis])
            source[axis] = code.affine(first, 1, source[axis])
        return x.at(tuple(source))

    return Deferred([x, starts], shape, x.dtype, element, computes=True)


def scatter(target: Stored, starts: Tensor, updates: Tensor, params: dict[str, Any]) -> None:
    """Overwrite a window at each of a list of starts, unless it would leave the array."""
    code, numbers = target.code, params["dimension_numbers"]
    listed = len(starts.shape) == 2 and 0 not in numbers.update_window_dims
    if not listed or params["mode"] == GatherScatterMode.CLIP or numbers.operand_batching_dims:
        raise NotImplementedError("a scatter of this form")
    axes, window = numbers.scatter_dims_to_operand_dims, updates.shape[1:]
    lasts = _with_zeros([length - 1 for length in window], numbers.inserted_window_dims)
    if not math.prod(updates.shape):
        return
    with code.counting(starts.shape[0]) as entry:
        firsts, inside = [starts.at((entry, k)) for k in range(len(axes))], code.constant(True)
        for first, axis in zip(firsts, axes, strict=True):
            inside = code.apply("and", [inside, code.apply("ge", [first, 0])])
            room = code.apply("sub", [target.shape[axis], code.node(lasts[axis])])
            inside = code.apply("and", [inside, code.apply("lt", [code.node(first), room])])
        with code.only_if(inside):
            for within in itertools.product(*map(range, window)):
                index = _with_zeros(list(within), numbers.inserted_window_dims)
                for first, axis in zip(firsts, axes, strict=True):
                    index[axis] = code.affine(code.place(first), 1, index[axis])
                target.put(tuple(index), updates.at((entry, *within)))


def _with_zeros(places: list[Any], axes: Shape) -> list[Place]:
    for axis in sorted(axes):
        places.insert(axis, 0)
    return places
