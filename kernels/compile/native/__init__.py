"""Compiles a traced program into one function for this processor, with LLVM.

XLA runs a program as a list of small loops, each started by itself and each storing its results. A
kernel has hundreds of them in a step, and loses most of its time between them. Here a row of lanes
is one SIMD vector, so a step stays in registers, and the program's loops are the processor's own.

`equations` flattens the jaxpr, and `translation` goes through it. Each of the `primitives` gives
one of the `tensors`, whose elements are `instructions` in LLVM's language. `machine` compiles and
calls the result. Nothing here knows what the kernel computes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax

from .equations import flattened
from .machine import Function, assemble
from .machine import register_lanes as register_lanes
from .translation import translate

_WIDEST = 16
"""The most lanes in one vector. LLVM splits a vector into as many registers as it takes."""


def compile_native(
    function: Callable[..., Any], example: Sequence[Any], lanes: int, donated: Sequence[int] = ()
) -> Function:
    """Raises NotImplementedError if the function uses an operation that is not known here."""
    width = max(w for w in range(1, _WIDEST + 1) if lanes % w == 0)
    body = flattened(jax.make_jaxpr(function)(*example))
    return Function(assemble(translate(body, width, donated)))
