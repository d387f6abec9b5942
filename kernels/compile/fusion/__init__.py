"""Rewrites a traced kernel so that it runs on a GPU as a few launches, with a thread to a lane.

Left to itself, XLA makes one launch for each array that it stores, and repeats the cheap operations
that several of them need. A kernel is hundreds of such arrays, so most of its time would go to
starting launches and to moving their results.

`importing` splits each array into rows of lanes, or keeps it as one block if it has many rows.
`grouping` gathers the arithmetic into launches with many results, and `emitting` hands each to XLA
ready-made. Any other operation is passed through as it is. Nothing here knows what the kernel
computes.
"""

from typing import Any

from jax.interpreters import mlir
from jaxlib.mlir.passmanager import PassManager

from .emitting import emit
from .graph import Target as Target
from .importing import import_module


def fuse(module: Any, target: Target) -> None:
    """Rewrite a StableHLO module in place."""
    with module.context, mlir.ir.Location.unknown():
        emit(module, import_module(module, target))
        PassManager.parse("builtin.module(symbol-dce)").run(module.operation)
        module.operation.verify()
