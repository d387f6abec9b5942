"""The curves of bifurcation in a plane of two parameters, as a table."""

import numpy as np
import pandas as pd

from ...schemas.errors import Argument, Function, InputError
from ..basins.layout import swept_starts
from ..exporting.outputs import TABLE_SUFFIXES, CubeLike, PathLike, check_output
from ..exporting.tables import write_table
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube
from ..selection.planes import choose_plane
from ..selection.quantities import species_of
from ..selection.slicing import At, is_grid, swept, swept_name
from .choices import finished_counts
from .plane import Loci, find_curves


def curves(
    cube: CubeLike,
    x: str | None = None,
    y: str | None = None,
    *,
    at: At | None = None,
    exact: bool = False,
    out: PathLike | None = None,
) -> pd.DataFrame:
    """The curves of bifurcation in the plane of the parameters `x` and `y`, a row for each point.

    The columns are both parameters, the number of the `curve`, its `kind`, its `criticality` there,
    whether the state that bifurcates is otherwise `stable`, and each species. A point of
    codimension 2 has the kind bogdanov_takens, cusp or generalized_hopf.

    `at` holds other axes at the nearest swept value, or with `exact` at the very value, and narrows
    `x` or `y` to a range. `attrs` has the values that were `held`, and counts as `unfollowed` the
    attractors that were met but not followed. The table is written to `out` if that is given.
    """
    cube = checked_cube(cube)
    check_output(out, TABLE_SUFFIXES, cube)
    if not is_grid(cube):
        raise InputError("This cube is a list of points. Curves need a grid of two parameters.")
    cube, at = at_exact_values(cube, at) if exact else (cube, at)
    given = [name and swept_name(cube, name, role) for role, name in [("x", x), ("y", y)]]
    for role, name in zip("xy", given, strict=True):
        if name in swept_starts(cube):
            raise InputError(
                Argument(role, name), ": no bifurcation depends on a start. Name a parameter."
            )
    plane = choose_plane(cube, given[0], given[1], at, parameters_only=True)
    if plane.y is None or min(np.size(plane.index[name]) for name in (plane.x, plane.y)) < 2:
        raise InputError(
            "Curves need two parameters with two or more values each. Sweep another, or find the "
            "bifurcations along one with ",
            Function("boundaries"),
            ".",
        )
    names, species = [plane.x, plane.y], species_of(cube)
    cells = cube.isel(
        {name: i if name in names else np.ravel(i)[0] for name, i in plane.index.items()}
    )
    finished_counts(cells)
    found = find_curves(cells, *names)
    parts = [_rows(found, number) for number in range(len(found.curves))]
    table = pd.DataFrame([row for part in parts for row in part], columns=range(6 + len(species)))
    table = table.astype(
        dict(enumerate([float, float, int, str, str, bool, *[float] * len(species)]))
    )
    own = ["curve", "kind", "criticality", "stable"]
    table.columns = [
        *names,
        *(f"curve_{n}" if n in (*names, *species) else n for n in own),
        *species,
    ]
    held = {name: float(cells[name]) for name in swept(cube) if name not in names}
    table.attrs = {"held": held, "unfollowed": found.unfollowed}
    if out is not None:
        write_table(table, out)
    return table


def _rows(found: Loci, number: int) -> list[tuple[object, ...]]:
    curve = found.curves[number]
    special = {row: curve.degeneracies[row] for its, row in found.points if its == number}
    kinds = [special.get(row, curve.kind).name for row in range(len(curve.places))]
    columns = *curve.places.T, kinds, curve.criticality.tolist(), curve.growth < 0
    return [
        (x, y, number + 1, *findings, *densities)
        for x, y, *findings, densities in zip(*columns, curve.densities, strict=True)
    ]
