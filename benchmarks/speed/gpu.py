"""For whoever has a GPU: are its labels right, and how fast is the standard sweep on it?"""

import sys
import time
from collections.abc import Sequence

from refugia.kernels import classify
from refugia.kernels.compile.devices import Device
from refugia.sweeps.execution.devices import own_device, probe

from . import chart, whole
from .tables import faults, model_of, names, table_of, values_of


def report(models: Sequence[str] = ()) -> None:
    count, reason = probe()
    if not count:
        sys.exit(f"No GPU can be used, because {reason}.")
    # First, since a process that has opened a GPU may keep it from any other.
    scores = list(whole.cold_and_warm("gpu"))
    chart.print_table(scores)
    gpu = own_device("gpu")
    print(f"\nThe zoo on the {gpu.name}, by the fused kernel with no fallback")
    print("| Model | Cells | Wrong | Open | Off | Seconds, with compiling |\n" + "| --- " * 6 + "|")
    passed = [_check(name, gpu) for name in models or names()]
    if not all(passed) or any(score.wrong for score in scores):
        sys.exit("The GPU fell short. Please report these tables, and use --device cpu meanwhile.")


def _check(name: str, gpu: Device) -> bool:
    table, began = table_of(name), time.perf_counter()
    try:
        found = classify(model_of(name), values_of(table), device=gpu)
    except Exception as error:
        print(f"| {name} | {len(table)} | {type(error).__name__}: {error} |", flush=True)
        return False
    wrong, left, off = (int(cells.sum()) for cells in faults(name, table, found))
    seconds = time.perf_counter() - began
    print(f"| {name} | {len(table)} | {wrong} | {left} | {off} | {seconds:.1f} |", flush=True)
    return not wrong and not off and left <= 0.01 * len(table)
