"""From a program to a kernel for one device: fused if that works, and otherwise plain."""

import logging
import os
import threading
from dataclasses import replace
from functools import partial
from typing import Any

import jax

from .cache import Executable, cached
from .config import kernel_config
from .programs import Program as Program
from .programs import compile_fused, compile_plain
from .self_check import check_fusion

SWITCH = "REFUGIA_FUSION"
_compiling = threading.RLock()

notices: dict[str, str] = {}
"""What this process has told the user, by topic."""
distrusted: set[Any] = set()
"""The devices on which fused kernels have failed."""


def notify(topic: str, text: str) -> None:
    if topic not in notices:
        notices[topic] = text
        logging.getLogger("refugia").warning("note: %s", text)


def summary(error: Exception) -> str:
    """An error in one line. A compiler's can run to thousands."""
    return f"{type(error).__name__}: {error}".strip().splitlines()[0][:200].rstrip(".")


def _switched_off() -> bool:
    return os.environ.get(SWITCH, "").strip().lower() in ("0", "off", "no", "false")


def fusion_wanted(device: Any) -> bool:
    return not _switched_off() and device not in distrusted


def fused_cpu_lanes() -> int | None:
    """The lanes of one SIMD register, or None if the CPU is to run the plain kernel."""
    if _switched_off() or any(device.platform == "cpu" for device in distrusted):
        return None
    from .native import register_lanes

    return register_lanes()


class Kernel:
    """A compiled program. It is compiled again, plain, if fusion is turned off later."""

    def __init__(self, program: Program, device: Any) -> None:
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in program.example]
        self._program, self._device = replace(program, example=shapes), device
        self._name = f"{program.name}, of {shapes}, donating {list(program.donated)}"
        self._compiled: dict[bool, Executable] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled()(*arguments)

    def compiled(self) -> Executable:
        fused = fusion_wanted(self._device)
        if fused not in self._compiled:
            with _compiling, kernel_config():
                self._compiled[fused] = self._fused() if fused else self._plain()
        return self._compiled[fused]

    def _plain(self) -> Executable:
        compile = partial(compile_plain, self._program, self._device)
        return cached(f"plain {self._name}", self._device, compile)

    def _fused(self) -> Executable:
        def compile() -> Executable:
            check_fusion(self._device)
            return compile_fused(self._program, self._device)

        try:
            return cached(f"fused {self._name}", self._device, compile)
        except Exception as error:
            reason = summary(error)
        plain = self._plain()  # If this fails too, the fault was not in the fusion.
        distrusted.add(self._device)
        notify(
            "fusion",
            f"The fused kernel does not work here with jax {jax.__version__} ({reason}), so the "
            f"slower plain kernel is used. Set {SWITCH}=0 to skip the attempt.",
        )
        return plain


def build(program: Program, device: Any) -> Kernel:
    kernel = Kernel(program, device)
    kernel.compiled()
    return kernel
