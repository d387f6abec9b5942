"""Finding GPUs, and giving each worker a device of its own."""

import contextlib
import functools
import importlib.util
import logging
import os
import sys
import threading
from typing import IO, TYPE_CHECKING

from ...schemas.errors import Argument, InputError
from .kernel_cache import try_lock
from .runtime import WORKER_ENVIRONMENT, prepare, private_folder

if TYPE_CHECKING:
    from ...kernels.compile.devices import Device

DEVICES = ("auto", "cpu", "gpu")
_DRIVER_FILE = "/dev/nvidiactl"
_OLDER = "Drivers before 580, and cards before Turing such as the V100, need refugia[cuda12]"

_choosing = threading.Lock()
_held_locks: list[IO[bytes]] = []


def count_gpus(device: str) -> int:
    """The GPUs of this machine that a sweep on `device` may use."""
    count, reason = (0, "") if device == "cpu" else probe()
    if device == "gpu" and not count:
        raise _no_gpu(reason)
    return count


def probe() -> tuple[int, str]:
    """The number of GPUs that this process can use, and why if there is none."""
    hidden = _hidden()
    return (0, hidden) if hidden else _ask_the_driver()


@functools.cache
def _ask_the_driver() -> tuple[int, str]:
    reason = "NVIDIA's Python bindings are not installed. Install refugia[cuda], or refugia[cuda12]"
    if importlib.util.find_spec("cuda") and importlib.util.find_spec("cuda.bindings"):
        from ...kernels.compile import cuda, notices

        try:
            if count := cuda.count_cards():
                return count, ""
            reason = "the driver finds none"
        except cuda.CudaError as error:
            reason = f"CUDA cannot start ({error}). {_OLDER}"
        except Exception as error:
            reason = f"no NVIDIA driver can be loaded ({notices.summary(error)})"
    if os.path.exists(_DRIVER_FILE):
        logging.getLogger("refugia").warning("note: The GPU cannot be used: %s.", reason)
    return 0, reason


def _hidden() -> str:
    platforms, visible = os.environ.get("JAX_PLATFORMS"), os.environ.get("CUDA_VISIBLE_DEVICES")
    if platforms and "cuda" not in platforms and "gpu" not in platforms:
        return f"JAX_PLATFORMS={platforms} leaves it out"
    return f"CUDA_VISIBLE_DEVICES={visible} hides it" if visible in ("", "-1") else ""


def _no_gpu(reason: str) -> InputError:
    advice = " To do without one, use ", Argument("device", "cpu"), "."
    return InputError(
        Argument("device", "gpu"), f": no GPU can be used, because {reason}.", *advice
    )


def worker_environment(slot: int, gpus: int) -> dict[str, str]:
    """The environment of a local worker, which is shown one GPU or none."""
    environment = WORKER_ENVIRONMENT | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)}
    if not gpus:
        return environment | {"JAX_PLATFORMS": "cpu"}
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    visible = listed.split(",")[slot].strip() if listed else str(slot)
    return environment | {"CUDA_VISIBLE_DEVICES": visible}


def own_device(device: str) -> "Device":
    """The device on which this process computes, the same at every call. "auto" takes any GPU."""
    from ...kernels.compile.devices import CPU, Device

    with _choosing:
        prepare()
        return Device("gpu", _own_gpu(count)) if (count := count_gpus(device)) else CPU


@functools.cache
def _own_gpu(count: int) -> int:
    """The first GPU that no other process of this user holds, or else a shared one."""
    if count == 1:
        return 0
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "all").replace("/", "-")[:200]
    free = (number for number in range(count) if _hold(f"gpu-{visible}-{number}"))
    return next(free, os.getpid() % count)


def _hold(name: str) -> bool:
    """Take a lock for as long as this process lives. The system frees it even after a kill."""
    folder = private_folder("devices")
    if folder is None:
        return False
    lock = (folder / name).open("wb")
    with contextlib.suppress(OSError):
        if try_lock(lock.fileno()):
            _held_locks.append(lock)
            return True
    lock.close()
    return False
