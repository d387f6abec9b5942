"""The functions of NVIDIA's bindings that refugia calls, on emulated cards.

Like the real ones, each returns a status and then its results. A card has two multiprocessors,
which run one block each.
"""

import ctypes
import enum
import os
import threading

from ptx_emulator.card import Module, junk

MEMORY = 2**31
allocations = {}
launches = []
"""The blocks and threads of each."""
_modules = []
_thread = threading.local()


class CUresult(enum.IntEnum):
    CUDA_SUCCESS = 0
    CUDA_ERROR_INVALID_VALUE = 1
    CUDA_ERROR_OUT_OF_MEMORY = 2
    CUDA_ERROR_NO_DEVICE = 100
    CUDA_ERROR_INVALID_CONTEXT = 201
    CUDA_ERROR_NOT_FOUND = 500


class CUdevice_attribute(enum.IntEnum):
    CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT = 16


OK, INVALID = CUresult.CUDA_SUCCESS, CUresult.CUDA_ERROR_INVALID_VALUE


def _cards():
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",") if visible else range(int(os.environ.get("EMULATED_GPUS", 1)))


def _in_a_context(function):
    def checked(*arguments):
        if not getattr(_thread, "context", None):
            return CUresult.CUDA_ERROR_INVALID_CONTEXT, None
        return function(*arguments)

    return checked


def _copied(target, source, size, address):
    if size > len(allocations.get(address, ())):
        return (INVALID,)
    ctypes.memmove(target, source, size)
    return (OK,)


def cuInit(flags):
    return (OK if _cards() else CUresult.CUDA_ERROR_NO_DEVICE,)


def cuDeviceGetCount():
    return OK, len(_cards())


def cuDeviceGet(number):
    return OK if number < len(_cards()) else INVALID, number


def cuDeviceGetName(length, device):
    return OK, b"emulated GPU\0".ljust(length)


def cuDeviceGetAttribute(attribute, device):
    return OK, {CUdevice_attribute.CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: 2}[attribute]


def cuDevicePrimaryCtxRetain(device):
    return OK, device + 1


def cuCtxSetCurrent(context):
    _thread.context = context
    return (OK,)


@_in_a_context
def cuModuleLoadData(image):
    _modules.append(Module(ctypes.string_at(image).decode()))
    return OK, len(_modules)


@_in_a_context
def cuModuleGetFunction(module, name):
    known = name.decode() == _modules[module - 1].kernel.name
    return OK if known else CUresult.CUDA_ERROR_NOT_FOUND, module


@_in_a_context
def cuOccupancyMaxActiveBlocksPerMultiprocessor(function, threads, shared_bytes):
    return OK, 1


@_in_a_context
def cuMemGetInfo():
    return OK, MEMORY - sum(map(len, list(allocations.values()))), MEMORY


@_in_a_context
def cuMemAlloc(size):
    if not 0 < size <= cuMemGetInfo()[1]:
        return CUresult.CUDA_ERROR_OUT_OF_MEMORY if size else INVALID, None
    memory = junk(size, 256)
    allocations[memory.ctypes.data] = memory
    return OK, memory.ctypes.data


@_in_a_context
def cuMemFree(address):
    return (INVALID if allocations.pop(address, None) is None else OK,)


@_in_a_context
def cuMemsetD8(address, value, size):
    if size > len(allocations.get(address, ())):
        return (INVALID,)
    allocations[address][:size] = value
    return (OK,)


@_in_a_context
def cuMemcpyHtoD(address, source, size):
    return _copied(address, source, size, address)


@_in_a_context
def cuMemcpyDtoH(target, address, size):
    return _copied(target, address, size, address)


@_in_a_context
def cuLaunchKernel(function, blocks, y, z, threads, height, depth, shared, stream, places, extra):
    """A fault is raised, with the instruction that caused it."""
    if (y, z, height, depth) != (1, 1, 1, 1) or threads % 32 or shared or stream or extra:
        return (INVALID,)
    module = _modules[function - 1]
    places = (ctypes.c_uint64 * len(module.kernel.parameters)).from_address(places)
    parameters = [ctypes.c_uint64.from_address(place).value for place in places]
    launches.append((blocks, threads))
    if log := os.environ.get("EMULATED_GPU_LOG"):
        with open(log, "a") as file:
            print(_cards()[_thread.context - 1], blocks, threads, file=file)
    module.launch(blocks, threads, parameters, [allocations[address] for address in parameters])
    return (OK,)


@_in_a_context
def cuCtxSynchronize():
    return (OK,)
