"""Compiles a traced program into one function, with LLVM, for a CPU or a GPU.

XLA runs a program as a list of small loops, each started by itself and each storing its results. A
kernel has hundreds of them in a step, and loses most of its time between them. Here a step stays in
registers, and the program's loops are the processor's own.

`equations` flattens the jaxpr, and `translation` goes through it. Each of the `primitives` gives
one of the `tensors`, whose elements are `instructions` in LLVM's language. One of the `targets`
says where arrays lie and how lanes meet, and makes the machine's code. Nothing here knows what the
kernel computes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax

from .equations import Body, flattened
from .targets import cpu, nvidia
from .targets.cpu import Function as Function
from .targets.cpu import register_lanes as register_lanes
from .targets.nvidia import Ptx as Ptx


def traced(function: Callable[..., Any], example: Sequence[Any]) -> Body:
    return flattened(jax.make_jaxpr(function)(*example))


def compile_native(
    function: Callable[..., Any], example: Sequence[Any], lanes: int, donated: Sequence[int] = ()
) -> Function:
    """For this processor. The function's first outputs replace the donated arguments, in order.

    Raises NotImplementedError if the function uses an operation that is not known here.
    """
    return Function(cpu.assemble(traced(function, example), lanes, donated))


def compile_ptx(
    function: Callable[..., Any],
    example: Sequence[Any],
    donated: Sequence[int],
    private: Sequence[int],
) -> Ptx:
    """The same for a GPU, from a function of one lane. A thread has its own private arguments."""
    return nvidia.assemble(traced(function, example), donated, private)
