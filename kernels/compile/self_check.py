"""A small program, run both fused and plain, to test the fusion on this jax and this CPU.

Checking each real kernel would mean compiling each twice. What can change beneath us is what jax
traces and what the compilers make of ours, and a small program with each construct shows that too.
A GPU needs no such program, since its real results are compared with the CPU's.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import cache as kernel_cache
from .config import kernel_config
from .devices import CPU
from .notices import summary
from .programs import Program, compile_for_the_cpu, compile_plain

_LANES = 16


@cache
def fusion_problem() -> str | None:
    """Why the fused program does not agree with the plain one. A pass is kept in the cache."""
    store, key = kernel_cache.store, "self-check"
    if store is not None and store.get(key):
        return None
    try:
        if not _agrees():
            return "its results differ from the plain kernel's in the self-check"
    except Exception as error:
        return summary(error)
    if store is not None:
        store.put(key, b"passed")
    return None


def _agrees() -> bool:
    x = np.sin(np.arange(3.0 * _LANES)).reshape(3, _LANES)
    x[0, :3] = np.nan, -np.inf, 0
    program = Program("self-check", _sample, [x], _LANES)
    with kernel_config():
        fused, plain = compile_for_the_cpu(program)(x), compile_plain(program, CPU)(x)
    return np.allclose(fused, np.array(plain), rtol=1e-12, atol=1e-12, equal_nan=True)


def _sample(x: Array) -> list[Array]:
    def turn(i: Array, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = rows  # They change places, so a loop that overwrote one too soon would show.
        return jnp.maximum(b, 0.1 * i) / (2 + x[2]), jnp.where(a > 0, a, jnp.exp(a) - b)

    a, b = lax.fori_loop(0, 3, turn, (x[0], x[1]))
    looked_up = b.at[jnp.where(a > 0.3, 5, 7)].get(mode="clip")
    return [a, jnp.log(1 + b * b) + looked_up]
