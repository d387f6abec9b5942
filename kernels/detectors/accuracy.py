"""What the detectors of cycles assume about the solver's error, and how close they must come."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..state import Context, Orbit

_SETTLED = 20.0
"""An orbit is on its cycle when its distance < 20 tolerances * its swing. Set by trial."""
_FINEST_PRECISION = 2e-5
"""That share of the swing is at least this. Closer returns cannot always be told from noise."""
_COARSEST_PRECISION = 1e-3
"""It is at most this, which is the accuracy that is promised of a period."""
_NOISE = 0.25
"""The usual error of a return is 0.25 tolerances for each of its steps, as measured."""
_FEWEST_STEPS = 8
"""A return of fewer steps is taken to be as noisy as one of so many."""
ERROR_BOUND = 400.0
"""A change shows attraction only if it is over 400 tolerances, which is what a return may be out by
when one step fools the error estimate. With it, none of 400,000 Lotka-Volterra orbits seemed
attracting."""
STILL = 1e-3
"""Survivors whose swing is under this share of the precision are at an equilibrium."""
TIGHTEST = 1e-13
"""The least tolerance. Below it, rounding is the larger error."""


def precision(tolerance: Any, xp: Any = jnp) -> Any:
    return xp.clip(_SETTLED * tolerance, _FINEST_PRECISION, _COARSEST_PRECISION)


def noise_of(tolerance: Array, steps: Array) -> Array:
    return _NOISE * tolerance * jnp.maximum(steps, _FEWEST_STEPS)


def step_error(context: Context, orbit: Orbit) -> Array | float:
    """The tolerance, or for a map its rounding."""
    return orbit.tolerance if context.kind.continuous else TIGHTEST
