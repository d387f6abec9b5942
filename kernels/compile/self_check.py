"""A small program, run both fused and plain, to test the fusion on this jax and this processor.

Checking each real kernel would mean compiling each twice. What can change beneath us is what jax
traces and what the compilers make of ours, and a small program with each construct shows that too.
"""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import cache as kernel_cache
from .config import kernel_config
from .programs import Program, compile_fused, compile_plain

_LANES = 16


def check_fusion(device: Any) -> None:
    """Raise unless the fused program agrees with the plain one. A pass is remembered."""
    if problem := _problem(device):
        raise RuntimeError(problem)


@cache
def _problem(device: Any) -> str | None:
    store, key = kernel_cache.store, kernel_cache.key_on(device, "self-check")
    if store is not None and store.get(key):
        return None
    if not _agrees(device):
        return "its results differ from the plain kernel's in the self-check"
    if store is not None:
        store.put(key, b"passed")
    return None


def _agrees(device: Any) -> bool:
    x = np.sin(np.arange(3.0 * _LANES)).reshape(3, _LANES)
    x[0, :3] = np.nan, -np.inf, 0
    program = Program("self-check", _sample, [x], 3, _LANES)
    with kernel_config():
        fused, plain = (np.array(way(program, device)(x)) for way in (compile_fused, compile_plain))
    return np.allclose(fused, plain, rtol=1e-12, atol=1e-12, equal_nan=True)


def _sample(x: Array) -> list[Array]:
    def turn(i: Array, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = rows  # They change places, so a loop that overwrote one too soon would show.
        return jnp.maximum(b, 0.1 * i) / (2 + x[2]), jnp.where(a > 0, a, jnp.exp(a) - b)

    a, b = lax.fori_loop(0, 3, turn, (x[0], x[1]))
    looked_up = b.at[jnp.where(a > 0.3, 5, 7)].get(mode="clip")
    return [a, jnp.log(1 + b * b) + looked_up]
