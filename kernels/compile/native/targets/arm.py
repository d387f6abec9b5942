"""64-bit ARM."""

ENTRY = """
declare i64 @llvm.aarch64.get.fpcr()
declare void @llvm.aarch64.set.fpcr(i64)
define void @kernel(ptr %scratch, ptr %arrays) {
    %mode = call i64 @llvm.aarch64.get.fpcr()
    %flushing = or i64 %mode, u0x1000000
    call void @llvm.aarch64.set.fpcr(i64 %flushing)
    call void @program(ptr %scratch, ptr %arrays)
    call void @llvm.aarch64.set.fpcr(i64 %mode)
    ret void
}"""
"""Runs the program with the flush-to-zero bit of FPCR set."""

_OFTEN_HIDDEN = ("sve", "sve2", "sme")


def usable(listed: list[str]) -> list[str]:
    """The features to compile with, given those that the host lists.

    A virtual machine may hide the scalable vectors of its processor. Some releases of LLVM then
    assume them from the processor's name, and emit instructions that the host refuses
    (llvm/llvm-project#130509).
    """
    return [*listed, *(f"-{name}" for name in _OFTEN_HIDDEN if f"+{name}" not in listed)]


def register_lanes(features: list[str]) -> int:
    """A NEON register holds two doubles."""
    return 2
