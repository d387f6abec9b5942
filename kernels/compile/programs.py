"""A function of lanes, and the ways to compile it: plain, or fused by `native` or by `fusion`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array, export
from jax.stages import Compiled, Lowered

from .barriers import options_for
from .cache import Executable, uncached

# That pass merges the counters of an unrolled loop, after which XLA no longer knows its length.
_GPU_OPTIONS = {"xla_disable_hlo_passes": "simplify-while-loops"}


@dataclass(frozen=True)
class Program:
    name: str
    """All that the function depends on, apart from this layer's code and the libraries."""
    function: Callable[..., Sequence[Array]]
    example: Sequence[Any]
    """Arrays of the shapes that it takes."""
    species: int
    lanes: int
    donated: Sequence[int] = ()
    """The arguments whose memory it may reuse."""
    steps: int = 1
    """The solver steps in one turn of its outer loop. Only benchmarks use this."""

    def traced(self, platform: str) -> export.Exported:
        """The plain kernel for a platform, which need not be present."""
        return export.export(jax.jit(self.function), platforms=[platform])(*self.example)

    def lowered(self, device: Any) -> Lowered:
        place = jax.sharding.make_single_device_sharding(device)
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place) for a in self.example]
        return jax.jit(uncached(self.function), donate_argnums=tuple(self.donated)).lower(*shapes)


def compile_plain(program: Program, device: Any) -> Compiled:
    """With XLA's own choice of loops."""
    return program.lowered(device).compile(options_for(device.platform))


def compile_fused(program: Program, device: Any) -> Executable:
    """This relies on more than jax promises, and so may raise any error."""
    if device.platform != "cpu":
        return compile_for_a_gpu(program, device)
    from .native import compile_native

    return compile_native(program.function, program.example, program.lanes, program.donated)


def compile_for_a_gpu(program: Program, device: Any, **options: Any) -> Compiled:
    from .fusion import Target, fuse

    lowered = program.lowered(device)
    fuse(lowered.compiler_ir(), Target(program.lanes, program.species))
    return lowered.compile(_GPU_OPTIONS | options)
