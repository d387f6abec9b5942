"""The arrays of a program. Each can give the instruction for any of its elements.

If the last axis is a whole number of vectors, it is read a vector at a time, and such a vector is
called a row. That is only a choice of form, so another axis of that length does no harm.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .instructions import Node
from .memory import Buffer, Index, Place, Run, Shape, Target

_MOST_ROWS = 20
"""In a small array. Instructions for each row of a larger one would take too long to compile."""


class Tensor:
    buffers: frozenset[Buffer] = frozenset()
    """The memory that it is read from."""
    height = 0
    """The longest chain of arithmetic that is done anew whenever an element is read."""

    def __init__(self, code: Target, shape: Shape, dtype: np.dtype) -> None:
        self.code, self.shape, self.dtype = code, shape, dtype
        self._depth, self._copy = code.depth, None

    @property
    def small(self) -> bool:
        """Whether each row gets instructions of its own."""
        lanes = self.code.width if in_vectors(self.code, self.shape) else 1
        return math.prod(self.shape) <= _MOST_ROWS * lanes

    def at(self, index: Index) -> Node:
        raise NotImplementedError

    def write(self, target: "Stored", corner: Index | None = None) -> None:
        """Store it in the target, or in the part of it that begins at a corner."""
        code = self.code
        if self.small:
            for index, row in zip(row_indices(code, self.shape), self.rows(), strict=True):
                target.put(moved(code, corner, index), row)
        else:
            with each_row(code, self.shape) as index:
                target.put(moved(code, corner, index), self.at(index))

    def copied(self) -> "Stored":
        found = Stored.empty(self.code, self.shape, self.dtype)
        self.write(found)
        return found

    def computed(self) -> "Tensor":
        """With no arithmetic put off."""
        if not self.height:
            return self
        if self.small:
            return Rows(self.code, self.shape, self.dtype, iter(self.rows()))
        return self.copied()

    def in_memory(self) -> "Stored":
        """For an index that is known only at run time. One copy serves every later loop."""
        if self._copy is None:
            with self.code.at_depth(self._depth):
                self._copy = self.copied()
            self._copy.buffer.writable = False
        return self._copy

    def rows(self) -> list[Node]:
        return [self.at(index) for index in row_indices(self.code, self.shape)]


class Rows(Tensor):
    """A small array, with an instruction of its own for each row."""

    def __init__(self, code: Target, shape: Shape, dtype: np.dtype, rows: Iterator[Node]) -> None:
        """It takes as many of the rows as it has."""
        super().__init__(code, shape, dtype)
        self._rows = {index: next(rows) for index in row_indices(code, shape)}

    def at(self, index: Index) -> Node:
        if row := self._rows.get(index):
            return row
        *leading, last = index
        if isinstance(last, int) and self.code.width:
            lane = last % self.code.width
            if row := self._rows.get((*leading, Run(last - lane))):
                return self.code.lane(row, lane)
        return self.in_memory().at(index)


class Stored(Tensor):
    def __init__(
        self, code: Target, shape: Shape, dtype: np.dtype, address: Node, buffer: Buffer
    ) -> None:
        super().__init__(code, shape, dtype)
        self.address, self.buffer, self.buffers = address, buffer, frozenset([buffer])

    @classmethod
    def empty(cls, code: Target, shape: Shape, dtype: np.dtype) -> "Stored":
        return cls(code, shape, dtype, *code.allocate(shape, dtype))

    @property
    def small(self) -> bool:
        """What other threads may change cannot be kept in registers."""
        return super().small and not (self.buffer.shared and self.buffer.writable)

    def at(self, index: Index) -> Node:
        offset = self.code.offset(self.shape, index)
        return self.code.load(self.address, self.dtype, offset, self.buffer.stride)

    def put(self, index: Index, value: Node) -> None:
        self.code.store(
            self.address, self.code.offset(self.shape, index), value, self.buffer.stride
        )

    def overwritten(self) -> "Stored":
        """The same memory, with nothing remembered of what it held."""
        address = self.code.alias(self.address)
        return Stored(self.code, self.shape, self.dtype, address, self.buffer)

    def in_memory(self) -> "Stored":
        return self


class Constant(Tensor):
    def __init__(self, code: Target, value: np.ndarray) -> None:
        super().__init__(code, value.shape, value.dtype)
        self._value = value

    def at(self, index: Index) -> Node:
        known = tuple(place for place in index if isinstance(place, int))
        if len(known) == len(index):
            return self.code.constant(self._value[known])
        return self.in_memory().at(index)

    def in_memory(self) -> Stored:
        if self._copy is None:
            address = self.code.table(self._value)
            self._copy = Stored(self.code, self.shape, self.dtype, address, Buffer(writable=False))
        return self._copy


class Deferred(Tensor):
    """A view of other arrays, or arithmetic on them that is done where it is read."""

    def __init__(
        self,
        sources: Sequence[Tensor],
        shape: Shape,
        dtype: np.dtype,
        element: Callable[[Index], Node],
        *,
        computes: bool = False,
    ) -> None:
        super().__init__(sources[0].code, shape, dtype)
        self._element = element
        self.buffers = frozenset().union(*(source.buffers for source in sources))
        self.height = max(source.height for source in sources) + computes

    def at(self, index: Index) -> Node:
        return self._element(index)


class Joined(Deferred):
    """Arrays side by side along an axis."""

    def __init__(self, pieces: Sequence[Tensor], axis: int) -> None:
        *self._starts, length = itertools.accumulate((p.shape[axis] for p in pieces), initial=0)
        self._pieces, self._axis = pieces, axis
        shape = replaced(pieces[0].shape, axis, length)
        super().__init__(pieces, shape, pieces[0].dtype, self._from_piece)

    def _from_piece(self, index: Index) -> Node:
        if isinstance(place := index[self._axis], int):
            for start, piece in zip(self._starts, self._pieces, strict=True):
                if place < start + piece.shape[self._axis]:
                    return piece.at(replaced(index, self._axis, place - start))
        return self.in_memory().at(index)

    def write(self, target: Stored, corner: Index | None = None) -> None:
        for start, piece in zip(self._starts, self._pieces, strict=True):
            own = replaced((0,) * len(self.shape), self._axis, start)
            piece.write(target, moved(self.code, corner, own))


def replaced(entries: tuple, axis: int, entry: Place) -> tuple:
    return (*entries[:axis], entry, *entries[axis + 1 :])


def moved(code: Target, corner: Index | None, index: Index) -> Index:
    if corner is None:
        return index
    return tuple(code.affine(start, 1, place) for start, place in zip(corner, index, strict=True))


def in_vectors(code: Target, shape: Shape) -> bool:
    return bool(shape and code.width) and shape[-1] % code.width == 0


def row_indices(code: Target, shape: Shape) -> Iterator[Index]:
    axes: list[Sequence[Place]] = list(map(range, shape))
    if in_vectors(code, shape):
        axes[-1] = list(map(Run, range(0, shape[-1], code.width)))
    return itertools.product(*axes)


@contextlib.contextmanager
def each_row(code: Target, shape: Shape) -> Iterator[Index]:
    """Loops over the rows of an array."""
    with contextlib.ExitStack() as loops:
        index: list[Place] = []
        for axis, length in enumerate(shape, 1):
            vector = axis == len(shape) and in_vectors(code, shape)
            place = loops.enter_context(code.counting(length, code.width if vector else 1))
            index.append(Run(place) if vector else place)
        yield tuple(index)
