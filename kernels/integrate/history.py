"""The past of each lane: a ring of its latest steps, each with its dense output."""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compile.hints import barrier
from ..rows import largest, total
from ..vector_field.field import Field, Rows
from .dense_output import value

CAPACITY = 8192
"""The steps that a ring holds: a power of two."""
_SPARE = 64
"""The places that are kept free, which is more than the steps of any round."""
_WINDOW = 8
"""The past steps that one new step may look into. With this limit no search is needed."""
_KINKS = 5
"""The start leaves a kink at each multiple of a delay, one order smoother each time."""
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class History(NamedTuple):
    pieces: Array
    """For each step and lane: when it began, 1/h, and five coefficients for each stored row."""
    taken: Array
    """The steps so far. The next one is written at this place, modulo the capacity."""
    cursor: Array
    """For each delay, the step that it looked into last, [delays, lanes]."""
    rescaled: Array
    """The steps so far when the tangent vector was last rescaled."""
    factor: Array
    """The factor of that rescaling. The earlier pieces are multiplied by it as they are read."""


def sources(field: Field, rows: int) -> list[int]:
    """The row of the state that each lagged value comes from, a tangent vector's included."""
    return [first + i for first in range(0, rows, field.n) for i in field.delayed]


def _stored(field: Field, rows: int) -> list[int]:
    return sorted(set(sources(field, rows)))


def piece_width(field: Field, rows: int) -> int:
    return 2 + 5 * len(_stored(field, rows))


def empty(field: Field, rows: int, lanes: int) -> History:
    pieces = jnp.zeros((CAPACITY * lanes, piece_width(field, rows)))
    cursor = jnp.zeros((len(field.delayed), lanes), jnp.int32)
    return History(
        pieces, taken=cursor[0], cursor=cursor, rescaled=cursor[0], factor=jnp.zeros(lanes)
    )


def piece_of(field: Field, t: Array, h: Array, dense: list[Array]) -> list[Array]:
    return [t, 1 / h, *(term[row] for row in _stored(field, len(dense[0])) for term in dense)]


def write(history: History, piece: list[Array]) -> History:
    """Put a step in the next place. It becomes part of the past only when `taken` moves on.

    Any numbers that the piece lacks are zero.
    """
    missing = [jnp.zeros_like(piece[0])] * (history.pieces.shape[-1] - len(piece))
    pieces = history.pieces.at[_place(history.taken)].set(
        jnp.stack(piece + missing, axis=-1), unique_indices=True, **_UNCHECKED
    )
    return history._replace(pieces=pieces)


def read_piece(history: History, step: Array, width: int) -> Array:
    return _read(history, step, np.arange(width, dtype=np.int32)[:, None])


def within_reach(history: History) -> Array:
    """The latest steps that a delay may still look into."""
    return largest(history.taken - history.cursor)


def overrun(history: History) -> Array:
    """Whether a delay is about to reach back past the oldest step that the ring holds."""
    return within_reach(history) > CAPACITY - _SPARE


def window(history: History) -> Array:
    """When each step after a cursor began, [steps, delays, lanes]. Infinite for those to come."""
    steps = history.cursor + np.arange(1, _WINDOW + 1, dtype=np.int32)[:, None, None]
    return barrier(jnp.where(steps < history.taken, _read(history, steps, 0), jnp.inf))


def longest_step(field: Field, constants: Rows, starts: Array, t: Array) -> Array:
    """A step must end at the next kink, and look no further than the window of `starts`."""

    def limit(k: int, lag: Array) -> Array:
        multiple = jnp.floor(t / lag + 1e-9) + 1
        kink = jnp.where(multiple <= _KINKS, multiple * lag - t, jnp.inf)
        # Half of the last piece is kept in reserve, for a lane that stopped short on a peak.
        last, beyond = starts[-2, k], starts[-1, k]
        room = jnp.maximum(last + lag - t, (beyond - last) / 2)
        return jnp.where(room < kink, room, kink)

    return reduce(jnp.minimum, [limit(*delay) for delay in enumerate(field.lags(constants))])


class Past:
    """The lagged values at some moments of a step that begins at `t`.

    A delay shorter than the step looks into the step itself. Its value is then the stage's own,
    less the rise over one delay of the last step's dense output carried forward. That is exact for
    a delay of zero, and `defect` measures it for the error control.
    """

    def __init__(
        self,
        field: Field,
        constants: Rows,
        history: History,
        starts: Array,
        t: Array,
        ahead: Array,
        rows: int,
    ) -> None:
        """`ahead` holds the time from `t` to each moment, [moments, lanes]."""
        self.sources, stored, lags = (
            sources(field, rows),
            _stored(field, rows),
            field.lags(constants),
        )
        self.lags = lags * (rows // field.n)
        self.inside = [(ahead > lag * (1 + 1e-9)) | (lag == 0) for lag in self.lags]
        passed = [starts[:, k, None] <= t + ahead - lag for k, lag in enumerate(lags)]
        steps = [
            history.cursor[k] + total(flags.astype(jnp.int32)) for k, flags in enumerate(passed)
        ]
        steps = barrier(steps)
        self.cursor = jnp.stack([found[-1] for found in steps])
        self.values: list[Array] = []
        for slot, (row, lag) in enumerate(zip(self.sources, self.lags, strict=True)):
            k, first = slot % len(lags), 2 + 5 * stored.index(row)
            parts = np.array([0, 1, *range(first, first + 5)], np.int32)[:, None, None]
            began, per_time, *terms = barrier(_read(history, steps[k], parts))
            if row >= field.n:
                factor = jnp.where(steps[k] < history.rescaled, history.factor, 1.0)
                terms = [factor * term for term in terms]
            now = (t - began + ahead) * per_time
            then, moment = now - lag * per_time, t + ahead - lag
            rise = value([0 * lag, *terms[1:]], now) - value([0 * lag, *terms[1:]], then)
            early = field.before_start(constants, k, moment) if row < field.n else 0.0
            before_start = (moment <= 1e-12 * lag) | (history.taken == 0)
            known = jnp.where(before_start, early, value(terms, then))
            rise = jnp.where(lag > 0, rise, 0.0)
            self.values.append(barrier(jnp.where(self.inside[slot], rise, known)))

    def at(self, moment: Array | int, u: Rows) -> list[Array]:
        return [
            jnp.where(inside[moment], u[row] - values[moment], values[moment])
            for row, inside, values in zip(self.sources, self.inside, self.values, strict=True)
        ]

    def defect(self, slot: int, dense: list[Array], h: Array) -> Array:
        """How far the assumed rise over a delay, at the end of the step, is from the step's own."""
        terms = [0 * h, *dense[1:]]
        rise = value(terms, 1.0) - value(terms, 1 - self.lags[slot] / h)
        return jnp.where(self.inside[slot][-1], jnp.abs(rise - self.values[slot][-1]), 0.0)


def _place(steps: Array) -> Array:
    lanes = steps.shape[-1]
    return (steps & (CAPACITY - 1)) * lanes + jnp.arange(lanes, dtype=jnp.int32)


def _read(history: History, steps: Array, part: np.ndarray | int) -> Array:
    width = history.pieces.shape[-1]
    return history.pieces.reshape(-1).at[_place(steps) * width + part].get(**_UNCHECKED)
