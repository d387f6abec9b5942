"""The model along one axis of a cube: the kernel, asked about positions between the cells."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from ... import kernels
from ...kernels.continuation.frames import typical_sizes
from ...kernels.continuation.points import EXTENT
from ...kernels.continuation.system import System
from ...schemas.expressions.evaluation import complete
from ...schemas.models.forcing import autonomous
from ...schemas.models.model import Model
from ...schemas.solver import Solver
from ...schemas.specs.resolved import Spec
from ...sweeps.execution import runtime
from ...sweeps.store import cubes
from ..selection.blocks import dims_of, reading
from ..selection.opening import require
from ..selection.spacing import spacing
from .samples import Line, Sample, samples_from

PRECISION = 1e-6
"""How closely a boundary is located, as a share of the axis's range."""

# A global boundary is displaced by about the solver's error, which must be well below PRECISION.
TOLERANCE_PER_PRECISION = 1e-3
# So tight a tolerance can use up the budget. An orbit that takes this many steps is run again with
# the whole budget and the loosest tolerance that still serves.
PRECISE_STEPS = 20_000
LOOSEST_TOLERANCE_PER_PRECISION = 0.1


@dataclass(frozen=True)
class Transect:
    model: Model
    solver: Solver
    fixed: Mapping[str, float]
    along: str
    others: tuple[str, ...]
    low: float
    high: float
    smallest: float | None
    """The least positive value of a logarithmic axis, and None on a linear one."""
    precision: float
    unit: np.ndarray
    """A typical size of each variable."""

    @classmethod
    def of(cls, cube: xr.Dataset, along: str, precision: float = PRECISION) -> Self:
        spec, values = cubes.spec_of(cube), cube[along].to_numpy().astype(float)
        middle = {dim: [cube.sizes[dim] // 2] for dim in dims_of(cube) if dim != along}
        runtime.prepare()
        return cls(
            model=replace(spec.model, totals=()),
            solver=spec.solver,
            fixed=spec.fixed,
            along=along,
            others=tuple(name for name in spec.axes if name != along),
            low=float(values.min()),
            high=float(values.max()),
            smallest=None if spacing(values) == "linear" else float(values[values > 0].min()),
            precision=precision,
            unit=sizes_in(cube.isel(middle), spec),
        )

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(species.name for species in self.model.species)

    @property
    def signed(self) -> np.ndarray:
        return np.array([species.signed for species in self.model.species])

    @cached_property
    def system(self) -> System:
        return System(self.model)

    @cached_property
    def unforced(self) -> System:
        """Of a forced model, this is right only where the forcing is switched off."""
        return System(autonomous(self.model)) if self.system.kind.seasonal else self.system

    def span(self, at: Any) -> Any:
        """The axis's range. On a log axis, the range of the logarithm where that is finer."""
        if self.smallest is None:
            return np.full(np.shape(at), self.high - self.low)[()]
        logarithmic = np.maximum(at, self.smallest) * np.log(self.high / self.smallest)
        return np.minimum(self.high - self.low, logarithmic)

    def resolution(self, at: Any) -> Any:
        """The error allowed in a boundary near each position."""
        return np.maximum(self.precision * self.span(at), 16 * np.spacing(np.abs(at)))

    def position(self, at: Any) -> Any:
        """Values of the axis as positions from 0 to EXTENT, evenly spread as the axis is drawn."""
        low, high = self._spread(self.low), self._spread(self.high)
        return EXTENT * (self._spread(at) - low) / (high - low)

    def at_position(self, position: Any) -> Any:
        low, high = self._spread(self.low), self._spread(self.high)
        spread = low + (high - low) * position / EXTENT
        return spread if self.smallest is None else self.smallest * np.sinh(spread)

    def _spread(self, at: Any) -> Any:
        return at if self.smallest is None else np.arcsinh(at / self.smallest)

    def values(self, lines: Sequence[Line] | np.ndarray, at: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter and start. A default start follows the parameters that it is made of."""
        columns = np.asarray(lines, dtype=float).reshape(len(at), len(self.others)).T
        swept = dict(zip(self.others, columns, strict=True))
        return complete(self.model, {**self.fixed, **swept, self.along: at})

    @property
    def precise(self) -> Solver:
        """The cube's solver, tightened so that its error does not move a boundary."""
        tolerance = min(self.solver.tolerance, self.precision * TOLERANCE_PER_PRECISION)
        return replace(self.solver, tolerance=tolerance)

    def sample(
        self, lines: Sequence[Line], positions: Sequence[Sequence[float]], solver: Solver
    ) -> list[list[Sample]]:
        """The samples at some positions on each line, in one batch."""
        flat = list(itertools.chain.from_iterable(positions))
        if not flat:
            return [[] for _ in lines]
        repeated = [line for line, some in zip(lines, positions, strict=True) for _ in some]
        cells = kernels.classify(self.model, self.values(repeated, np.array(flat)), solver)
        samples = iter(samples_from(cells, flat, self.model))
        return [list(itertools.islice(samples, len(some))) for some in positions]

    def sample_precisely(
        self, lines: Sequence[Line], positions: Sequence[Sequence[float]]
    ) -> list[list[Sample]]:
        """Samples whose labels the solver's error cannot move by more than the precision."""
        brief = replace(self.precise, max_steps=min(PRECISE_STEPS, self.solver.max_steps))
        loosest = min(self.solver.tolerance, self.precision * LOOSEST_TOLERANCE_PER_PRECISION)
        first = self.sample(lines, positions, brief)
        slow = [[sample.at for sample in some if not sample.decided] for some in first]
        second = self.sample(lines, slow, replace(self.solver, tolerance=loosest))
        again = itertools.chain.from_iterable(second)
        return [[sample if sample.decided else next(again) for sample in some] for some in first]


def sizes_in(cells: xr.Dataset, spec: Spec) -> np.ndarray:
    """A typical size of each variable among a few cells, whose spec is that of their whole cube."""
    species = spec.model.species
    require(cells, *(names := [f"{one.name}_{end}" for end in ("min", "max") for one in species]))
    with reading():
        reached = np.array([cells[name].to_numpy().ravel() for name in names])
    middles = {name: np.median(values) for name, values in spec.axes.items()}
    usual = complete(spec.model, spec.fixed | middles)
    starts = np.array([[usual[f"{one.name}_0"] for one in species]])
    signed = np.array([one.signed for one in species])
    return typical_sizes(reached.T.reshape(-1, len(species)), starts, signed)
