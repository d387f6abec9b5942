"""NVIDIA's driver, through its own Python bindings: cards, their memory, and launches.

jax can launch PTX too, but only by a call that is internal to XLA, and that does not promise to
let a kernel change its arguments in place. The driver's interface is public and stable.
"""

import contextlib
import ctypes
import importlib
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

_LONGEST_NAME = 256


class CudaError(RuntimeError):
    """The driver refused a call."""


def _driver() -> Any:
    return importlib.import_module("cuda.bindings.driver")


def _call(name: str, *arguments: Any) -> list[Any]:
    """Each of the driver's functions returns a status, and then its results."""
    status, *results = getattr(_driver(), name)(*arguments)
    if status != 0:
        raise CudaError(f"{name} gave {getattr(status, 'name', status)}")
    return results


def count_cards() -> int:
    """This takes none of their memory. Raises if the bindings or the driver cannot be loaded."""
    _call("cuInit", 0)
    return _call("cuDeviceGetCount")[0]


class Card:
    """A GPU, opened for the life of the process, in the context that jax would use too."""

    def __init__(self, number: int) -> None:
        _call("cuInit", 0)
        (device,) = _call("cuDeviceGet", number)
        (name,) = _call("cuDeviceGetName", _LONGEST_NAME, device)
        self.name: str = name.split(b"\0")[0].decode(errors="replace").strip()
        attribute = _driver().CUdevice_attribute.CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT
        (self._multiprocessors,) = _call("cuDeviceGetAttribute", attribute, device)
        (self._context,) = _call("cuDevicePrimaryCtxRetain", device)
        self._launching = threading.Lock()

    def _call(self, name: str, *arguments: Any) -> list[Any]:
        _call("cuCtxSetCurrent", self._context)  # Each of the host's threads has its own.
        return _call(name, *arguments)

    def load(self, ptx: str, entry: str) -> Any:
        """A kernel. The driver compiles it for this card, and keeps a cache of its own."""
        text = ctypes.create_string_buffer(ptx.encode())
        (module,) = self._call("cuModuleLoadData", ctypes.addressof(text))
        return self._call("cuModuleGetFunction", module, entry.encode())[0]

    def resident_blocks(self, kernel: Any, threads: int) -> int:
        """The blocks of so many threads that the card can run at once."""
        (each,) = self._call("cuOccupancyMaxActiveBlocksPerMultiprocessor", kernel, threads, 0)
        return each * self._multiprocessors

    def free_bytes(self) -> int:
        return self._call("cuMemGetInfo")[0]

    def zeros(self, size: int) -> int:
        """The address of so many new bytes."""
        address = int(self._call("cuMemAlloc", size)[0])
        self._call("cuMemsetD8", address, 0, size)
        return address

    def free(self, addresses: Sequence[int]) -> None:
        for address in addresses:
            with contextlib.suppress(CudaError):  # After a fault, every call fails.
                self._call("cuMemFree", address)

    def upload(self, address: int, source: np.ndarray) -> None:
        if source.size:
            self._call("cuMemcpyHtoD", address, source.ctypes.data, source.nbytes)

    def download(self, target: np.ndarray, address: int) -> None:
        if target.size:
            self._call("cuMemcpyDtoH", target.ctypes.data, address, target.nbytes)

    def launch(self, kernel: Any, blocks: int, threads: int, addresses: Sequence[int]) -> None:
        """Run a kernel whose parameters are all addresses, and wait for it."""
        values = np.array(addresses, np.uint64)
        places = values.ctypes.data + values.itemsize * np.arange(len(values), dtype=np.uint64)
        grid, block, shared_bytes, stream = (blocks, 1, 1), (threads, 1, 1), 0, 0
        with self._launching:
            self._call(
                "cuLaunchKernel", kernel, *grid, *block, shared_bytes, stream, places.ctypes.data, 0
            )
            self._call("cuCtxSynchronize")


@cache
def card(number: int) -> Card:
    return Card(number)
