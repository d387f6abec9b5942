"""Swings that grow without limit, as those of Nicholson and Bailey's model do.

Their troughs deepen far faster than their peaks rise, so the orbit cannot be followed to the
ceiling. It is unbounded if the swings were growing ever faster when it had to be left, and nothing
but an enemy limits the populations. This is fooled if the enemy alone would tame larger swings.
"""

import copy

import numpy as np

from .equations import LOG_OF_ZERO
from .integration import OUT_OF_TIME, ReferenceOrbit, Unbounded, Unsettled
from .windows import without_absences

_DEEP = 1e4
"""Some population must have fallen this far below its peak, in logarithms."""
_SWING = 2.0
"""A swing is a fall by this much in logarithms, after a rise by as much."""
_LAST_PEAKS = 4
"""Growth is judged on this many peaks, or on one fewer if there are no more."""
_RELEASE_STEPS = 30_000
"""Populations that are freed of an enemy are followed for about this many steps."""
_RELEASE_WINDOWS = 40
"""Populations that are freed of an enemy are followed over at most this many doubling windows."""


def grow_without_limit(start: ReferenceOrbit, states: np.ndarray) -> bool:
    """`states` are all the samples of the orbit that began as `start`."""
    # A zero from which a population never returned is the end of its last swing.
    returns = np.maximum.accumulate(states[::-1])[::-1] > LOG_OF_ZERO / 2
    logs = np.where(returns, without_absences(states), LOG_OF_ZERO)[:, start.logged]
    deep = (np.maximum.accumulate(logs) - logs).max(initial=0) > _DEEP
    if not (deep and any(map(_peaks_accelerate, logs.T))):
        return False
    return any(_escapes_without(start, i) for i in np.flatnonzero(start.logged).tolist())


def _peaks_accelerate(logs: np.ndarray) -> bool:
    """Whether each of the last peaks passes the one before by more than that one did."""
    peaks, extreme, rising = [], logs[0], True
    for value in logs.tolist():
        if (value > extreme) == rising:
            extreme = value
        elif abs(value - extreme) > _SWING:
            peaks += [extreme] * rising
            extreme, rising = value, not rising
    if len(peaks) < _LAST_PEAKS - 1:
        return False
    gains = np.diff(np.exp(np.array(peaks[-_LAST_PEAKS:]) - max(peaks)))
    return bool(gains[0] > 0 and (np.diff(gains) > 0).all())


def _escapes_without(start: ReferenceOrbit, enemy: int) -> bool:
    orbit = copy.copy(start)
    orbit.cull(enemy)
    try:
        for doublings in range(_RELEASE_WINDOWS):
            orbit.advance(orbit.first_span * 2.0**doublings)
            if orbit.steps > _RELEASE_STEPS or orbit.absent[orbit.logged].all():
                break
    except Unbounded:
        return True
    except Unsettled as reason:
        if str(reason) == OUT_OF_TIME:
            raise
    return False
