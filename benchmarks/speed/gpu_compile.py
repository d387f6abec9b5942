"""Counts from XLA's CUDA compiler and ptxas, for every kind of kernel. No GPU is needed or timed.

Run as `python -m speed.gpu_compile [WORD...]` to keep only the rows that have all these words.
"""

import importlib.util
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
MODELS = {
    "standard": "schemas/builtin/holling2_refuge.toml",
    "food chain": "tests/zoo/food_chain.toml",
    "delay": "schemas/builtin/stage_fixed_refuge.toml",
    "forced": "tests/zoo/seasonal_refuge.toml",
    "map": "tests/zoo/host_parasitoid.toml",
    "eight species": "tests/zoo/web_8.toml",
}
GPUS = {
    "A100": {"major": 8, "cores": 108, "fpus": 64, "shared": 167936, "cache": 40, "band": 2039},
    "H100": {"major": 9, "cores": 132, "fpus": 128, "shared": 233472, "cache": 50, "band": 3352},
}
"""Compute capability; multiprocessors, with their units and shared bytes; MiB of L2; and GB/s."""
_DESCRIPTION = """
gpu_device_info {{
  cuda_compute_capability {{ major: {major} }}
  core_count: {cores} fpus_per_core: {fpus} clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: {optin}
  shared_memory_per_core: {shared} l2_cache_size: {l2} memory_bandwidth: {band}000000000
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  device_memory_size: 80000000000
}}
platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 8 }} device_description_str: "{name}"
"""
_INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%(\S+) = .*? ([a-z-]+)\(")
_LAUNCHED = {"fusion", "copy", "custom-call", "sort"}
_WAIT = "host wait"


@dataclass(frozen=True)
class Counts:
    """Of one turn of a kernel's outer loop: a round of steps, with its verdicts and refill."""

    lanes: int
    steps: int
    launches: int
    waits: int
    registers: int
    """Of the step: the launched kernel that runs the most instructions in a round."""
    spilled: int
    most_spilled: int
    """In bytes a thread, by any launched kernel."""
    megabytes: float


def main(words: list[str]) -> None:
    print("\nCounts from compiling for a GPU. Launches include verdicts, refill and copies.")
    print("| GPU | Model | Kernel | Lanes | Launches a step | Host waits a step ", end="")
    print("| Registers in the step | Bytes spilled: step, any kernel | Device memory |")
    print("| --- " * 9 + "|")
    for (gpu, model, kernel), c in measure(words):
        row = [gpu, model, kernel, f"{c.lanes:,}", f"{c.launches / c.steps:.2f}"]
        row += [f"{c.waits / c.steps:.2f}", c.registers, f"{c.spilled}, {c.most_spilled}"]
        print("|", " | ".join(map(str, row)), f"| {c.megabytes:,.0f} MB |", flush=True)


def report() -> None:
    """In another process, since the CUDA plugin must be told before jax starts to need no GPU."""
    if ptxas() is None:
        print("\ngpu-compile needs the CUDA compiler: install refugia[cuda]. It needs no GPU.")
    else:
        subprocess.run([sys.executable, "-m", __name__], cwd=ROOT / "benchmarks", check=True)


def ptxas() -> Path | None:
    packages = importlib.util.find_spec("nvidia")
    folders = (packages and packages.submodule_search_locations) or []
    return next((path for folder in folders for path in Path(folder).glob("*/bin/ptxas")), None)


def measure(words: list[str]) -> Iterator[tuple[tuple[str, str, str], Counts]]:
    os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    from refugia.kernels.compile.config import kernel_config
    from refugia.kernels.ensemble.plans import programs
    from refugia.schemas.models.file import read_model

    with kernel_config():
        for name, path in MODELS.items():
            for kernel, program in programs(read_model(ROOT / path), "gpu").items():
                for gpu in GPUS:
                    if all(word in f"{gpu} {name} {kernel}" for word in words):
                        yield (gpu, name, kernel), counts(program, gpu)


def counts(program: Any, gpu: str) -> Counts:
    from jax.experimental import topologies
    from refugia.kernels.compile.programs import compile_for_a_gpu

    facts = GPUS[gpu]
    config = _DESCRIPTION.format(
        name=gpu, optin=facts["shared"] - 1024, l2=facts["cache"] << 20, **facts
    )
    topology = topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1")
    with tempfile.TemporaryDirectory() as folder:
        compiled = compile_for_a_gpu(program, topology.devices[0], xla_dump_to=folder)
        usage = dict(found for path in Path(folder).glob("*.ptx") for found in _usage(path))
    module, memory = Module(compiled.as_text() or ""), compiled.memory_analysis()
    a_round = module.round()
    waits = a_round.pop(_WAIT, 0)
    # A kernel that XLA found to be the same as another has only the other's name.
    named = {name: ours for name in a_round if (ours := re.sub(r"\W", "_", name)) in usage}
    step = max(named, key=lambda name: a_round[name] * module.size(module.lines[name]))
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return Counts(
        *(program.lanes, program.steps, a_round.total(), waits, *usage[named[step]]),
        most_spilled=max(usage[name][1] for name in named.values()),
        megabytes=(held - memory.alias_size_in_bytes) / 1e6,
    )


def _usage(ptx: Path) -> Iterator[tuple[str, tuple[int, int]]]:
    """The registers and spilled bytes of each kernel in a file."""
    if target := re.search(r"\.target (\w+)", ptx.read_text()):
        command = [str(ptxas()), "-v", f"-arch={target[1]}", ptx, "-o", ptx.with_suffix(".cubin")]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        pattern = r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers"
        for name, spilled, registers in re.findall(pattern, said, re.DOTALL):
            yield name, (int(registers), int(spilled))


class Module:
    """The text of a compiled program.

    A loop of unknown length counts as one turn, and a branch as its costliest side. The host waits
    for the condition of each.
    """

    def __init__(self, text: str) -> None:
        self.computations: dict[str, list[tuple[str, str]]] = {}
        self.lines: dict[str, str] = {}
        for entry, name, body in re.findall(
            r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S
        ):
            found = [match for line in body.splitlines() if (match := _INSTRUCTION.match(line))]
            self.computations["" if entry else name] = [(match[1], match[2]) for match in found]
            self.lines |= {match[1]: match.string for match in found}

    def round(self) -> Counter[str]:
        """How often each instruction is launched in one turn of the largest outer loop."""
        loops = [name for name, operation in self.computations[""] if operation == "while"]
        return self._launches(max(loops, key=lambda name: self.size(self.lines[name])), "while")

    def size(self, line: str) -> int:
        called = (name for callee in self._called(line) for name, _ in self.computations[callee])
        return 1 + sum(self.size(self.lines[name]) for name in called)

    def _called(self, line: str) -> list[str]:
        return [name for name in re.findall(r"%([\w.-]+)", line)[1:] if name in self.computations]

    def _within(self, computation: str) -> Counter[str]:
        return sum((self._launches(*each) for each in self.computations[computation]), Counter())

    def _launches(self, name: str, operation: str) -> Counter[str]:
        line = self.lines[name]
        if operation in _LAUNCHED:
            return Counter([name])
        inner = [self._within(callee) for callee in self._called(line)]
        if operation == "conditional":
            return max(inner, key=Counter.total) + Counter([_WAIT])
        if trips := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            body = self._within(re.findall(r"body=%([\w.-]+)", line)[0])
            return Counter({name: count * int(trips[1]) for name, count in body.items()})
        return sum(inner, Counter([_WAIT] * (operation == "while")))


if __name__ == "__main__":
    main(sys.argv[1:])
