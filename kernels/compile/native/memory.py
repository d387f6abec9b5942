"""Arrays in memory, the indices that name their elements, and what a target must say of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arithmetic import Arithmetic, suffix
from .instructions import BOOL, INDEX, POINTER, Node, literal, type_of

BYTE = np.dtype("i1")
Shape = tuple[int, ...]


class Run(NamedTuple):
    """As many consecutive places as a vector has lanes."""

    first: "int | Node"


Place = int | Node | Run
"""Along one axis. A node is known only at run time, and may differ from lane to lane."""
Index = tuple[Place, ...]


@dataclass(eq=False)
class Buffer:
    writable: bool
    """Whether it may be overwritten once nothing else reads it."""
    shared: bool = False
    """Whether other threads use it at the same time. It can then be changed only in place."""
    stride: str | None = None
    """The type, in LLVM's language, that spans from one element to the next, if they lie apart."""


class Target(Arithmetic, ABC):
    """The code of a program for one kind of machine."""

    parameters: list[Node]
    """Those of the program's function."""
    inlines: bool
    """Whether a subroutine's code is written out at each call."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        """The lanes of a vector, or 0 if there are no vectors."""
        self.scratch = pointer("%scratch")
        """Every function's first parameter."""

    @abstractmethod
    def array(self, number: int, shape: Shape, *, writable: bool) -> tuple[Node, Buffer]:
        """Where one of the program's arrays lies. The arguments come first, and then the outputs
        that replace none of them."""

    @abstractmethod
    def allocate(self, shape: Shape, dtype: np.dtype) -> tuple[Node, Buffer]:
        """Room for a new array."""

    @abstractmethod
    def is_a_row(self, shape: Shape) -> bool:
        """Whether an array of this shape is taken to hold one number for each lane."""

    @abstractmethod
    def across(self, name: str, x: Node) -> Node:
        """The "add", "and" or "or" of the integers or truth values in all the lanes."""

    def tickets(self, counter: Node, wanted: Node) -> Node:
        """As `hints.tickets`, from the address of a counter that is shared."""
        raise NotImplementedError("a shared counter")

    def table(self, value: np.ndarray) -> Node:
        """The address of a constant array."""
        name, kind = f"@table{len(self.definitions)}", type_of(_stored(value.dtype))
        entries = ", ".join(f"{kind} {literal(x)}" for x in value.flat)
        # LLVM may read 16 bytes at once, which is a fault on a GPU unless they are so aligned.
        array = f"[{value.size} x {kind}] [{entries}], align 16"
        self.definitions[f"{name} = private constant {array}"] = None
        return pointer(name)

    def node(self, place: Place) -> Node:
        if isinstance(place, Run):
            return self.apply(
                "add", [place.first, self.constant(np.arange(self.width), self.width)]
            )
        if isinstance(place, int):
            return self.constant(np.int64(place))
        return self.apply("convert_element_type", [place], INDEX)

    def place(self, node: Node) -> Place:
        return self.node(node) if node.value is None or node.value.ndim else int(node.value)

    def affine(self, start: Place, stride: int, place: Place) -> Place:
        """start + stride * place"""
        if isinstance(start, int) and isinstance(place, int):
            return start + stride * place
        if isinstance(place, Run) and stride == 1 and _scalar(start):
            first = self.affine(start, 1, place.first)
            assert not isinstance(first, Run)
            return Run(first)
        scaled = self.apply("mul", [self.node(place), stride])
        return self.place(self.apply("add", [self.node(start), scaled]))

    def offset(self, shape: Sequence[int], index: Index) -> Place:
        """In an array that is stored row by row."""
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        found: Place = 0
        for stride, place in zip(strides, index, strict=True):
            found = self.affine(found, stride, place)
        return found

    def load(self, base: Node, dtype: np.dtype, offset: Place, stride: str | None) -> Node:
        """Loads are shared by `base`, so whoever overwrites an array must take an alias of it."""
        kept, width = _stored(dtype), 0 if _scalar(offset) else self.width
        kind, address = type_of(kept, width), self.address(base, kept, offset, stride)
        if address.width:
            function = f"{kind} @llvm.masked.gather.{suffix(kept, width)}.v{width}p0"
            mask = type_of(BOOL, width)
            self.definitions[f"declare {function}({address.type}, i32, {mask}, {kind})"] = None
            text = (
                f"call {function}({address.type} {{0}}, i32 1, {mask} splat (i1 1), {kind} poison)"
            )
        else:
            text = f"load {kind}, ptr {{0}}, align {kept.itemsize}"
        found = self.pure(kept, width, text, address, here=True)
        return self.apply("convert_element_type", [found], dtype)

    def store(self, base: Node, offset: Place, value: Node, stride: str | None) -> None:
        """To one place, or to a run."""
        value = self.apply("convert_element_type", [value], _stored(value.dtype))
        value = self.widened(value, self.width if isinstance(offset, Run) else 0)
        text = f"store {value.type} {{0}}, ptr {{1}}, align {value.dtype.itemsize}"
        self.effect(text, value, self.address(base, value.dtype, offset, stride))

    def address(
        self, base: Node, dtype: np.dtype, offset: Place, stride: str | None = None
    ) -> Node:
        node = self.node(offset.first if isinstance(offset, Run) else offset)
        text = f"getelementptr {stride or type_of(dtype)}, ptr {{0}}, {node.type} {{1}}"
        return self.pure(POINTER, node.width, text, base, node, here=True)


def pointer(name: str) -> Node:
    return Node(POINTER, 0, "", name=name)


def _scalar(place: Place) -> bool:
    return isinstance(place, int) or (isinstance(place, Node) and not place.width)


def _stored(dtype: np.dtype) -> np.dtype:
    return BYTE if dtype == BOOL else dtype
