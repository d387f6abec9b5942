"""Classify random cells of a generated model of each kind, in every variant, and count differences.

Run as `python -m invariance` in the folder `benchmarks`.
"""

import argparse

from refugia.schemas.regimes import Reason, Regime

from .models import KINDS, generated
from .variants import VARIANTS, answers, differ, is_open, unexcused


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--cells", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", type=int, default=0, help="list so many of the cells at fault")
    options = parser.parse_args()
    print("For each variant: the cells that differ, and those that a nudged start leaves alone.")
    print(f"| Kind | Open | {' | '.join(VARIANTS)} |\n{'| --- ' * (2 + len(VARIANTS))}|")
    for kind in options.kinds:
        model = generated(kind, options.seed)
        cells = model.cells(options.cells, options.seed)
        usual, row, notes = answers(model, cells), [], []
        for name, variant in VARIANTS.items():
            found = variant(model, cells)
            differing = differ(model, usual, found)
            left = unexcused(model, cells, usual, differing)
            row.append(f"{differing.sum()}, {len(left)}")
            notes += [
                f"{name} {i}: {_told(usual, i)} / {_told(found, i)}" for i in left[: options.show]
            ]
        print(
            f"| {kind} | {is_open(usual).sum()} | {' | '.join(row)} |", *notes, sep="\n", flush=True
        )


def _told(found: dict, cell: int) -> str:
    regime, reason = Regime(found["regime"][cell]), Reason(found["reason"][cell])
    numbers = (f"{found[name][cell]:.6g}" for name in ("period", "multiplier", "x_max", "steps"))
    return " ".join([regime.name, reason.name, *numbers])


main()
