"""The logarithms that stand for a density of zero. No step can move one, and its size tells why."""

from typing import Any

import numpy as np

ABSENT = -1e300
"""It started at zero."""
DECLINED = -2e300
"""Its invasion rate is negative."""
DECLINED_ALGEBRAICALLY = -3e300
EXHAUSTED = -4e300
"""It reached zero in finite time."""
BELOW_THRESHOLD = -5e300
NEGATIVE = -6e300
"""The equations took it below zero."""

VANISHED = 1000.0
"""Lowering a logarithm by this much stands for the limit in which that population vanishes."""


def gone(u: Any) -> Any:
    return u < ABSENT / 2


def coordinate(density: np.ndarray, logged: Any) -> np.ndarray:
    """A density as the kernel holds it."""
    with np.errstate(all="ignore"):
        return np.where(logged, np.where(density == 0, ABSENT, np.log(density)), density)


def densities(u: np.ndarray, logged: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.exp(u) if logged.all() else np.where(logged, np.exp(u), u)
