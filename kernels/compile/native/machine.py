"""Machine code from LLVM's language, and calling it on NumPy arrays."""

import ctypes
import itertools
import threading
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from .memory import ALIGNMENT
from .translation import Output, Translation

# Numbers below 1e-308 count as zero, as they do in XLA. Processors are slow to compute with them.
_FLUSHING = {
    "x86_64": """
        declare void @llvm.x86.sse.stmxcsr(ptr)
        declare void @llvm.x86.sse.ldmxcsr(ptr)
        define void @kernel(ptr %scratch, ptr %arrays) {
            %old = alloca i32
            %new = alloca i32
            call void @llvm.x86.sse.stmxcsr(ptr %old)
            %mode = load i32, ptr %old
            %flushing = or i32 %mode, u0x8040
            store i32 %flushing, ptr %new
            call void @llvm.x86.sse.ldmxcsr(ptr %new)
            call void @program(ptr %scratch, ptr %arrays)
            call void @llvm.x86.sse.ldmxcsr(ptr %old)
            ret void
        }""",
    "aarch64": """
        declare i64 @llvm.aarch64.get.fpcr()
        declare void @llvm.aarch64.set.fpcr(i64)
        define void @kernel(ptr %scratch, ptr %arrays) {
            %mode = call i64 @llvm.aarch64.get.fpcr()
            %flushing = or i64 %mode, u0x1000000
            call void @llvm.aarch64.set.fpcr(i64 %flushing)
            call void @program(ptr %scratch, ptr %arrays)
            call void @llvm.aarch64.set.fpcr(i64 %mode)
            ret void
        }""",
}
_libraries = itertools.count()
_linking = threading.Lock()


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @classmethod
    def here(cls) -> "Processor":
        features = llvm.get_host_cpu_features().flatten()
        return cls(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


@cache
def register_lanes() -> int:
    """The doubles that one of this processor's SIMD registers holds."""
    features = Processor.here().features.split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


class Binary(NamedTuple):
    object_code: bytes
    arguments: list[tuple[tuple[int, ...], np.dtype]]
    donated: frozenset[int]
    outputs: list[Output]
    scratch_bytes: int


def assemble(translation: Translation, processor: Processor | None = None) -> Binary:
    code, processor = translation.code, processor or Processor.here()
    architecture = processor.triple.split("-")[0].replace("arm64", "aarch64")
    if architecture not in _FLUSHING or "windows" in processor.triple:
        raise NotImplementedError(f"the platform {processor.triple}")
    machine, text = _machine(processor), "\n".join([*code.definitions, _FLUSHING[architecture]])
    # The code is already as we want it, so only instructions and registers are left to choose.
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    module.verify()
    return Binary(
        object_code=machine.emit_object(module),
        arguments=[(x.shape, x.dtype) for x in translation.arguments],
        donated=translation.donated,
        outputs=translation.outputs,
        scratch_bytes=code.scratch_bytes,
    )


def _machine(processor: Processor) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name, processor.features, reloc="pic", codemodel="small"
    )


@cache
def _linker() -> Any:
    """JITLink keeps code beside its constants. LLVM's older linker may put them too far apart for
    an address of 32 bits, and then ends the process."""
    return llvm.create_lljit_compiler(_machine(Processor.here()), use_jit_link=True)


class Function:
    """A binary, loaded. It may overwrite the arguments that were donated. Threads may share it."""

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
        outputs = [
            np.empty(shape, dtype) if argument is None else arrays[argument]
            for shape, dtype, argument in binary.outputs
        ]
        addresses = np.array([x.ctypes.data for x in arrays + outputs], np.uintp)
        scratch = np.empty(binary.scratch_bytes + ALIGNMENT, np.uint8)
        self._entry(scratch.ctypes.data + -scratch.ctypes.data % ALIGNMENT, addresses.ctypes.data)
        return outputs
