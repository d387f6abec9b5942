"""The primitives that only rearrange an array. Each maps an index of its result to its operand's.

They take the operands and the result's shape, and then the primitive's parameters by jax's names.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from .memory import Index, Place, Shape
from .tensors import Deferred, Joined, Stored, Tensor, replaced


def view(x: Tensor, shape: Shape, source: Callable[[Index], Any]) -> Tensor:
    return Deferred([x], shape, x.dtype, lambda index: x.at(tuple(source(index))))


def _slice(
    given: list[Tensor], shape: Shape, /, start_indices: Shape, strides: Shape | None, **_: Any
) -> Tensor:
    (x,), steps = given, strides or [1] * len(shape)
    return view(x, shape, lambda index: map(x.code.affine, start_indices, steps, index))


def _rev(given: list[Tensor], shape: Shape, /, dimensions: Shape) -> Tensor:
    starts = tuple((length - 1) * (axis in dimensions) for axis, length in enumerate(shape))
    steps = tuple(-1 if axis in dimensions else 1 for axis in range(len(shape)))
    return _slice(given, shape, starts, steps)


def _broadcast(
    given: list[Tensor], shape: Shape, /, broadcast_dimensions: Shape, **_: Any
) -> Tensor:
    axes = list(zip(broadcast_dimensions, given[0].shape, strict=True))
    return view(given[0], shape, lambda index: (index[a] if n != 1 else 0 for a, n in axes))


def _transpose(given: list[Tensor], shape: Shape, /, permutation: Shape) -> Tensor:
    axes = [permutation.index(axis) for axis in range(len(shape))]
    return view(given[0], shape, lambda index: (index[axis] for axis in axes))


def _reshape(given: list[Tensor], shape: Shape, /, **_: Any) -> Tensor:
    (x,), code = given, given[0].code
    long = [axis for axis, length in enumerate(shape) if length != 1]
    if [shape[axis] for axis in long] != [length for length in x.shape if length != 1]:
        stored = x.in_memory()
        return Stored(code, shape, x.dtype, stored.address, stored.buffer)
    axes = iter(long)
    sources = [None if length == 1 else next(axes) for length in x.shape]
    return view(x, shape, lambda index: (0 if axis is None else index[axis] for axis in sources))


def _tile(given: list[Tensor], shape: Shape, /, reps: Shape) -> Tensor:
    (x,) = given
    for axis, count in enumerate(reps):
        x = Joined([x] * count, axis) if count > 1 else x
    return x


def _stack(given: list[Tensor], shape: Shape, /, axis: int) -> Tensor:
    return Joined([_reshape([x], replaced(shape, axis, 1)) for x in given], axis)


def _concatenate(given: list[Tensor], shape: Shape, /, dimension: int) -> Tensor:
    return Joined([x for x in given if math.prod(x.shape)] or given, dimension)


def _pad(given: list[Tensor], shape: Shape, /, padding_config: Sequence[Shape]) -> Tensor:
    x, filler = given
    for axis, (before, after, between) in enumerate(padding_config):
        if between or min(before, after) < 0:
            raise NotImplementedError("a padding within an array")
        if before or after:
            ends = [view(filler, replaced(x.shape, axis, n), lambda _: ()) for n in (before, after)]
            x = _concatenate([ends[0], x, ends[1]], shape, axis)
    return x


def _dynamic_slice(given: list[Tensor], shape: Shape, /, **_: Any) -> Tensor:
    x, *starts = given
    first = corner(x, shape, starts)
    return view(x, shape, lambda index: map(x.code.affine, first, [1] * len(shape), index))


def corner(x: Tensor, sizes: Shape, starts: Sequence[Tensor]) -> Index:
    """Where a window begins, once it has been moved to lie within the array."""
    room = (whole - size for whole, size in zip(x.shape, sizes, strict=True))
    return tuple(clamped(x, start.at(()), n) for start, n in zip(starts, room, strict=True))


def clamped(x: Tensor, start: Any, most: int) -> Place:
    return x.code.place(x.code.apply("clamp", [0, start, most])) if most else 0


def pieces(x: Tensor, shapes: Sequence[Shape], axis: int) -> list[Tensor]:
    """The results of `split`, or of `unstack`, which have one axis fewer."""
    found, first = [], 0
    for shape in shapes:
        length = shape[axis] if len(shape) == len(x.shape) else 1
        starts = replaced((0,) * len(x.shape), axis, first)
        found.append(_reshape([_slice([x], replaced(x.shape, axis, length), starts, None)], shape))
        first += length
    return found


VIEWS: dict[str, Callable[..., Tensor]] = {
    "slice": _slice,
    "rev": _rev,
    "broadcast_in_dim": _broadcast,
    "transpose": _transpose,
    "reshape": _reshape,
    "squeeze": _reshape,
    "tile": _tile,
    "stack": _stack,
    "concatenate": _concatenate,
    "pad": _pad,
    "dynamic_slice": _dynamic_slice,
}
