"""The memory and the kernels of an emulated card."""

import ctypes
import threading
from functools import cache

import numpy as np

from . import semantics
from .parsing import Kernel, bits_of

JUNK = 0xA5
FAULTS = [
    "an access outside every allocation",
    "a misaligned access",
    "an access to what another thread has written",
    "a vote that only a part of the warp reached",
]
_running = threading.Lock()


class Fault(Exception):
    pass


@cache
def _scheduler():
    return semantics.library((semantics.HERE / "warps.c").read_text()).launch


def junk(size, alignment):
    """Bytes that have this alignment, and no better."""
    room = np.full(size + 3 * alignment, JUNK, np.uint8)
    first = -room.ctypes.data % (2 * alignment) + alignment
    return room[first : first + size]


class Module:
    def __init__(self, ptx):
        self.kernel, self.tables = Kernel(ptx), {}
        for name, (alignment, size, content) in self.kernel.tables.items():
            self.tables[name] = table = junk(size, alignment)
            table[:] = np.frombuffer(content.ljust(size, b"\0"), np.uint8)
        rows = self.kernel.rows
        self._first_bits = np.array([bits_of(name) or 0 for name in rows], np.uint64)
        self._first_bits[[name[0] == "%" for name in rows]] = int.from_bytes([JUNK] * 8)

    def launch(self, blocks, threads, parameters, allocations):
        """`allocations` are arrays of bytes. Raises Fault."""
        kernel, warps = self.kernel, blocks * threads // 32
        thread = np.arange(blocks * threads).reshape(warps, 32)
        given = dict(zip(kernel.parameters, parameters, strict=True))
        given |= {name: table.ctypes.data for name, table in self.tables.items()}
        given |= {"%tid.x": thread % threads, "%ntid.x": threads, "%ctaid.x": thread // threads}
        given |= {"%laneid": thread % 32}
        rows = np.empty((warps, len(kernel.rows), 32), np.uint64)
        rows[:] = self._first_bits[:, None]
        for name in given.keys() & kernel.rows.keys():
            rows[:, kernel.rows[name]] = given[name]

        spans = [(x.ctypes.data, x.size, 1, 0) for x in allocations]
        spans += [(x.ctypes.data, x.size, 0, 0) for x in self.tables.values()]
        spans, place = np.array(spans, np.uint64), np.zeros(1, np.int64)
        arguments = [kernel.code.ctypes.data, rows.ctypes.data, len(kernel.rows), warps]
        arguments += [spans.ctypes.data, len(spans), place.ctypes.data]
        with _running:
            fault = _scheduler()(*map(ctypes.c_uint64, arguments))
        if fault:
            raise Fault(f"{FAULTS[fault - 1]}: {kernel.statements[place[0]]}")
