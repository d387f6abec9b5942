"""A population that declines too slowly for the step budget, taken down through its densities.

It is lowered by a factor of e at a time, and must go on falling at each level while the others
adjust. This is fooled by a band of growth that lies wholly between two of those levels.
"""

import copy

import numpy as np

from .integration import ReferenceOrbit
from .motions import time_mean


def hastened(
    orbit: ReferenceOrbit, declining: np.ndarray, levels: int, span: float
) -> ReferenceOrbit | None:
    """The orbit with these populations lowered so many times, or None if one ceased to fall.

    At each level, the smoothly weighted means over two stretches of length `span` are compared.
    """
    orbit = copy.copy(orbit)
    for _ in range(levels):
        mesh = orbit.mesh()
        orbit = orbit.displaced(mesh, np.tile(-1.0 * declining, (len(mesh), 1)))
        windows = [orbit.advance(span) for _ in range(2)]
        early, late = (time_mean(window, window.states, smooth=True) for window in windows)
        if not (late < early)[declining].all():
            return None
    return orbit
