"""A function of lanes, and the ways to compile it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jax import Array

from . import plain
from .cache import Executable
from .devices import Device

if TYPE_CHECKING:
    from .native import Ptx


@dataclass(frozen=True)
class Program:
    name: str
    """All that the function depends on, apart from this layer's code and the libraries."""
    function: Callable[..., Sequence[Array]]
    example: Sequence[Any]
    """Arrays of the shapes that it takes."""
    lanes: int
    donated: Sequence[int] = ()
    """The arguments that its first outputs replace, in order."""
    private: Sequence[int] = ()
    """The donated arguments that hold the lanes' own state. On a GPU each thread has a copy."""
    for_one_lane: Callable[[], "Program"] | None = None
    """The same program as one thread of a GPU runs it."""
    model: str = ""
    """Programs of one model share their fate, if one of them cannot be fused for the CPU."""


def compile_plain(program: Program, device: Device) -> Executable:
    return plain.compile_plain(program.function, program.example, device.in_jax, program.donated)


def compile_for_the_cpu(program: Program) -> Executable:
    """Like `compile_for_a_gpu`, this relies on more than jax promises, so it may raise anything."""
    from .native import compile_native

    return compile_native(program.function, program.example, program.lanes, program.donated)


def compile_for_a_gpu(program: Program) -> "Ptx":
    from .native import compile_ptx

    one = program.for_one_lane() if program.for_one_lane else program
    if one.lanes != 1:
        raise NotImplementedError("a program that cannot be traced for one lane")
    return compile_ptx(one.function, one.example, one.donated, one.private)
