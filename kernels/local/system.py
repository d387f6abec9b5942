"""A model's equations and their exact derivatives, in coordinates that have no units.

A population that is present has the coordinate z = log(x / unit), so that a deep trough keeps its
precision. A signed variable has z = x / unit, and so has an absent population, which lets the
Jacobian show whether it could invade. Arrays have a row for each point.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME, Expression, names
from ...schemas.models.model import Model
from ..compile.config import kernel_config
from ..compile.hints import barrier
from ..compile.plain import jit
from ..vector_field.field import undelayed
from ..vector_field.formulas import compute
from ..vector_field.per_capita import per_capita

TRACE = 1e-100
"""The coordinate of an absent population. At exactly 0, a root or a ratio has no derivative."""
DEEPEST = -650.0
"""Rates are evaluated at no smaller a logarithm, which would underflow."""
LANES = 64
DIRECTIONS = 3
"""Of differentiation among the parameters: enough for a period and two axes."""


@dataclass(frozen=True)
class System:
    species: tuple[str, ...]
    signed: tuple[bool, ...]
    equations: tuple[Expression, ...]
    """A delayed value is replaced by the present one, which leaves the equilibria in place."""
    per_capita: tuple[Expression, ...]
    parameters: tuple[str, ...]
    discrete: bool
    forcing_period: Expression | None

    @property
    def stroboscopic(self) -> bool:
        """Whether periods are whole numbers of iterates or of forcing periods."""
        return self.discrete or self.forcing_period is not None

    def return_time(self, values: Mapping[str, Any]) -> np.ndarray:
        """The forcing period, or else 1."""
        return evaluate(self.forcing_period, values) if self.forcing_period else np.array(1.0)

    def table(self, values: Mapping[str, np.ndarray], duration: np.ndarray) -> np.ndarray:
        """The parameters of each point, and in the last column the time to integrate for."""
        return np.stack(np.broadcast_arrays(*(values[n] for n in self.parameters), duration), -1)


@cache
def system_of(model: Model) -> System:
    species = tuple(one.name for one in model.species)
    signed = tuple(one.signed for one in model.species)
    equations = tuple(one.equation for one in undelayed(model).species)
    rates = tuple(
        equation if one.signed else per_capita(equation, one.name)
        for equation, one in zip(equations, model.species, strict=True)
    )
    used = frozenset().union(*map(names, equations)) - set(species)
    if model.forcing_period is not None:
        used -= {TIME}
    parameters = tuple(sorted(used))
    return System(
        species, signed, equations, rates, parameters, model.discrete, model.forcing_period
    )


class Frame(NamedTuple):
    """The coordinates on one face of the state space."""

    present: Any
    """Whether each variable is signed, or a population above zero."""
    logged: Any
    unit: Any

    @classmethod
    def of(cls, system: System, present: Any, unit: np.ndarray) -> "Frame":
        signed, present = np.array(system.signed), np.asarray(present, dtype=bool)
        return cls(present | signed, present & ~signed, np.asarray(unit, dtype=float))

    def coordinates(self, densities: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            scaled = densities / self.unit
            return np.where(self.logged, np.log(scaled), np.where(self.present, scaled, TRACE))

    def densities(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.unit * np.where(self.logged, np.exp(z), np.where(self.present, z, 0))


class Linearised(NamedTuple):
    value: Any
    by_state: Any
    by_direction: Any
    """The derivative along each of the given directions among the parameters, a column each."""
    low: Any
    high: Any
    """The extremes of each coordinate on the way."""


def right_side(system: System, frame: Frame, z: Array, table: Array, t: Any) -> Array:
    """The rate of change of the coordinates, or for a map their next values.

    Here the variables and parameters run down the first axis, so that the points are vectorised.
    """
    x = barrier(frame.unit * jnp.where(frame.logged, jnp.exp(jnp.maximum(z, DEEPEST)), z))
    values = dict(zip((*system.species, *system.parameters), (*x, *table), strict=False))
    found = compute([*system.equations, *system.per_capita], {TIME: t} | values)
    rates = []
    for i, (whole, rate) in enumerate(zip(found[: len(z)], found[len(z) :], strict=True)):
        logarithmic = z[i] + jnp.log(rate) if system.discrete else rate
        rates.append(jnp.where(frame.logged[i], logarithmic, whole / frame.unit[i]))
    return jnp.stack(jnp.broadcast_arrays(*rates, z[0])[:-1])


def linearise(
    system: System,
    frame: Frame,
    z: np.ndarray,
    table: np.ndarray,
    directions: np.ndarray | None = None,
) -> Linearised:
    """A flow's right side at time 0, or a map iterated as often as the table says."""
    if directions is None:
        directions = np.zeros((len(z), DIRECTIONS, table.shape[1]))
    return Linearised(*in_lanes(_linearise, system, LANES, frame, z, table, directions))


def _linearise(system: System, *rows: Any) -> Any:
    return jax.vmap(partial(_linearise_one, system))(*rows)


def _linearise_one(system: System, frame: Frame, z: Array, table: Array, directions: Array) -> Any:
    def moved(start: Array, shift: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        shifted = table + shift @ directions

        def iterate(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            point, low, high = state
            after = right_side(system, frame, point, shifted, 0.0)
            return after, jnp.minimum(low, point), jnp.maximum(high, point)

        state = (start, start, start)
        if system.discrete:
            state = lax.fori_loop(0, table[-1].astype(jnp.int32), iterate, state)
        else:
            state = iterate(start, state)
        return state[0], state

    derivatives, (value, low, high) = jax.jacfwd(moved, (0, 1), has_aux=True)(
        z, jnp.zeros(len(directions))
    )
    return value, *derivatives, low, high


def in_lanes(
    function: Callable[..., Any], system: System, lanes: int, frame: Frame, *rows: np.ndarray
) -> list[np.ndarray]:
    """`function` of all the rows. They go in batches of one width, so that it is compiled once."""
    count = len(rows[0])
    columns = [*(np.broadcast_to(part, rows[0].shape) for part in frame), *rows]
    padded = np.minimum(np.arange(max(count + -count % lanes, lanes)), count - 1)
    columns = [c[padded] if count else np.zeros((lanes, *c.shape[1:]), c.dtype) for c in columns]
    parts = []
    with kernel_config():
        for first in range(0, len(padded), lanes):
            batch = [column[first : first + lanes] for column in columns]
            found = jit(function)(system, Frame(*batch[:3]), *batch[3:])
            parts.append([np.asarray(part) for part in found])
    return [np.concatenate(part)[:count] for part in zip(*parts, strict=True)]
