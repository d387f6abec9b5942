"""A driver library that forwards to the emulated card, for NVIDIA's real bindings to load.

The signatures are those of cuda.h. A result is written through the pointers that come first.
"""

import ctypes
import runpy
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_ubyte, c_uint, c_uint64
from types import SimpleNamespace

from . import semantics

SOURCE = """
void *(*look_up)(const char *);
int cuGetProcAddress_v2(const char *name, void **found, int version, long flags, int *status) {
    *found = look_up(name);
    if (status) *status = !*found;
    return 0;
}
"""
ADDRESS = c_uint64
SIGNATURES = {
    "cuInit": ([], [c_uint]),
    "cuDeviceGetCount": ([c_int], []),
    "cuDeviceGet": ([c_int], [c_int]),
    "cuDeviceGetName": ([ctypes.c_char * 16], [c_int, c_int]),
    "cuDeviceGetAttribute": ([c_int], [c_int, c_int]),
    "cuDevicePrimaryCtxRetain": ([ADDRESS], [c_int]),
    "cuCtxSetCurrent": ([], [ADDRESS]),
    "cuModuleLoadData": ([ADDRESS], [ADDRESS]),
    "cuModuleGetFunction": ([ADDRESS], [ADDRESS, c_char_p]),
    "cuOccupancyMaxActiveBlocksPerMultiprocessor": ([c_int], [ADDRESS, c_int, c_size_t]),
    "cuMemGetInfo": ([c_size_t, c_size_t], []),
    "cuMemAlloc": ([ADDRESS], [c_size_t]),
    "cuMemFree": ([], [ADDRESS]),
    "cuMemsetD8": ([], [ADDRESS, c_ubyte, c_size_t]),
    "cuMemcpyHtoD": ([], [ADDRESS, ADDRESS, c_size_t]),
    "cuMemcpyDtoH": ([], [ADDRESS, ADDRESS, c_size_t]),
    "cuLaunchKernel": ([], [ADDRESS, *[c_uint] * 7, ADDRESS, ADDRESS, ADDRESS]),
    "cuCtxSynchronize": ([], []),
}
UNKNOWN_ERROR = 999
_kept = []


def install():
    """Load the library under the real one's name. Returns the stand-in that it forwards to."""
    stand_in = runpy.run_path(str(semantics.HERE.parent / "cuda/bindings/driver.py"))
    functions = {name.encode(): _in_c(stand_in[name], *SIGNATURES[name]) for name in SIGNATURES}
    look_up = ctypes.CFUNCTYPE(ctypes.c_void_p, c_char_p)(
        lambda name: ctypes.cast(functions.get(name), ctypes.c_void_p).value
    )
    library = semantics.library(SOURCE, "-Wl,-soname,libcuda.so.1")
    ctypes.c_void_p.in_dll(library, "look_up").value = ctypes.cast(look_up, ctypes.c_void_p).value
    _kept.append((library, look_up))
    return SimpleNamespace(**stand_in)


def _in_c(function, results, parameters):
    def forward(*given):
        try:
            status, *found = function(*given[len(results) :])
        except Exception:
            return UNKNOWN_ERROR
        for target, value in zip(given[: len(results)], found, strict=False):
            target.contents.value = value[:16] if isinstance(value, bytes) else value or 0
        return status

    return ctypes.CFUNCTYPE(c_int, *map(POINTER, results), *parameters)(forward)
