"""The CPU and the GPUs that a kernel can be built for."""

import contextlib
from typing import Any, NamedTuple

import jax

from . import cuda
from .config import start_backends


class Device(NamedTuple):
    platform: str
    """"cpu" or "gpu"."""
    number: int = 0
    """CUDA's, among the GPUs that this process can see."""
    fused: bool = True
    """If not, it runs the plain kernels of every model."""

    @property
    def name(self) -> str:
        return "CPU" if self.platform == "cpu" else cuda.card(self.number).name

    @property
    def in_jax(self) -> Any:
        """The device that runs its plain kernels."""
        errors = start_backends()
        with contextlib.suppress(RuntimeError):
            for device in jax.local_devices(backend=self.platform):
                if self.platform == "cpu" or device.local_hardware_id == self.number:
                    return device
        if self.platform == "cpu":  # JAX_PLATFORMS leaves it out.
            return jax.local_devices()[0]
        raise RuntimeError(f"jax cannot use this GPU: {' '.join(errors) or 'it finds none'}")


CPU = Device("cpu")
