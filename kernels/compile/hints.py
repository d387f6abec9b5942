"""What a kernel tells its compilers, beyond its arithmetic."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")
SUBROUTINE, TICKETS, STEPS = "refugia_subroutine", "refugia_tickets", "steps"
"""The names by which `native` knows these hints in a jaxpr."""


def barrier(value: Tree) -> Tree:
    """The same value, which the plain kernel computes once and stores.

    XLA compiles one loop for each array that it stores, and copies every cheap operation into each
    loop that needs its result. A verdict is a long chain of cheap operations that many arrays
    depend on, so without barriers it is compiled and run many times over.
    """
    return lax.optimization_barrier(value)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, traced once. On a CPU it is also compiled once, however often it is called."""
    return _named(function, SUBROUTINE)


def tickets(counter: Array, wanted: Array) -> tuple[Array, Array]:
    """Consecutive numbers for the lanes, as many as each wants, and the counter after them.

    A lane is told the last number that has been given once its own turn is over. On a GPU all
    pools share the counter, which must be a donated argument of the program.
    """
    return _tickets(counter, wanted)


def repeat(times: int, function: Callable[[Tree], Tree], state: Tree) -> Tree:
    """A loop of solver steps, or for one time none, so that they can fuse with what is around them.

    Such loops are named in the compiled code, where a benchmark counts their spills.
    """
    if times == 1:
        return function(state)
    with jax.named_scope(STEPS):
        return lax.fori_loop(0, times, lambda _, x: function(x), state)


def _named(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    named: Any = partial(function)
    named.__name__ = name
    return jax.jit(named)


def _consecutive(counter: Array, wanted: Array) -> tuple[Array, Array]:
    reached = counter + jnp.cumsum(wanted, dtype=counter.dtype)
    return reached - 1, reached[-1]


_tickets = _named(_consecutive, TICKETS)
