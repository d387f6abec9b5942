"""From a program to a kernel for one device: fused if that works, and otherwise plain."""

import os
import threading
from dataclasses import replace
from functools import partial
from typing import Any

import jax

from . import cuda
from .cache import Executable, cached
from .config import kernel_config
from .devices import CPU, Device
from .notices import notify, summary
from .programs import Program as Program
from .programs import compile_for_a_gpu, compile_for_the_cpu, compile_plain
from .self_check import fusion_problem
from .workspaces import CardWorkspace, HostWorkspace, Workspace

SWITCH = "REFUGIA_FUSION"
_compiling = threading.RLock()

distrusted: set[str] = set()
"""Each `Program.model` for which a fused kernel could not be compiled for the CPU."""


def fusion_wanted(device: Device, model: str = "") -> bool:
    switched_off = os.environ.get(SWITCH, "").strip().lower() in ("0", "off", "no", "false")
    return device.fused and not switched_off and not (device == CPU and model in distrusted)


def fused_cpu_lanes(model: str) -> int | None:
    """The lanes of one SIMD register, or None if the CPU is to run the plain kernel."""
    if not fusion_wanted(CPU, model):
        return None
    from .native import register_lanes

    return register_lanes()


class Kernel:
    """A compiled program. It is compiled again, plain, if fusion is turned off later."""

    def __init__(self, program: Program, device: Device) -> None:
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in program.example]
        self._program, self._device = replace(program, example=shapes), device
        self._name = f"{program.name}, of {shapes}, donating {list(program.donated)}"
        self._compiled: dict[bool, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        """On the CPU."""
        return self.compiled()(*arguments)

    def workspace(self, most_lanes: int) -> Workspace:
        """For a program whose outputs all replace its arguments."""
        program, compiled = self._program, self.compiled()
        if callable(compiled):
            return HostWorkspace(compiled, program.example, program.donated, program.lanes)
        loaded, ptx = compiled
        return CardWorkspace(cuda.card(self._device.number), loaded, ptx, most_lanes)

    def compiled(self) -> Any:
        """A function of arrays; or for a GPU's fused kernel, the loaded kernel and its PTX."""
        fused = fusion_wanted(self._device, self._program.model)
        if fused not in self._compiled:
            with _compiling, kernel_config():
                self._compiled[fused] = self._fused() if fused else self._plain()
        return self._compiled[fused]

    def _plain(self) -> Executable:
        compile = partial(compile_plain, self._program, self._device)
        return cached(f"plain {self._name}", compile, self._device.in_jax)

    def _fused(self) -> Any:
        if self._device.platform == "gpu":  # Whoever checks its results also chooses its fallback.
            return self._for_a_gpu()
        try:
            return self._for_the_cpu()
        except Exception as error:
            reason = summary(error)
        plain = self._plain()  # If this fails too, the fault was not in the fusion.
        distrusted.add(self._program.model)
        notify(
            f"The fused kernel does not work here with jax {jax.__version__} ({reason}), so the "
            f"slower plain kernel is used for this model. Set {SWITCH}=0 to skip the attempt."
        )
        return plain

    def _for_the_cpu(self) -> Executable:
        def compile() -> Executable:
            if problem := fusion_problem():
                raise RuntimeError(problem)
            return compile_for_the_cpu(self._program)

        return cached(f"fused {self._name}", compile)

    def _for_a_gpu(self) -> tuple[Any, Any]:
        ptx = cached(f"PTX of {self._name}", partial(compile_for_a_gpu, self._program))
        return cuda.card(self._device.number).load(ptx.text, ptx.entry), ptx


def build(program: Program, device: Device = CPU) -> Kernel:
    kernel = Kernel(program, device)
    kernel.compiled()
    return kernel
