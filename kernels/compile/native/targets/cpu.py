"""Machine code for a CPU, in which a row of lanes is one SIMD vector, and calling it from NumPy."""

import ctypes
import itertools
import math
import threading
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from ..arithmetic import suffix
from ..equations import Body
from ..instructions import POINTER, Node
from ..memory import BYTE, Buffer, Shape, Target, pointer
from ..translation import translate
from . import arm, x86
from .llvm import parsed, target_machine

_ARCHITECTURES = {"x86_64": x86, "aarch64": arm, "arm64": arm}
"""Each treats numbers below 1e-308 as zero, as XLA does. Processors are slow to compute with
them."""
_ALIGNMENT = 64
_WIDEST = 16
"""The most lanes in one vector. LLVM splits a vector into as many registers as it takes."""
_libraries = itertools.count()
_linking = threading.Lock()


class Simd(Target):
    """Its function is `program(scratch memory, table of the arrays' addresses)`."""

    linkage = "internal"
    # Registers that are spilled to a stack which is not aligned take twice as long to read.
    attributes = 'noinline nounwind alignstack(64) "min-legal-vector-width"="512"'
    inlines = False

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.parameters = [self.scratch, pointer("%arrays")]
        self.scratch_bytes = 0

    def array(self, number: int, shape: Shape, *, writable: bool) -> tuple[Node, Buffer]:
        entry = self.address(self.parameters[1], POINTER, number)
        return self.pure(POINTER, 0, "load ptr, ptr {0}", entry), Buffer(writable)

    def allocate(self, shape: Shape, dtype: np.dtype) -> tuple[Node, Buffer]:
        found = self.address(self.scratch, BYTE, self.scratch_bytes)
        self.scratch_bytes += math.ceil(math.prod(shape) * dtype.itemsize / _ALIGNMENT) * _ALIGNMENT
        return self.alias(found), Buffer(writable=True)

    def is_a_row(self, shape: Shape) -> bool:
        return len(shape) == 1 and shape[0] % self.width == 0

    def across(self, name: str, x: Node) -> Node:
        x = self.widened(x, self.width)
        return self.call(x.dtype, 0, f"llvm.vector.reduce.{name}.{suffix(x.dtype, x.width)}", x)


class Processor(NamedTuple):
    triple: str
    name: str
    listed: list[str]
    """The features that the host lists, such as "+avx2"."""

    @classmethod
    def here(cls) -> "Processor":
        listed = llvm.get_host_cpu_features().flatten().split(",")
        return cls(llvm.get_process_triple(), llvm.get_host_cpu_name(), list(filter(None, listed)))

    @property
    def architecture(self) -> ModuleType | None:
        return None if "windows" in self.triple else _ARCHITECTURES.get(self.triple.split("-")[0])

    def machine(self) -> Any:
        if self.architecture is None:
            raise NotImplementedError(f"the platform {self.triple}")
        features = self.architecture.usable(self.listed)
        return target_machine(self.triple, self.name, features, reloc="pic", codemodel="small")


@cache
def register_lanes() -> int | None:
    """The doubles that one of this processor's SIMD registers holds. None if it is no target."""
    here = Processor.here()
    return here.architecture and here.architecture.register_lanes(here.listed)


class Binary(NamedTuple):
    object_code: bytes
    arguments: list[tuple[Shape, np.dtype]]
    donated: tuple[int, ...]
    others: list[tuple[Shape, np.dtype]]
    """The outputs that do not replace a donated argument."""
    scratch_bytes: int


def assemble(
    body: Body, lanes: int, donated: Sequence[int], processor: Processor | None = None
) -> Binary:
    processor = processor or Processor.here()
    machine = processor.machine()
    assert processor.architecture
    code = Simd(max(width for width in range(1, _WIDEST + 1) if lanes % width == 0))
    translate(body, code, donated)
    module = parsed([*code.definitions, processor.architecture.ENTRY], machine)
    return Binary(
        object_code=machine.emit_object(module),
        arguments=[(x.shape, x.dtype) for x in body.inputs],
        donated=tuple(donated),
        others=[(x.shape, x.dtype) for x in body.outputs[len(donated) :]],
        scratch_bytes=code.scratch_bytes,
    )


@cache
def _linker() -> Any:
    """JITLink keeps code beside its constants. LLVM's older linker may put them too far apart for
    an address of 32 bits, and then ends the process."""
    return llvm.create_lljit_compiler(Processor.here().machine(), use_jit_link=True)


class Function:
    """A binary, loaded. It overwrites the arguments that were donated. Threads may share it."""

    def __init__(self, binary: Binary) -> None:
        self.binary = binary
        library = llvm.JITLibraryBuilder().add_object_img(binary.object_code).add_current_process()
        with _linking:
            self._library = library.export_symbol("kernel").link(_linker(), f"k{next(_libraries)}")
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
        self._entry = signature(self._library["kernel"])

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.binary,)

    def __call__(self, *given: Any) -> list[np.ndarray]:
        binary, arrays = self.binary, []
        for i, (x, (shape, dtype)) in enumerate(zip(given, binary.arguments, strict=True)):
            x = np.asarray(x, dtype, order="C")
            if x.shape != shape:
                raise TypeError(f"Argument {i} has the shape {x.shape}, not {shape}.")
            arrays.append(x if x.flags.writeable or i not in binary.donated else x.copy())
        others = [np.empty(shape, dtype) for shape, dtype in binary.others]
        addresses = np.array([x.ctypes.data for x in arrays + others], np.uintp)
        scratch = np.empty(binary.scratch_bytes + _ALIGNMENT, np.uint8)
        self._entry(scratch.ctypes.data + -scratch.ctypes.data % _ALIGNMENT, addresses.ctypes.data)
        return [*(arrays[i] for i in binary.donated), *others]
