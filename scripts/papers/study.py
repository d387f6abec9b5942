"""What the papers share: their cubes, the equilibria of cells, and sheets of orbits."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from refugia.analysis import boundaries, orbit
from refugia.kernels.continuation.frames import Frame
from refugia.kernels.continuation.newton import newton
from refugia.kernels.continuation.problems import Problem
from refugia.kernels.continuation.system import System
from refugia.schemas import Regime
from refugia.schemas.expressions.evaluation import complete
from refugia.sweeps import run, spec_of

ROOT = Path(__file__).parents[2]
PREY, PREDATOR = "#0072B2", "#D55E00"


class Study:
    """The cubes of one paper's specs, each swept afresh when it is first asked for."""

    def __init__(self, paper: str, folder: Path) -> None:
        self.specs, self.folder = ROOT / "examples" / "papers" / paper, folder
        self._cubes: dict[str, xr.Dataset] = {}
        self._boundaries: dict[tuple[str, str], pd.DataFrame] = {}
        folder.mkdir(parents=True, exist_ok=True)

    def cube(self, name: str) -> xr.Dataset:
        if name not in self._cubes:
            spec, out = self.specs / f"{name}.toml", self.folder / f"{name}.zarr"
            self._cubes[name] = run(spec, out, workers=1, overwrite=True, progress=False).load()
        return self._cubes[name]

    def boundaries(self, name: str, along: str) -> pd.DataFrame:
        if (name, along) not in self._boundaries:
            self._boundaries[name, along] = boundaries(self.cube(name), along)
        return self._boundaries[name, along]


def regime(cell: xr.Dataset) -> str:
    return Regime(int(cell["regime"])).name


def steady_state(cell: xr.Dataset) -> tuple[np.ndarray, list[complex]]:
    """The equilibrium that a cell's orbit reaches or circles, and its eigenvalues.

    A complex pair is given by its upper member. With a species lost, the first is its invasion
    rate.
    """
    spec = spec_of(cell)
    values = complete(spec.model, {**spec.fixed, **{n: np.ravel(cell[n]) for n in spec.swept}})
    guess = np.array([float(cell[f"{species.name}_mean"]) for species in spec.model.species])
    system = System(spec.model)
    frame = Frame.of(guess > 0, system.signed, np.where(guess > 0, guess, 1))
    problem = Problem(system, frame, lambda *_: values, axes=0, returns=0)
    found = newton(problem, np.zeros((1, problem.size)), np.zeros(1, int), iterations=30)
    if not found.converged[0]:
        raise RuntimeError(f"No equilibrium was found near {guess}.")
    found = problem(found.y, found.line)
    leading = (spectrum[0, :1] for spectrum in (problem.outside(found), problem.spectrum(found)))
    return found.mean[0], np.concatenate(list(leading)).tolist()


def digits(values: Sequence[complex] | np.ndarray, places: int) -> str:
    """Numbers rounded as a paper would print them, with no trailing zeros."""

    def real(value: float) -> str:
        return f"{round(value, places) + 0.0:.10g}"

    return ", ".join(
        f"{real(z.real)} ± {real(abs(z.imag))}i" if z.imag else real(z.real)
        for z in map(complex, values)
    )


def sheet(rows: int, columns: int, height: float = 2.1) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(2.4 * columns, height * rows + 0.4), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for ax in axes.flat:
        ax.tick_params(labelsize=8)
    return figure, axes


def draw_series(ax: Axes, cube: xr.Dataset, at: Mapping[str, float], until: float) -> xr.Dataset:
    """Both species against time in one cell. Gives the orbit, for a phase portrait beside it."""
    path = orbit(cube, at, until=until)
    for name, colour in [("prey", PREY), ("predator", PREDATOR)]:
        ax.plot(path["time"], path[name], color=colour, linewidth=1, label=name)
    ax.margins(x=0)
    return path


def add_key(figure: Figure, ax: Axes) -> None:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
