"""Counts from NVIDIA's assembler, for every kind of kernel. No GPU is needed or timed."""

import importlib.util
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from refugia.kernels.compile.config import kernel_config
from refugia.kernels.compile.hints import STEPS
from refugia.kernels.compile.native import Ptx
from refugia.kernels.compile.programs import compile_for_a_gpu
from refugia.kernels.ensemble.plans import programs
from refugia.schemas.models.file import read_model

ROOT = Path(__file__).parents[2]
MODELS = {
    "standard": "schemas/builtin/holling2_refuge.toml",
    "food_chain": "tests/zoo/food_chain.toml",
    "delay": "schemas/builtin/stage_fixed_refuge.toml",
    "seasonal": "tests/zoo/seasonal_refuge.toml",
    "map": "tests/zoo/host_parasitoid.toml",
    "web_8": "tests/zoo/web_8.toml",
}
GPUS = {"T4": "sm_75", "A100": "sm_80", "H100": "sm_90"}
_OUTSIDE, _INSIDE = 1, 2
"""The source lines that the code is said to come from, outside the step loop and inside it."""
_BLOCK = re.compile(r"^(?:\$L__|// %bb\.)\S+:.*\n(?:\s+//.*\n)*", re.M)
"""The label of a basic block, with LLVM's comments on the loops around it."""


class Counts(NamedTuple):
    seconds: float
    registers: int
    local_bytes: int
    """A thread's stack frame, which holds nothing but spilled registers."""
    step_instructions: int
    step_spills: int
    """Those among them that read or write local memory."""


def report(models: Sequence[str] = ()) -> None:
    if not (tool("ptxas") and tool("nvdisasm")):
        raise SystemExit("gpu-compile needs NVIDIA's tools: install refugia[cuda-tools].")
    if unknown := set(models) - set(MODELS):
        raise SystemExit(f"{', '.join(sorted(unknown))} is not one of {', '.join(MODELS)}.")
    print(f"\nCounts for the {' / '.join(GPUS)}. Memory is for one thread.")
    columns = "Model | Pass | Seconds to compile | Registers | Local memory, bytes | "
    columns += "Instructions in the step loop | Spills among them | Global memory, bytes"
    print(f"| {columns} |\n{'| --- ' * 8}|")
    for model in models or MODELS:
        for name, ptx, seconds in kernels(model):
            found = Counts(*zip(*(counts(ptx.text, gpu) for gpu in GPUS.values()), strict=True))
            row = [model, name, f"{seconds + max(found.seconds):.0f}", *map(_listed, found[1:])]
            print("|", " | ".join(row), f"| {ptx.private_bytes:,} |", flush=True)


def _listed(numbers: Sequence[int]) -> str:
    return " / ".join(f"{n:,}" for n in (numbers if len(set(numbers)) > 1 else numbers[:1]))


def tool(name: str, folder: str = "cu13") -> Path | None:
    """One of those in NVIDIA's packages. CUDA 12 has its own in the folder `cuda_nvcc`."""
    packages = importlib.util.find_spec("nvidia")
    roots = (packages and packages.submodule_search_locations) or []
    return next((path for root in roots for path in Path(root).glob(f"{folder}/bin/{name}")), None)


def kernels(model: str) -> Iterator[tuple[str, Ptx, float]]:
    """Each pass, its PTX, and the seconds that tracing and LLVM took."""
    with kernel_config():
        for name, program in programs(read_model(ROOT / MODELS[model]), "gpu").items():
            began = time.perf_counter()
            ptx = compile_for_a_gpu(program)
            yield name, ptx, time.perf_counter() - began


def assemble(ptx: str, architecture: str, ptxas: Path | None, cubin: Path, *flags: str) -> str:
    """What the assembler says of the kernel."""
    (source := cubin.with_suffix(".ptx")).write_text(ptx)
    command = [str(ptxas), "-v", f"-arch={architecture}", *flags, source, "-o", cubin]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


def counts(ptx: str, architecture: str) -> Counts:
    with tempfile.TemporaryDirectory() as folder:
        cubin, began = Path(folder, "kernel.cubin"), time.perf_counter()
        said = assemble(with_lines(ptx), architecture, tool("ptxas"), cubin, "-lineinfo")
        seconds = time.perf_counter() - began
        listing = subprocess.check_output([str(tool("nvdisasm")), "-c", "-g", cubin], text=True)
    local, registers = re.findall(r"(\d+) bytes stack frame.*?Used (\d+) registers", said, re.S)[0]
    loop = step_loop(listing)
    spills = sum(bool(re.search(r"\b(?:LDL|STL)\b", instruction)) for instruction in loop)
    return Counts(seconds, int(registers), int(local), len(loop), spills)


def with_lines(ptx: str) -> str:
    """The PTX with the innermost loop of steps marked by a source line, which changes no code."""
    headers = re.findall(
        rf"^\$L__(\w+):\s+// %{STEPS}\d+\S*\n(?:\s+//.*\n)*?.*Loop Header: Depth=(\d+)", ptx, re.M
    )
    innermost = max(headers, key=lambda header: int(header[1]))[0]

    def marked(block: re.Match[str]) -> str:
        inside = re.search(rf"(?:^\$L__|Header=|Parent Loop ){innermost}\b", block[0])
        return f"{block[0]}\t.loc 1 {_INSIDE if inside else _OUTSIDE} 0\n"

    return _BLOCK.sub(marked, ptx) + '\n.file 1 "kernel"\n'


def step_loop(listing: str) -> list[str]:
    """The shortest stretch of machine code that a backward branch closes, and that holds most of
    the marked instructions. The assembler moves the others out of the loop."""
    instructions, marked, labels, loops, line = [], [0], {}, [], _OUTSIDE
    for text in map(str.strip, listing.splitlines()):
        if found := re.match(r"//## File .*, line (\d+)", text):
            line = int(found[1])
        elif text.endswith(":"):
            labels[text[:-1]] = len(instructions)
        elif text.startswith("/*"):
            instructions.append(text)
            marked.append(marked[-1] + (line == _INSIDE))
            if (branch := re.search(r"\bBRA.*`\((\S+)\)", text)) and branch[1] in labels:
                loops.append((labels[branch[1]], len(instructions)))
    most = [(a, b) for a, b in loops if marked[b] - marked[a] > 0.6 * marked[-1]]
    return instructions[slice(*min(most, key=lambda loop: loop[1] - loop[0]))]
