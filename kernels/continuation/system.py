"""The kernel's own field and stepper, asked about a few points at a time.

States are the kernel's, and arrays have a row for each point.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ...schemas.expressions.tree import call
from ...schemas.models.model import Model
from ...schemas.solver import Solver
from ..compile.config import kernel_config
from ..compile.devices import CPU
from ..compile.plain import jit
from ..ensemble import plans
from ..ensemble.cell_queue import CellQueue
from ..ensemble.cells import settings_of
from ..floquet.shooting import Aim, shoot
from ..kinds import Kind, kind_of, timed
from ..result import rows_of
from ..stability.linear import jacobian
from ..state import Checkpoint
from ..vector_field.field import Field, field_of
from ..vector_field.filippov import Mode, Place

TOLERANCE = 1e-10
"""Of a shot. Its multipliers then have about eight digits."""
MOST_STEPS = 60_000
"""A shot that takes more has failed."""
_LANES = 64
"""The field is evaluated in batches of one width, so that it is compiled once."""
_TRACE = 1e-40
"""An absent population is given this share of the largest density, so that it has a logarithm."""


class Thresholds(NamedTuple):
    """With a column for each surface."""

    distances: np.ndarray
    """Relative, and negative below the surface."""
    holding: np.ndarray
    """Whether the rates on both sides push towards it."""
    pull: np.ndarray
    """One for each point: the rate at which `System.linearise` draws it to the nearest."""

    @property
    def sliding(self) -> np.ndarray:
        return np.any(self.holding & (np.abs(self.distances) < 1e-7), axis=1)


class Passage(NamedTuple):
    """What a shot has found. It is NaN where the shot failed."""

    time: np.ndarray
    end: np.ndarray
    rates: np.ndarray
    """At the end."""
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    """Of each density."""
    monodromy: np.ndarray
    """The derivative of the end by the start, with each variable measured in its `scale`."""


class System:
    def __init__(self, model: Model) -> None:
        self.model, self.field = model, field_of(model)
        self.kind = kind_of(self.field)
        self.signed = ~np.array(self.field.logged)
        self.stroboscopic = not self.kind.free_phase
        """Whether periods are whole numbers of iterates or of forcing periods."""
        self._queues: dict[Kind, CellQueue] = {}

    @property
    def can_shoot(self) -> bool:
        """Whether an orbit follows from its present state alone."""
        return not self.kind.has_history

    @cached_property
    def backwards(self) -> "System":
        return System(backwards(self.model))

    def constants(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        """What the field needs to know of the parameters at so many points."""
        columns = {name: np.broadcast_to(value, count) for name, value in values.items()}
        found = np.empty((count, self.field.width))
        for index, constant in enumerate(self.field.constants(columns, checked=False)):
            found[:, index] = constant
        return found

    def lags(self, constants: np.ndarray) -> np.ndarray:
        return np.reshape(self.field.lags(constants.T), (len(self.field.delayed), len(constants))).T

    def linearise(self, slots: np.ndarray, constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and their derivatives by the slots: the state, then what each delay sees.

        Beside a threshold that holds orbits, they are those of a continuous field that slides along
        it. Its roots are the equilibria and the pseudo-equilibria, and one eigenvalue of the latter
        is only the rate at which it is drawn to the surface.
        """
        rates, derivative = self._in_batches(_linearise, slots, constants)
        return rates, derivative

    def thresholds(self, u: np.ndarray, constants: np.ndarray) -> "Thresholds":
        slots = np.hstack([u, u[:, self.field.delayed]])
        return Thresholds(*self._in_batches(_thresholds, slots, constants))

    @np.errstate(all="ignore")
    def density_jacobian(self, densities: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """Of a flow without delays, for the densities themselves, of which some may be 0."""
        trace = _TRACE * np.abs(densities).max(axis=1, keepdims=True, initial=_TRACE)
        sizes = np.where(self.signed, 1.0, np.where(densities > 0, densities, trace))
        rates, derivative = self.linearise(
            np.where(self.signed, densities, np.log(sizes)), constants
        )
        own = (rates * ~self.signed)[:, None] * np.eye(len(self.signed))
        return (derivative + own) * sizes[:, :, None] / sizes[:, None]

    def _in_batches(
        self, function: Callable[..., Any], slots: np.ndarray, constants: np.ndarray
    ) -> list[np.ndarray]:
        count, table = len(slots), np.hstack([slots, constants]).T
        table = np.pad(table, [(0, 0), (0, -count % _LANES or _LANES * (count == 0))])
        with kernel_config():
            batches = np.hsplit(table, table.shape[1] // _LANES)
            found = [jit(function)(self.field, batch) for batch in batches]
        parts = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        return [np.moveaxis(part, -1, 0)[:count] for part in parts]

    def shoot(
        self,
        u: np.ndarray,
        scale: np.ndarray,
        constants: np.ndarray,
        length: np.ndarray,
        tolerance: float = TOLERANCE,
    ) -> Passage:
        """Each orbit for a `length` of time, or for so many iterates or forcing periods."""
        if self.stroboscopic:
            return self._shoot(self.kind, u, scale, constants, tolerance, returns=length)
        return self._shoot(timed(self.kind), u, scale, constants, tolerance, t=-length)

    def next_return(
        self,
        u: np.ndarray,
        scale: np.ndarray,
        constants: np.ndarray,
        variable: np.ndarray,
        time_limit: np.ndarray,
        tolerance: float,
    ) -> Passage:
        """Each orbit to the next peak of its `variable`, or for one iterate or forcing period."""
        section = {"variable": variable, "time_limit": time_limit}
        return self._shoot(self.kind, u, scale, constants, tolerance, **section)

    def _shoot(
        self,
        kind: Kind,
        u: np.ndarray,
        scale: np.ndarray,
        constants: np.ndarray,
        tolerance: float,
        *,
        returns: Any = 1,
        t: Any = 0,
        variable: Any = 0,
        time_limit: Any = np.inf,
    ) -> Passage:
        (count, n), queue, zero = u.shape, self._queue(kind), np.zeros(len(u))
        unit, tolerances = np.broadcast_to(scale, u.shape).T, zero + tolerance
        start = Checkpoint(u.T, unit, zero + t, zero, tolerances, zero + variable, zero)
        aim = Aim(zero + returns, zero, zero + time_limit, tolerances)

        def follow(places: np.ndarray, start: Checkpoint, aim: Aim) -> np.ndarray:
            rows = [*rows_of(start), *aim, *constants[places].T]
            return queue.run_through(np.arange(len(places)), rows, {})

        with kernel_config(), np.errstate(all="ignore"):
            shot = shoot(follow, np.arange(count), start, aim, queue.plan.tangents)
            monodromy = shot.monodromy.reshape(n, n, count).T / unit.T[:, :, None]
            mean = shot.area / shot.time
        passage = Passage(
            shot.time, shot.end.T, shot.rates.T, shot.low.T, shot.high.T, mean.T, monodromy
        )
        for part in passage:
            part[~(shot.arrived > 0)] = np.nan
        return passage

    def _queue(self, kind: Kind) -> CellQueue:
        """With the model's own kind, its kernel is the one that confirms a sweep's cycles."""
        if kind not in self._queues:
            solver = Solver(max_steps=MOST_STEPS)
            first = replace(plans.first_plan(self.model, solver), kind=kind, planar=False)
            plan, settings = plans.for_confirmation(first, "cpu"), settings_of(self.field, solver)
            with kernel_config():
                self._queues[kind] = CellQueue(plan, settings, CPU)
        return self._queues[kind]


def backwards(model: Model) -> Model:
    """A flow with time reversed."""
    species = (replace(one, equation=call("neg", one.equation)) for one in model.species)
    return replace(model, species=tuple(species))


def _place(field: Field, table: Array) -> Place:
    n, slots = field.n, field.n + len(field.delayed)
    return Place(field, list(table[slots:]), table[:n], list(table[n:slots]), 0.0)


def _linearise(field: Field, table: Array) -> tuple[Array, Array]:
    place, n = _place(field, table), field.n
    constants = place.constants
    if field.surfaces:
        unit = field.units(place.u)
        constants = Mode(place.nearest(unit)[0], place.pace(unit)).after(constants)
    return jacobian(
        lambda rows: field.growth(constants, rows[:n], rows[n:]), table[: n + len(place.lagged)]
    )


def _thresholds(field: Field, table: Array) -> tuple[Array, ...]:
    place = _place(field, table)
    levels, unit = place.levels, field.units(place.u)
    up, down = place.speeds_beside(1.0 * (levels > 0))
    return levels / place.steepness(unit), (up > 0) & (down < 0), place.pace(unit)
