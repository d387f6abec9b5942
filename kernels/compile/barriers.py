"""Hints to the compilers, and the compiling of plain kernels, which need optimization barriers.

XLA compiles one loop for each array that it stores, and copies every cheap operation into each loop
that needs its result. A verdict is a long chain of cheap operations that many arrays depend on, so
without barriers it is compiled and run many times over.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
from jax import lax

from .cache import cached, uncached

Tree = TypeVar("Tree")
SUBROUTINE = "refugia_subroutine"


def options_for(platform: str) -> dict[str, Any]:
    """XLA's options for a plain kernel.

    On a CPU it would remove the barriers before they act. It would also make a small loop into one
    piece of code, which cannot hold a barrier.
    """
    passes = "cse_barrier_expander,small-while-loop-hoisting"
    return {"xla_disable_hlo_passes": passes} if platform == "cpu" else {}


def barrier(value: Tree) -> Tree:
    """The same value, computed once and stored."""
    return lax.optimization_barrier(value)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, traced once. On a CPU it is also compiled once, however often it is called."""
    named: Any = partial(function)
    named.__name__ = SUBROUTINE
    return jax.jit(named)


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.jit` with a static first argument, but kept in our cache of compiled kernels.

    The function must be one of this layer's, and the `repr` of its first argument must say all
    that the trace depends on.
    """

    def call(static: Any, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        return _compiled(function, static, tree, tuple(map(jax.typeof, leaves)))(*arguments)

    return call


@cache
def _compiled(function: Any, static: Any, tree: Any, types: tuple[Any, ...]) -> Any:
    device = jax.local_devices()[0]
    shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]

    def compile() -> Any:
        lowered = jax.jit(uncached(function, static)).lower(*tree.unflatten(shapes))
        return lowered.compile(options_for(device.platform))

    name = f"{function.__module__}.{function.__qualname__}({static!r}, {tree}, {types})"
    return cached(name, device, compile)
