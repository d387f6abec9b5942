"""The orbits that leave each saddle of a planar flow, and those that arrive at it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ... import kernels
from ...kernels.continuation.system import System, backwards
from ...schemas.models.model import Model
from ...schemas.solver import Solver
from .equilibrium_table import Equilibrium

_OFFSET = 1e-5
"""Each starts this share of the picture away from its saddle."""
_LIFETIMES = 40
"""It is followed for so many of the saddle's slower time scales. Leaving it takes about 12."""
_TURNS = 4
"""It is cut off once it has turned round so often, as it does on a spiral."""
_STEPS = 2000
"""The solver's budget. Backwards in time an orbit often blows up, far outside the picture."""
_LOOKS: dict[bool, dict[str, Any]] = {
    True: {"label": "stable separatrix", "color": "#222222", "linewidth": 1.2},
    False: {"label": "unstable separatrix", "color": "#CC79A7", "linewidth": 1.2},
}


class Separatrix(NamedTuple):
    arrives: bool
    path: np.ndarray
    """Densities as [species, points], from the saddle outwards."""


def separatrices(
    model: Model,
    values: Mapping[str, float],
    solver: Solver,
    found: Sequence[Equilibrium],
    low: np.ndarray,
    high: np.ndarray,
) -> list[Separatrix]:
    """Those in a picture of this range, but for any along an axis. Only a planar flow has any."""
    system, size, paths = System(model), high - low, []
    if not (system.kind.free_phase and system.can_shoot and len(size) == 2):
        return paths
    solver = Solver(tolerance=solver.tolerance, max_steps=_STEPS, method=solver.method)
    for saddle in (one for one in found if one.type == "saddle"):
        until = _LIFETIMES / np.abs(saddle.spectrum).min()
        for arrives, start in _starts(system, values, saddle, size):
            starts = {f"{name}_0": x for name, x in zip(system.field.species, start, strict=True)}
            flow = backwards(model) if arrives else model
            path = kernels.trajectory(flow, {**values, **starts}, solver, until=float(until))[1]
            paths.append(Separatrix(arrives, _shortened(path, low, size)))
    return paths


def draw_separatrices(ax: Axes, found: Sequence[Separatrix], shown: list[int]) -> list[Artist]:
    return [ax.plot(*one.path[shown], zorder=2.4, **_LOOKS[one.arrives])[0] for one in found]


def _starts(
    system: System, values: Mapping[str, float], saddle: Equilibrium, size: np.ndarray
) -> Iterator[tuple[bool, np.ndarray]]:
    """Along each eigenvector, on either side."""
    (jacobian,) = system.density_jacobian(saddle.densities[None], system.constants(values, 1))
    jacobian = jacobian * size / size[:, None]
    eigenvalues, vectors = np.linalg.eig(jacobian)
    for value, vector in zip(np.real(eigenvalues), np.real(vectors).T, strict=True):
        for start in saddle.densities + _OFFSET * size * np.array([vector, -vector]):
            if np.all(system.signed | (start > 1e-6 * _OFFSET * size)):
                yield bool(value < 0), start


def _shortened(path: np.ndarray, low: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Up to where it is far outside the picture, or has turned often enough."""
    scaled = (path - low[:, None]) / size[:, None]
    heading = np.unwrap(np.arctan2(*np.diff(scaled, prepend=2 * scaled[:, :1] - scaled[:, 1:2])))
    wanted = (np.abs(scaled).max(axis=0) < 10) & (np.abs(heading - heading[0]) < 2 * np.pi * _TURNS)
    return path[:, : np.r_[wanted, False].argmin()]
