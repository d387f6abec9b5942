"""A program as nodes in nested blocks, each computed once and outside any loop that it can be."""

import contextlib
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Target:
    """What a program is rewritten for."""

    lanes: int
    species: int


class Kind(Enum):
    """What each kind holds as its `detail` is given beside it."""

    CONSTANT = auto()  # Its array.
    PART = auto()  # The index of the row or the element that it takes from its operand.
    VIEW = auto()  # A `Traced` slice, reshape or broadcast; or None, to repeat a row or scalar.
    ARITHMETIC = auto()  # Its name. Its operands are scalars, or rows or blocks of its own shape.
    COPY = auto()  # As arithmetic, but it must not share a loop with the node that it copies.
    STACK = auto()  # Nothing. It joins rows into one array.
    PAIR = auto()  # Nothing. Its operands are a complex row's halves, and it is never stored.
    WHOLE = auto()  # The name of an operation with no attributes, done on whole arrays.
    FOREIGN = auto()  # An operation of the traced module, and what its regions use of others.
    RESULT = auto()  # Which result it is of its operand, a foreign operation.
    ARGUMENT = auto()  # Nothing. It is given to a block.
    LOOP = auto()  # Its `Loop`.
    CARRIED = auto()  # Nothing. It is what a loop leaves in one of its slots.


VIEWS = Kind.PART, Kind.VIEW
"""These are not stored. Whatever uses one reads from its operand."""


@dataclass(frozen=True)
class Traced:
    """An operation of the traced module, which equals any other that does the same."""

    name: str
    attributes: tuple[str, ...]
    op: Any = field(compare=False)


@dataclass(eq=False, slots=True)
class Node:
    kind: Kind
    shape: tuple[int, ...]
    dtype: Any
    operands: tuple["Node", ...] = ()
    """All that must be computed if this is."""
    detail: Any = None
    depth: int = 0
    """The number of loops around it."""


@dataclass
class Block:
    nodes: list[Node] = field(default_factory=list)
    results: list[Node] = field(default_factory=list)


@dataclass
class Slot:
    """One value that a loop carries."""

    start: Node
    tested: Node
    before: Node
    after: Node
    end: Node


@dataclass
class Loop:
    condition: Block
    body: Block
    slots: list[Slot]


class Graph:
    def __init__(self, target: Target) -> None:
        self.target, self.top = target, Block()
        self.arguments: list[Node] = []
        self._blocks = [self.top]
        self._known: dict[Hashable, Node] = {}

    def shared(
        self,
        kind: Kind,
        shape: tuple[int, ...],
        dtype: Any,
        operands: Iterable[Node],
        detail: Hashable = None,
    ) -> Node:
        """A node that depends only on its operands. It lies in the deepest of their blocks."""
        operands = tuple(operands)
        key = kind, shape, dtype, operands, detail
        if (node := self._known.get(key)) is None:
            depth = max((operand.depth for operand in operands), default=0)
            node = self._known[key] = Node(kind, shape, dtype, operands, detail, depth)
            self._blocks[depth].nodes.append(node)
        return node

    def local(
        self,
        kind: Kind,
        shape: tuple[int, ...],
        dtype: Any,
        operands: Iterable[Node] = (),
        detail: Any = None,
    ) -> Node:
        """A new node in the present block."""
        node = Node(kind, shape, dtype, tuple(operands), detail, len(self._blocks) - 1)
        self._blocks[-1].nodes.append(node)
        return node

    def constant(self, value: Any) -> Node:
        value = np.asarray(value)
        key = value.shape, value.dtype, value.tobytes()
        if key not in self._known:
            self._known[key] = Node(Kind.CONSTANT, value.shape, value.dtype, detail=value)
        return self._known[key]

    @contextlib.contextmanager
    def inner_block(self) -> Iterator[Block]:
        self._blocks.append(Block())
        yield self._blocks[-1]
        for node in self._blocks.pop().nodes:
            if node.kind is not Kind.LOOP:
                self._known.pop(
                    (node.kind, node.shape, node.dtype, node.operands, node.detail), None
                )

    def needed(self) -> set[Node]:
        found: set[Node] = set()
        waiting = list(self.top.results)
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting += node.operands
        return found
