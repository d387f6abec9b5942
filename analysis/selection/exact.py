"""Cells at the very values that were asked for, which the cube need not hold."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ...schemas.errors import Argument, InputError
from ...schemas.names import resolve
from ...schemas.specs.domains import domains
from ...schemas.specs.resolved import POINT
from ...schemas.specs.spec import load_spec
from ...sweeps import run
from ...sweeps.store.cubes import spec_of
from .planes import usual_positions
from .points import choose_point
from .slicing import At, Choice, at_error, bounds, fixed_values, is_grid, locate, number, several

MOST_CELLS = 1_000_000
"""No more are swept again, since they are held in memory."""


def at_exact_values(
    cube: xr.Dataset, at: At | None, *, whole: Collection[str] | None = None
) -> tuple[xr.Dataset, At | None]:
    """A new sweep in memory, with each value in `at` as it is given, and what selects from it.

    A value may lie off the grid, or be that of a fixed parameter. A range keeps the swept values in
    it. An axis that `at` does not name keeps all its values if it is to be kept `whole`, as by
    default all are, and otherwise only its usual one.
    """
    spec = spec_of(cube)
    known, values, ranges = domains(spec.model), dict[str, list[float]](), dict[str, Choice]()
    for typed, choice in (at or {}).items():
        name = typed if typed == POINT else resolve(typed, known, where=Argument("at"))
        if name == POINT or any(bounds(name, one) for one in several(choice)):
            ranges[name] = choice
        else:
            values.setdefault(name, []).extend(number(name, one) for one in several(choice))
    if not values:
        return cube, at
    for name, numbers in values.items():
        if outside := [x for x in numbers if x not in known[name]]:
            raise at_error(name, outside[0], f"{name} must lie in {known[name]}.")

    if is_grid(cube):
        index = {} if whole is None else usual_positions(cube)
        index = {name: i for name, i in index.items() if name not in (whole or ())}
        index = {**index, **locate(cube, ranges)}
        axes = {name: axis[index.get(name, slice(None))] for name, axis in spec.axes.items()}
        settings = spec.fixed | {name: np.atleast_1d(x).tolist() for name, x in axes.items()}
    elif left := [name for name in spec.swept if name not in values]:
        if POINT not in ranges:
            problem = (
                f" needs a value of {', '.join(left)} too, or a row to start from, as point=0."
            )
            raise InputError(Argument("exact", True), problem)
        settings = fixed_values(cube.isel({POINT: choose_point(cube, ranges)}))
    else:
        settings = dict(spec.fixed)
    settings |= {name: list(dict.fromkeys(numbers)) for name, numbers in values.items()}
    table = spec.to_dict(points=False)
    exact = load_spec({"model": table["model"], "solver": table["solver"], "parameters": settings})
    if exact.cells > MOST_CELLS:
        problem = f" would sweep {exact.cells:,} cells again, and the most is {MOST_CELLS:,}. "
        raise InputError(
            Argument("exact", True), problem, "Hold more axes with ", Argument("at"), "."
        )
    chosen = {name: x[0] if len(x) == 1 else x for name, x in values.items()}
    return run(exact, workers=1, device="cpu", progress=False), chosen
