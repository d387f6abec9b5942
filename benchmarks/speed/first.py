"""The wait for a new model's first result: a whole process with an empty cache, on a few cells."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .tables import model_file, points, random_rows
from .whole import timed

MODELS = "fear eco_epidemic web_8 web_16"
CELLS = 16


def report(models: Sequence[str] = ()) -> None:
    print(f"\nThe first result for a new model, on {CELLS} cells")
    for name in models or MODELS.split():
        rows = points(random_rows(name))[:CELLS]
        with tempfile.TemporaryDirectory() as folder:
            spec = Path(folder, "spec.json")
            table = {"model": str(model_file(name)), "points": rows.to_dict("list")}
            spec.write_text(json.dumps(table))
            seconds, _ = timed(["run", spec, "--out", Path(folder, "cube.zarr")], folder)
        species = sum(column.endswith("_0") for column in rows)
        print(f"  {name:<14}{species:3} species {seconds:6.1f} s", flush=True)
