"""The calls to LLVM that every target makes."""

from collections.abc import Iterable
from typing import Any

import llvmlite.binding as llvm


def target_machine(triple: str, name: str, features: Iterable[str], **options: Any) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, ",".join(features), **options)


def parsed(definitions: Iterable[str], machine: Any) -> Any:
    """A module, ready to be emitted. No optimising pass is run on it: the code is already as we
    want it, so only instructions and registers are left to choose."""
    module = llvm.parse_assembly("\n".join(definitions), llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module
