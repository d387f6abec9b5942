"""PTX for NVIDIA's GPUs, from a program that was traced for one lane.

Each thread is one lane, and the 32 threads of a warp are one pool. A sum across the lanes is then a
vote within the warp. Every loop's condition is a scalar, which comes from such sums alone, so a
warp's threads take the same turns, and examine their cells together as a CPU's lanes do.

An argument is either shared by all threads, or private, with a copy for each. Private arguments and
scratch arrays lie in one block of global memory, in slots of 8 bytes, as [warp, slot, thread]. So a
warp reads a row in one piece. They are not on the stack, because the driver reserves a kernel's
stack for the most threads that the card could hold, which is several times as many as it will run.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..equations import Body
from ..instructions import BOOL, INDEX, POINTER, Node
from ..memory import Buffer, Shape, Target, pointer
from ..translation import translate
from .llvm import parsed, target_machine

WARP = 32
_OLDEST_CARD = "sm_70"
"""The V100. The driver compiles the same PTX for any later card."""
_PTX_VERSION = "+ptx70"
"""That of CUDA 11, which any later driver reads."""
_SLOT = f"[{WARP} x i64]"
"""What lies between one of a thread's slots and its next."""
_WORD = np.dtype("i4")


class Ptx(NamedTuple):
    """The entry takes the address of the private block, and then of each shared argument."""

    text: str
    shared: dict[int, tuple[Shape, np.dtype]]
    """By the number of the argument."""
    private_bytes: int
    """For each thread."""
    entry: str = "program"


class Warp(Target):
    linkage = "ptx_kernel"
    attributes = "nounwind"
    inlines = True  # A call would pass its arrays through memory.

    def __init__(self, shared: Sequence[int]) -> None:
        super().__init__(width=0)
        self._shared = {number: pointer(f"%argument{number}") for number in shared}
        self.parameters = [self.scratch, *self._shared.values()]
        self.slots = 0
        self._all_slots = Node(INDEX, 0, "", name="0")
        """Its name follows `slots`, and is read only once the whole function is written."""
        self._own_block: Node | None = None

    def array(self, number: int, shape: Shape, *, writable: bool) -> tuple[Node, Buffer]:
        self._first_slot()  # Here, at the start of the function, where all later code can use it.
        if number in self._shared:
            return self._shared[number], Buffer(writable, shared=True)
        if not writable:
            raise NotImplementedError("a private array that is not donated")
        return self.allocate(shape, INDEX)

    def allocate(self, shape: Shape, dtype: np.dtype) -> tuple[Node, Buffer]:
        found = self.address(self._first_slot(), dtype, self.slots, _SLOT)
        self.slots += math.prod(shape)
        self._all_slots.name = str(self.slots)
        return self.alias(found), Buffer(writable=True, stride=_SLOT)

    def is_a_row(self, shape: Shape) -> bool:
        return shape == (1,)

    def across(self, name: str, x: Node) -> Node:
        if x.dtype == BOOL:
            vote = {"or": "any", "and": "all"}[name]
            return self._among_all(BOOL, f"vote.{vote}.sync", x)
        if x.dtype != _WORD:
            raise NotImplementedError(f"a sum of {x.dtype} across a warp")
        for distance in (16, 8, 4, 2, 1):
            x = self.apply(name, [x, self._shuffled("bfly", x, distance)])
        return x

    def tickets(self, counter: Node, wanted: Node) -> Node:
        """The warp sums what its threads want, and its last thread adds that to the counter."""
        lane, so_far = self._register("laneid"), self.apply("convert_element_type", [wanted], _WORD)
        for distance in (1, 2, 4, 8, 16):
            earlier = self._shuffled("idx", so_far, self.apply("sub", [lane, distance]))
            earlier = self.apply("select_n", [self.apply("ge", [lane, distance]), 0, earlier])
            so_far = self.apply("add", [so_far, earlier])
        with self.loop([self.constant(_WORD.type(0)), self.apply("eq", [lane, WARP - 1])]) as once:
            once.go_on_if(once.carried[1])
            atomic = "atomicrmw add ptr {0}, i32 {1} monotonic"
            old = self.pure(_WORD, 0, atomic, counter, so_far, here=True)
            once.carry([old, self.constant(False)])
        last = self.apply("sub", [self._shuffled("idx", once.carried[0], WARP - 1), 1])
        return self.apply("add", [last, so_far])

    def _first_slot(self) -> Node:
        if self._own_block is None:
            block, size, tid = map(self._register, ["ctaid.x", "ntid.x", "tid.x"])
            thread = self.node(self.apply("add", [self.apply("mul", [block, size]), tid]))
            lane = self.apply("and", [thread, WARP - 1])
            before = self.apply("mul", [self.apply("sub", [thread, lane]), self._all_slots])
            first = self.apply("add", [before, lane])
            text = "getelementptr i64, ptr {0}, i64 {1}"
            self._own_block = self.pure(POINTER, 0, text, self.scratch, first)
        return self._own_block

    def _register(self, name: str) -> Node:
        return self.call(_WORD, 0, f"llvm.nvvm.read.ptx.sreg.{name}")

    def _among_all(self, dtype: np.dtype, name: str, *operands: Node) -> Node:
        return self.call(dtype, 0, f"llvm.nvvm.{name}", self.constant(_WORD.type(-1)), *operands)

    def _shuffled(self, mode: str, x: Node, other: Node | int) -> Node:
        lane = other if isinstance(other, Node) else self.constant(_WORD.type(other))
        last = self.constant(_WORD.type(WARP - 1))
        return self._among_all(_WORD, f"shfl.sync.{mode}.i32", x, lane, last)


def assemble(body: Body, donated: Sequence[int], private: Sequence[int]) -> Ptx:
    if len(body.outputs) > len(donated):
        raise NotImplementedError("an output that replaces no argument")
    shared = {i: (x.shape, x.dtype) for i, x in enumerate(body.inputs) if i not in private}
    code = Warp(list(shared))
    translate(body, code, donated)
    machine = target_machine("nvptx64-nvidia-cuda", _OLDEST_CARD, [_PTX_VERSION])
    machine.set_asm_verbosity(True)  # Comments then name the loops.
    text = machine.emit_assembly(parsed(code.definitions, machine))
    return Ptx(text, shared, private_bytes=code.slots * INDEX.itemsize)
