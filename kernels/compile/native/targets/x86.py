"""x86-64."""

ENTRY = """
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
}"""
"""Runs the program with the flush-to-zero and denormals-are-zero bits of MXCSR set."""


def usable(listed: list[str]) -> list[str]:
    """The features to compile with. LLVM lists those that are missing too, so none is assumed."""
    return listed


def register_lanes(features: list[str]) -> int:
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2
