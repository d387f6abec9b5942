"""Every equilibrium of one cell that a search from many guesses finds, with its stability."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...kernels.continuation import roots
from ...kernels.continuation.frames import Frame
from ...kernels.continuation.points import Points
from ...kernels.continuation.problems import Problem
from ...kernels.continuation.system import System
from ...schemas.errors import InputError
from ...schemas.models.forcing import autonomous, is_forced
from ...schemas.models.model import Model, is_delayed
from ...sweeps.execution import runtime
from ..exporting.outputs import TABLE_SUFFIXES, CubeLike, PathLike, check_output
from ..exporting.tables import write_table
from ..selection.blocks import reading
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube, require
from ..selection.planes import choose_cell
from ..selection.quantities import outline, species_of
from ..selection.slicing import At, cell_values

GUESSES = 256
"""In the first round on each face."""
FORCED_GUESSES = 48
"""The same for a forced flow."""
ALL_GUESSES = 32_768
"""The most in the first rounds of all the faces together."""
MORE_GUESSES = 128
"""While new equilibria turn up, the guesses on a face may grow to this multiple of the first."""
NEUTRAL = 1e-8
"""A rate below this share of the largest eigenvalue, or a modulus this near 1, is neutral."""


@dataclass(frozen=True)
class Equilibrium:
    densities: np.ndarray
    type: str
    spectrum: np.ndarray
    """From the least stable to the most."""
    invasion_rate: float = np.nan
    """With a delay, where the spectrum holds only the leading eigenvalue of the present species."""

    @property
    def stable(self) -> bool:
        return self.type.startswith("stable")


def equilibria(
    cube: CubeLike, at: At | None = None, *, out: PathLike | None = None, exact: bool = False
) -> pd.DataFrame:
    """The feasible equilibria of the cell chosen by `at`, on the faces too, a row each.

    The columns are each species, `stable`, `type`, the leading eigenvalue as `eigenvalue_real` and
    `eigenvalue_imag`, and the others as `eigenvalue_2_real` and so on. A map has fixed points, and
    a forced flow orbits of one forcing period, given at time 0; their eigenvalues are multipliers,
    stable inside the unit circle. `stable` is true only if the eigenvalues prove it. `attrs` holds
    the cell's `values`, and how the equilibria were searched for as `search`. The table is written
    to `out` if that is given. With `exact`, the values in `at` are not moved to swept ones.
    """
    cube = checked_cube(cube)
    check_output(out, TABLE_SUFFIXES, cube)
    cube, at = at_exact_values(cube, at, whole=()) if exact else (cube, at)
    position, species = choose_cell(cube, at), species_of(cube)
    values = cell_values(cube, position)
    found, search = find_equilibria(cube, position, values)
    delayed = is_delayed(outline(cube).model)
    findings = {"stable": [one.stable for one in found], "type": [one.type for one in found]}
    for index in range(1 if delayed else len(species)):
        name = f"eigenvalue_{index + 1}" if index else "eigenvalue"
        column = np.array([one.spectrum[index] for one in found], dtype=complex)
        findings |= {f"{name}_real": np.real(column), f"{name}_imag": np.imag(column) + 0.0}
    if delayed:
        findings["invasion_rate"] = [one.invasion_rate for one in found]
    table = pd.DataFrame([one.densities for one in found], columns=pd.Index(species), dtype=float)
    for name, column in findings.items():
        table[f"equilibrium_{name}" if name in species else name] = column
    table.attrs = {"values": values, "search": search}
    if out is not None:
        write_table(table, out)
    return table


def model_in_cell(model: Model, values: Mapping[str, float]) -> Model:
    """The model, without its seasons if they are switched off at these values."""
    columns = {name: np.array([value]) for name, value in values.items()}
    return model if is_forced(model, columns)[0] else autonomous(model)


def find_equilibria(
    cube: xr.Dataset, position: Mapping[str, int], values: Mapping[str, float]
) -> tuple[list[Equilibrium], str]:
    """The equilibria, fullest faces first, and a sentence on how they were searched for."""
    model, species = model_in_cell(outline(cube).model, values), species_of(cube)
    if model.forcing_period is not None and is_delayed(model):
        raise InputError(
            f"The model {model.name} has both a delay and seasons, and its seasonal orbits cannot "
            "be solved for. Draw a cell's orbit instead."
        )
    runtime.prepare()
    require(cube, *(names := [f"{name}_mean" for name in species]))
    with reading():
        reached = np.array([float(cube[name].isel(position)) for name in names])
    start = np.array([values[f"{name}_0"] for name in species])
    unit = np.fmax(np.abs(reached), np.abs(start))
    unit, system = np.where(unit > 0, unit, unit.max() or 1), System(model)
    faces = roots.faces(system.signed, [tuple(np.nan_to_num(reached) != 0)])
    guesses = min(FORCED_GUESSES if system.kind.seasonal else GUESSES, ALL_GUESSES // len(faces))
    place, hints = (np.zeros(1, int), np.zeros((1, 0))), np.array([[reached, start]])
    found, searches = [], []
    for face in faces:
        frame = Frame.of(face, system.signed, unit)
        problem = Problem(system, frame, lambda *_: values, 0, int(system.stroboscopic))
        searches.append(roots.find_roots(problem, *place, hints, guesses, MORE_GUESSES * guesses))
        if len(points := searches[-1].points):
            found += sorted(_described(problem, points), key=lambda one: one.densities.tolist())
    every = len(faces) == 2 ** int((~system.signed).sum())
    ending = (
        "The last guesses still led to new equilibria, so some are likely to be missing."
        if any(one.exhausted for one in searches)
        else "The guesses were doubled until they led to no new one. One may still be missed."
    )
    search = (
        f"Searched by Newton's method from up to {max(one.guesses for one in searches):,} guesses "
        f"on each of {'all' if every else 'only'} {len(faces)} sets of present species: the start, "
        f"the mean of its attractor, and densities from {roots.LOWEST:g} to {roots.HIGHEST:g} "
        f"times the larger of those. {ending}"
    )
    return found, search


def _described(problem: Problem, points: Points) -> list[Equilibrium]:
    z, inside, outside = (
        problem.coordinates(points.y),
        problem.spectrum(points),
        problem.outside(points),
    )
    smooth, isolated = problem.is_smooth_across(points), roots.isolated(problem, points)
    found, pulls = [], np.zeros(len(points))
    if problem.system.field.surfaces and not problem.returns:
        near = problem.system.thresholds(
            problem.frame.state(z), problem.constants(points.y, points.line)
        )
        pulls = near.pull * near.sliding
    for row, spectrum in enumerate(np.hstack([inside, outside])):
        if sliding := bool(pulls[row] > 0):  # It reaches the surface in finite time, not at a rate.
            spectrum = np.delete(spectrum, np.abs(spectrum + pulls[row]).argmin())
        spectrum, invasion_rate = problem.ordered(spectrum[None])[0], np.nan
        if sliding:
            kind = f"{'stable' if np.all(np.real(spectrum) < 0) else 'unstable'} pseudo-equilibrium"
            spectrum = np.r_[spectrum, np.nan]
        elif problem.system.kind.has_history:  # It has infinitely many eigenvalues.
            kind = {-1: "stable", 1: "unstable"}.get(np.sign(spectrum[0].real), "non-hyperbolic")
            spectrum, invasion_rate = np.r_[inside[row], np.nan][:1], np.r_[outside[row], np.nan][0]
        else:
            kind = _type(problem, spectrum)
        kind = kind if isolated[row] else "continuum"
        if not smooth[row]:
            kind, spectrum = "singular", spectrum * np.nan
        densities = problem.frame.densities(z[row])
        densities[~problem.frame.logged & (np.abs(z[row]) < 1e-12)] = 0
        found.append(Equilibrium(densities, kind, spectrum, float(np.real(invasion_rate))))
    return found


def _type(problem: Problem, spectrum: np.ndarray) -> str:
    growth, turns = problem.growth(spectrum), np.imag(spectrum) != 0
    scale = 1 if problem.returns else np.abs(spectrum).max()
    # The multipliers of a flow have the solver's error in them.
    neutral = np.abs(growth) <= NEUTRAL * scale * (10 if problem.integrates else 1)
    if neutral.any():
        return "centre" if (neutral & turns).all() else "non-hyperbolic"
    if (growth < 0).all():
        return "stable focus" if turns[0] else "stable node"
    if (growth > 0).all():
        return "unstable focus" if turns[-1] else "unstable node"
    return "saddle-focus" if turns.any() else "saddle"
