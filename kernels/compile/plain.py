"""Plain kernels: what XLA, the compiler within jax, makes of a function."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
from jax.stages import Compiled

from .cache import cached, uncached
from .devices import CPU

_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting"
}
"""On a CPU, XLA would remove the barriers before they act. It would also make a small loop into
one piece of code, which cannot hold a barrier."""


def compile_plain(
    function: Callable[..., Any], example: Sequence[Any], device: Any, donated: Sequence[int] = ()
) -> Compiled:
    """For one of jax's devices."""
    place = jax.sharding.make_single_device_sharding(device)

    def placed(x: Any) -> jax.ShapeDtypeStruct:
        weak = getattr(x, "weak_type", False)
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place, weak_type=weak)

    jitted = jax.jit(uncached(function), donate_argnums=tuple(donated))
    lowered = jitted.lower(*jax.tree.map(placed, list(example)))
    return lowered.compile(_CPU_OPTIONS if device.platform == "cpu" else {})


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
    def compile() -> Compiled:
        return compile_plain(uncached(function, static), tree.unflatten(types), CPU.in_jax)

    name = f"{function.__module__}.{function.__qualname__}({static!r}, {tree}, {types})"
    return cached(name, compile, CPU.in_jax)
