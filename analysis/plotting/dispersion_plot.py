"""The dispersion relation of one cell: how fast a spatial perturbation grows, by its wavenumber."""

import numpy as np
from matplotlib.figure import Figure

from ...schemas.cube import TURING_RATE, TURING_WAVENUMBER
from ...schemas.errors import Argument, InputError
from ...schemas.regimes import Regime
from ..exporting.outputs import PICTURE_SUFFIXES, CubeLike, PathLike, check_output
from ..selection.blocks import reading
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube, require
from ..selection.planes import choose_cell
from ..selection.quantities import outline, species_of
from ..selection.slicing import At, cell_values, swept
from .lettering import stated, typeset
from .palette import regime_label
from .panels import fixed_note
from .sheets import AxesLike, Sheet
from .style import INK, MUTED, paled

_CURVE = "#0B5CAD"
_POINTS = 600
_BEYOND = 1.35
"""The picture reaches this multiple of the last wavenumber at which anything happens."""


def draw_dispersion(
    cube: CubeLike,
    out: PathLike | None = None,
    *,
    at: At | None = None,
    exact: bool = False,
    ax: AxesLike = None,
    title: str | None = None,
    caption: bool = True,
) -> Figure:
    """Draw the growth rate of a spatial perturbation against its wavenumber, in one steady cell.

    `at` chooses the cell, and with `exact` its values are not moved to swept ones. The figure is
    saved to `out` if that is given. `ax` takes Axes to draw in, `title` replaces the title, and
    `caption=False` leaves out the notes.
    """
    from ...kernels.continuation.system import System
    from ...kernels.stability.dispersion import diffusion_matrices, growth_rates
    from ...sweeps.execution import runtime

    cube = checked_cube(cube)
    check_output(out, PICTURE_SUFFIXES, cube)
    if not (model := outline(cube).model).diffusion:
        raise InputError(
            f"The model {model.name} has no diffusion table. Add one, and sweep again."
        )
    cube, at = at_exact_values(cube, at, whole=()) if exact else (cube, at)
    means = [f"{name}_mean" for name in species_of(cube)]
    require(cube, *(needed := ["regime", TURING_RATE, TURING_WAVENUMBER, *means]))
    values = cell_values(cube, position := choose_cell(cube, at))
    with reading():
        cell = {name: float(cube[name].isel(position)) for name in needed}
    where = stated({name: values[name] for name in swept(cube)})
    if np.isnan(cell[TURING_RATE]):
        raise InputError(
            f"The cell at {where} has no equilibrium to perturb: its regime is "
            f"{regime_label(Regime(int(cell['regime'])))}, or it rests on a threshold. "
            "Choose another with ",
            Argument("at"),
            ".",
        )
    runtime.prepare()
    system, diffusion = System(model), diffusion_matrices(model, values, 1)
    jacobian = system.density_jacobian(
        np.array([[cell[name] for name in means]]), system.constants(values, 1)
    )

    def rates(wavenumbers: np.ndarray) -> np.ndarray:
        return growth_rates(jacobian, diffusion, wavenumbers[None] ** 2)[0]

    pace, spread = (np.abs(np.linalg.eigvals(x)).max() or 1 for x in (jacobian, diffusion))
    tried = np.sqrt(pace / spread) * np.geomspace(1e-3, 1e3, _POINTS)
    peak, last = cell[TURING_WAVENUMBER], 5 * np.sqrt(pace / spread)
    if 0 < peak < np.inf:
        last = max(2 * peak, *tried[rates(tried) > 0])
    wavenumbers = np.linspace(0, _BEYOND * last, _POINTS)
    growth = rates(wavenumbers)
    with Sheet(cube, (6.0, 4.0), out=out, ax=ax, title=title, caption=caption) as sheet:
        panel = sheet.panels()[0, 0]
        panel.axhline(0, color=MUTED, linewidth=0.6)
        panel.fill_between(wavenumbers, np.maximum(growth, 0), color=paled(_CURVE), linewidth=0)
        panel.plot(wavenumbers, growth, color=_CURVE)
        if peak < np.inf:
            panel.plot(peak, cell[TURING_RATE], "o", color=INK, markersize=4, clip_on=False)
        units = f" (1/{model.time_units})" if model.time_units not in ("", "time") else ""
        panel.set(
            xlim=wavenumbers[[0, -1]],
            xlabel="wavenumber, $k$",
            ylabel=typeset(f"growth rate{units}"),
        )
        verdict = "Patterns grow" if cell[TURING_RATE] > 0 else "No pattern grows"
        finding = (
            f"{verdict}: the largest rate is {cell[TURING_RATE]:.4g}, at wavenumber {peak:.4g}."
        )
        heading = f"Dispersion relation of {model.name}" + (f" at {where}" if where else "")
        sheet.describe(heading, [finding, fixed_note(cube)])
    return sheet.figure
