"""A flow integrated for a given time, with the derivative of where it ends.

The derivative is a central difference between orbits that share their steps. Unlike the
variational equation, that stays right where the equations jump at a threshold of density.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.integrate import RK45

from ..compile.hints import barrier
from .system import TRACE, Frame, Linearised, System, in_lanes, linearise, right_side

SHOOTING_TOLERANCE = 1e-9
SHOOTING_STEPS = 40_000
DIFFERENCE = 1e-5
INVADER = 1e-50
"""The coordinate at which an absent population is introduced: far above TRACE, yet linear."""
STEPS_A_SEASON = 64
"""At least, so that a season as short as a hundredth of the forcing period is not stepped over."""
ORBIT_TOLERANCE = 1e-8
ORBIT_STEPS = 400_000
SAMPLING_STEPS = 24_000
"""For an unforced orbit that need only come near its attractor, or show a part of it."""
ORBIT_LANES = 64
STEPS_A_CALL = 256


class Stepping(NamedTuple):
    done: Any
    """The share of the duration that has passed; NaN once the solver has failed."""
    length: Any
    z: Any
    slope: Any


def _step(
    slope: Callable[[Array, Array], Array],
    allowed: Callable[[Array], Array],
    longest: Array,
    last: Stepping,
) -> Stepping:
    """One attempt by Dormand and Prince's pair of orders 5 and 4. Time runs from 0 to 1.

    `z` has a column for each orbit. They share their steps if `done` is a scalar.
    """
    h, stages = jnp.minimum(jnp.minimum(last.length, longest), 1 - last.done), [last.slope]

    def combined(weights: np.ndarray) -> Array:
        return h * sum(float(w) * stage for w, stage in zip(weights, stages, strict=False) if w)

    h, z = barrier(h), last.z
    for node, weights in [*zip(RK45.C[1:], RK45.A[1:], strict=True), (1.0, RK45.B)]:
        z = last.z + combined(weights)
        stages.append(barrier(slope(last.done + node * h, z)))
    error = jnp.max(jnp.abs(combined(RK45.E)) / allowed(last.z), axis=0)
    error = barrier(error if last.done.ndim else error.max())
    length = h * jnp.where(jnp.isfinite(error), jnp.clip(0.9 * error**-0.2, 0.2, 5), 0.2)
    done = jnp.where(h == 1 - last.done, 1.0, last.done + h)
    after = jax.tree.map(
        lambda new, old: jnp.where(error <= 1, new, old),
        Stepping(done, length, z, stages[-1]),
        last,
    )
    failed = (length < 1e-18) & (after.done < 1)
    return after._replace(length=length, done=jnp.where(failed, jnp.nan, after.done))


def _longest(system: System, seasons: np.ndarray) -> np.ndarray:
    return 1 / (STEPS_A_SEASON * seasons) if system.forcing_period else np.ones_like(seasons)


def shoot(
    system: System,
    frame: Frame,
    z: np.ndarray,
    table: np.ndarray,
    directions: np.ndarray,
    seasons: int,
    invade: bool,
) -> Linearised:
    """Where each point is after the table's duration, which is so many forcing periods if any.

    The columns of absent populations are computed only with `invade`. A failure gives NaN.
    """
    if system.discrete:
        return linearise(system, frame, z, table, directions)
    extra = _longest(system, np.full(len(z), float(seasons))), np.full(len(z), invade)
    return Linearised(*in_lanes(_shoot, system, 1, frame, z, table, directions, *extra))


def _shoot(system: System, *row: Any) -> Any:
    frame, z, table, directions, longest, invade = jax.tree.map(lambda part: part[0], row)
    frame, n, m = Frame(*(part[:, None] for part in frame)), len(z), len(directions)
    # The orbits are the point's own, then one shifted up in each direction, then one shifted down.
    shifts = np.hstack([np.zeros((n + m, 1)), np.eye(n + m), -np.eye(n + m)])
    introduced = (shifts[:n] > 0) & ~frame.present & invade
    absent = jnp.where(introduced, INVADER, TRACE)
    starts = jnp.where(frame.present, z[:, None] + DIFFERENCE * shifts[:n], absent)
    tables = table[:, None] + DIFFERENCE * directions.T @ shifts[n:]
    moving = frame.present | introduced.any(axis=0)

    def slope(done: Array, points: Array) -> Array:
        return jnp.where(moving, _slope(system, frame, tables, done, points), 0)

    def allowed(points: Array) -> Array:
        rare = jnp.max(jnp.where(frame.present, 1e-280, jnp.abs(points)), axis=0)
        return SHOOTING_TOLERANCE * jnp.where(frame.present, _size(frame, points), rare)

    def go_on(state: tuple[Stepping, Array, Array, Array]) -> tuple[Stepping, Array, Array, Array]:
        step, low, high, steps = state
        step = _step(slope, allowed, longest, step)
        return step, jnp.minimum(low, step.z[:, 0]), jnp.maximum(high, step.z[:, 0]), steps + 1

    first = Stepping(jnp.zeros(()), jnp.full((), 1e-3), starts, slope(jnp.zeros(()), starts))
    last, low, high, _ = lax.while_loop(
        lambda state: (state[0].done < 1) & (state[3] < SHOOTING_STEPS),
        go_on,
        (first, z, z, jnp.zeros((), jnp.int32)),
    )
    ends = jnp.where(last.done == 1, last.z, jnp.nan)
    widths = jnp.append(jnp.where(frame.present, 1, INVADER / (2 * DIFFERENCE)), np.ones(m))
    derivative = (ends[:, 1 : 1 + n + m] - ends[:, 1 + n + m :]) / (2 * DIFFERENCE * widths)
    return [part[None] for part in (ends[:, 0], derivative[:, :n], derivative[:, n:], low, high)]


def _slope(system: System, frame: Frame, table: Array, done: Array, z: Array) -> Array:
    return table[-1] * right_side(system, frame, z, table, done * table[-1])


def _size(frame: Frame, z: Array) -> Array:
    """What an error is measured against. In a logarithm it is already relative."""
    return jnp.where(frame.logged, 1, 1 + jnp.abs(z))


def steps(
    system: System,
    frame: Frame,
    z: np.ndarray,
    table: np.ndarray,
    seasons: np.ndarray,
    budget: int = ORBIT_STEPS,
) -> Iterator[tuple[np.ndarray, Stepping]]:
    """A flow's orbits over the table's duration: the rows still going, and their next steps.

    The steps are arrays of [rows, steps], each beginning with the last step of the one before. An
    orbit that has ended repeats its last step, where `done` is 1 unless it failed.
    """
    rows, longest = np.arange(len(z)), _longest(system, seasons)
    state = [z, np.where(np.isfinite(z).all(axis=1), 0, np.nan), np.full(len(z), 1e-6)]
    for _ in range(budget // STEPS_A_CALL):
        if not rows.size:
            return
        own = Frame(*(np.broadcast_to(part, z.shape)[rows] for part in frame))
        run = Stepping(
            *in_lanes(_steps, system, ORBIT_LANES, own, *state, table[rows], longest[rows])
        )
        yield rows, run
        going = run.done[:, -1] < 1
        rows, state = rows[going], [part[going, -1] for part in (run.z, run.done, run.length)]


def _steps(
    system: System, frame: Frame, z: Array, done: Array, length: Array, table: Array, longest: Array
) -> Any:
    frame, z, table = jax.tree.map(jnp.transpose, (frame, z, table))

    def slope(done: Array, point: Array) -> Array:
        return jnp.where(frame.present, _slope(system, frame, table, done, point), 0)

    def go_on(last: Stepping, _: None) -> tuple[Stepping, Stepping]:
        step = _step(slope, lambda point: ORBIT_TOLERANCE * _size(frame, point), longest, last)
        return jax.tree.map(lambda new, old: jnp.where(last.done < 1, new, old), step, last), last

    _, run = lax.scan(go_on, Stepping(done, length, z, slope(done, z)), length=STEPS_A_CALL)
    return [jnp.moveaxis(part, -1, 0) for part in run]


def advance(
    system: System, frame: Frame, z: np.ndarray, values: Mapping[str, np.ndarray], time: np.ndarray
) -> np.ndarray:
    """Each point after a time, rounded up to whole iterates or forcing periods. NaN on failure."""
    returns = np.ones(len(z))
    if system.stroboscopic:
        returns = np.maximum(np.ceil(time / system.return_time(values) - 1e-6), 1)
        time = returns * system.return_time(values)
    table = system.table(values, time)
    if system.discrete:
        return linearise(system, frame, z, table).value
    ends = np.full(z.shape, np.nan)
    budget = ORBIT_STEPS if system.stroboscopic else SAMPLING_STEPS
    for rows, run in steps(system, frame, z, table, returns, budget):
        # An unforced orbit that runs out of steps has at least come nearer to its attractor.
        usable = run.done[:, -1:] >= (1 if system.stroboscopic else 0)
        ends[rows] = np.where(usable, run.z[:, -1], np.nan)
    return ends
