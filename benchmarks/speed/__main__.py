"""Measure refugia and its peers, one after another, on the same single core."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

PARTS = {
    "standard": "the standard sweep, against plain diffrax",
    "peers": "the same, against heyoka and SciPy too",
    "profile": "where the standard sweep's time goes",
    "race": "the zoo's flows of 2 to 16 species, against heyoka",
    "seasons": "the seasonal example, against heyoka",
    "generations": "the discrete example, against a numba loop",
    "models": "a map of each built-in model",
    "delays": "the delay models, against jitcdde",
    "first": "the first result for a new model",
    "latency": "a small sweep, from the command to its map",
    "fusion": "the fused kernel against the plain one",
    "gpu-compile": "counts from NVIDIA's assembler; run only if it is named",
}
ELSEWHERE = {
    "seasons": ("example_maps", "seasons"),
    "generations": ("example_maps", "generations"),
    "models": ("maps", "report"),
    "latency": ("whole", "report"),
    "gpu-compile": ("gpu_compile", "report"),
}
"""A part's module and function, unless it is `report` in the module of the part's own name."""
OPTIONS = dict.fromkeys(["race", "first", "gpu-compile"], "models")
OPTIONS |= dict.fromkeys(["seasons", "generations"], "side")


def main() -> None:
    options = parse_arguments()
    if options.device == "gpu":
        from . import gpu

        return gpu.report(options.models)
    parts = options.parts or [part for part in PARTS if part != "gpu-compile"]
    pin_to_one_core()  # Before jax is imported, because it sizes its thread pool as it starts.
    print(machine(), flush=True)
    if "standard" in parts or "peers" in parts:
        standard_sweep("peers" in parts, options.chart)
    for part in parts:
        if part not in ("standard", "peers"):
            module, function = ELSEWHERE.get(part, (part, "report"))
            report = getattr(importlib.import_module(f".{module}", __package__), function)
            report(*([getattr(options, OPTIONS[part])] if part in OPTIONS else []))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {part:<13}{what}" for part, what in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help="any of those below; by default all but the last")
    parser.add_argument(
        "--device",
        choices=["cpu", "gpu"],
        default="cpu",
        help="gpu: in place of the parts, time the standard sweep and check the zoo on a GPU",
    )
    parser.add_argument("--chart", type=Path, help="draw accuracy against speed in this picture")
    parser.add_argument(
        "--models",
        type=lambda text: text.split(","),
        default=[],
        metavar="NAME,...",
        help="only these models, for race, first, gpu-compile and --device gpu",
    )
    parser.add_argument(
        "--side", type=int, default=256, help="cells along each axis, for seasons and generations"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(sorted(unknown))} is not one of {', '.join(PARTS)}")
    if options.parts and options.device == "gpu":
        parser.error("--device gpu takes no parts")
    return options


def standard_sweep(all_peers: bool, picture: Path | None) -> None:
    from . import chart, whole
    from .peers import baselines

    measures = [whole.cold_and_warm, baselines.diffrax_baseline]
    measures += [baselines.heyoka_batch, baselines.scipy_loop] if all_peers else []
    scores = [score for measure in measures for score in measure()]
    chart.print_table(scores)
    if picture:
        chart.draw(scores, picture)


def pin_to_one_core() -> None:
    os.environ |= {"PJRT_NPROC": "1", "JAX_PLATFORMS": "cpu"}
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].split(": ")[1] if names else platform.processor()
    libraries = ", ".join(f"{name} {version(name)}" for name in ["jax", "diffrax", "llvmlite"])
    return f"One core of {processor}; Python {platform.python_version()}, {libraries}"


main()
