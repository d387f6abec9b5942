"""The emulated GPU of tests/emulated_gpu, for this process and for others."""

import math
import os
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from refugia.kernels.compile.building import Program, build
from refugia.kernels.compile.devices import Device
from refugia.kernels.compile.hints import tickets

FOLDER = Path(__file__).with_name("emulated_gpu")
GPU = Device("gpu")
ENDLESS = {"x": "1e9 * x * (y - x)", "y": "y * (5 - x)"}
"""So stiff that the explicit method would take hours."""
needs_a_c_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def environment(folder, **more):
    """Of a process that finds emulated GPUs, and logs their launches in the folder."""
    hiding = ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES")
    usual = {name: value for name, value in os.environ.items() if name not in hiding}
    path = os.pathsep.join(filter(None, [str(FOLDER), os.environ.get("PYTHONPATH")]))
    return usual | {"PYTHONPATH": path, "EMULATED_GPU_LOG": str(folder / "launches")} | more


def launches(folder):
    """The card, blocks and threads of each."""
    log = folder / "launches"
    return [tuple(line.split()) for line in log.read_text().splitlines()] if log.exists() else []


def mapped_on_the_gpu(function, *arrays):
    """Like `vmap`, with each thread taking entries until none is left. Results are doubles."""
    count, table = len(arrays[0]), np.hstack([x.reshape(len(x), -1) for x in arrays])
    shapes = [x.shape for x in jax.eval_shape(function, *(x[0] for x in arrays))]
    sizes = [math.prod(shape) for shape in shapes]

    def program(table, counter, found):
        def turn(state):
            row, counter = tickets(state[1], jnp.ones(1, bool))
            parts = jnp.split(table.at[row].get(mode="clip")[0], _cuts(x[0].size for x in arrays))
            results = function(
                *(p.reshape(x.shape[1:]) for p, x in zip(parts, arrays, strict=True))
            )
            flat = jnp.concatenate([x.astype(float).ravel() for x in results])
            return jnp.all(row < count), counter, state[2].at[row].set(flat[None], mode="drop")

        return lax.while_loop(lambda state: state[0], turn, (True, counter, found))[1:]

    example = [table, np.int32(0), np.zeros((count, sum(sizes)))]
    # A name with an address in it is never cached.
    space = build(Program(repr(program), program, example, 1, [1, 2]), GPU).workspace(128)
    space.write(0, table)
    space.run()
    parts = np.split(space.read(2), _cuts(sizes), axis=1)
    return [part.reshape(count, *shape) for part, shape in zip(parts, shapes, strict=True)]


def _cuts(sizes):
    return np.cumsum(list(sizes))[:-1]
