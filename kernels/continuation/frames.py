"""Coordinates that have no units, on one face of the state space.

A population that is present has the coordinate z = log(x / unit), so that a deep trough keeps its
precision. A signed variable has z = x / unit. An absent population has z = 0, which is never read.
Arrays have a row for each point.
"""

from typing import Any, NamedTuple

import numpy as np

from ..vector_field.marks import DECLINED


class Frame(NamedTuple):
    present: np.ndarray
    """Whether each variable is signed, or a population above zero."""
    signed: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, present: Any, signed: np.ndarray, unit: np.ndarray) -> "Frame":
        return cls(np.asarray(present, dtype=bool) | signed, signed, unit)

    @property
    def logged(self) -> np.ndarray:
        return self.present & ~self.signed

    @property
    def scale(self) -> np.ndarray:
        """The change in the kernel's state that is a change of 1 in each coordinate."""
        return np.where(self.signed, self.unit, 1.0)

    @np.errstate(all="ignore")
    def coordinates(self, densities: np.ndarray) -> np.ndarray:
        scaled = densities / self.unit
        return np.where(self.logged, np.log(scaled), np.where(self.signed, scaled, 0.0))

    @np.errstate(all="ignore")
    def densities(self, z: np.ndarray) -> np.ndarray:
        return self.unit * np.where(self.logged, np.exp(z), np.where(self.signed, z, 0.0))

    def state(self, z: np.ndarray, depth: np.ndarray | float = DECLINED) -> np.ndarray:
        """What the kernel holds, with `depth` as the logarithm of each absent population."""
        own = np.where(self.signed, z * self.unit, z + np.log(self.unit))
        return np.where(self.present, own, depth)

    @np.errstate(all="ignore")
    def of_state(self, u: np.ndarray) -> np.ndarray:
        own = np.where(self.signed, u / self.unit, u - np.log(self.unit))
        return np.where(self.present, own, 0.0)


def typical_sizes(reached: np.ndarray, starts: np.ndarray, signed: np.ndarray) -> np.ndarray:
    """A unit for each variable, from rows of densities on attractors, or failing that at starts."""
    largest, started = (np.fmax.reduce(np.abs(rows), initial=0) for rows in (reached, starts))
    # A signed variable that comes to rest at zero is left with the size of its rounding.
    unit = np.where(signed, np.fmax(largest, started), largest)
    usable = (unit > 0) & np.isfinite(unit)
    return np.where(usable, unit, np.where(started > 0, started, 1))
