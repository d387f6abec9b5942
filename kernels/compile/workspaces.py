"""A kernel's arguments, kept on its device from one call to the next."""

import math
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .cache import Executable
from .cuda import Card

if TYPE_CHECKING:
    from .native import Ptx

_BLOCK = 64
"""The threads of a block: two warps. Small blocks fill a multiprocessor's registers most nearly."""
_MEMORY_SHARE = 1 / 8
"""Of the card's free memory, the most that one pool may take. Each pass has its own, two batches
are worked on at once, and a lane with delays holds half a megabyte for each delayed species."""


class Workspace(Protocol):
    """The arguments begin as zeros, and each run overwrites those that are donated."""

    lanes: int

    def write(self, argument: int, values: ArrayLike) -> None:
        """Set an argument, or its leading rows."""
        ...

    def run(self) -> None: ...

    def read(self, argument: int, rows: int | None = None) -> np.ndarray:
        """A copy of an argument, or of its leading rows."""
        ...


class HostWorkspace:
    """For a kernel that is called with arrays: a CPU's, or a plain one."""

    def __init__(
        self, kernel: Executable, example: Sequence[Any], donated: Sequence[int], lanes: int
    ) -> None:
        self._kernel, self._donated, self.lanes = kernel, donated, lanes
        self._arrays: list[Any] = [np.zeros(x.shape, x.dtype) for x in example]

    def write(self, argument: int, values: ArrayLike) -> None:
        old, new = self._arrays[argument], np.asarray(values)
        if new.shape == old.shape:
            self._arrays[argument] = new.astype(old.dtype)
        else:
            old[: len(new)] = new

    def run(self) -> None:
        for argument, found in zip(self._donated, self._kernel(*self._arrays), strict=True):
            self._arrays[argument] = found

    def read(self, argument: int, rows: int | None = None) -> np.ndarray:
        found = np.asarray(self._arrays[argument])
        return np.array(found if rows is None else found[:rows])


class CardWorkspace:
    """For PTX. It has as many threads as the card can run at once, so all of them share the work.

    Only the arguments that the threads share can be written and read.
    """

    def __init__(self, card: Card, kernel: Any, ptx: "Ptx", most_lanes: int) -> None:
        self._card, self._kernel, self._shared = card, kernel, ptx.shared
        room = int(_MEMORY_SHARE * card.free_bytes()) // max(ptx.private_bytes, 1)
        blocks = min(card.resident_blocks(kernel, _BLOCK), min(room, most_lanes) // _BLOCK)
        self.lanes = _BLOCK * max(blocks, 1)
        sizes = [math.prod(shape) * dtype.itemsize for shape, dtype in ptx.shared.values()]
        self._addresses: list[int] = []
        weakref.finalize(self, card.free, self._addresses)
        for size in [self.lanes * ptx.private_bytes, *sizes]:
            self._addresses.append(card.zeros(max(size, 1)))
        self._address = dict(zip(ptx.shared, self._addresses[1:], strict=True))

    def write(self, argument: int, values: ArrayLike) -> None:
        shape, dtype = self._shared[argument]
        source = np.asarray(values, dtype, order="C")
        if source.size > math.prod(shape):
            raise TypeError(f"Argument {argument} has the shape {shape}, not {source.shape}.")
        self._card.upload(self._address[argument], source)

    def run(self) -> None:
        self._card.launch(self._kernel, self.lanes // _BLOCK, _BLOCK, self._addresses)

    def read(self, argument: int, rows: int | None = None) -> np.ndarray:
        shape, dtype = self._shared[argument]
        found = np.empty(shape if rows is None else (min(rows, shape[0]), *shape[1:]), dtype)
        self._card.download(found, self._address[argument])
        return found
