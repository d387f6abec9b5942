"""Points on a line through the cube, and the intervals between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.continuation.bifurcations import Bifurcation
from ...schemas.models.model import Model
from ...schemas.regimes import Motion, Regime
from ..basins.grouping import motion_of
from ..selection.quantities import NO_VERDICT

Line = tuple[float, ...]
"""The values of the swept names other than the one that is searched."""


class Label(NamedTuple):
    """What must differ for there to be a boundary."""

    regime: Regime
    survivors: tuple[bool, ...]


@dataclass(frozen=True, slots=True)
class Sample:
    """The fate of the orbit at one position. The arrays have an entry for each species."""

    at: float
    label: Label
    least: np.ndarray
    mean: np.ndarray
    most: np.ndarray
    motion: Motion

    @property
    def decided(self) -> bool:
        return self.label.regime not in NO_VERDICT

    @property
    def at_rest(self) -> bool:
        return self.motion is Motion.steady or self.label.regime is Regime.collapse


@dataclass(frozen=True, slots=True)
class Bracket:
    """Two decided samples with different labels, and no decided sample between them."""

    line: Line
    below: Sample
    above: Sample
    undecided: tuple[float, ...] = ()
    """The positions between them that were tried and gave no verdict."""
    nonlocal_: bool = False
    """Whether a local event inside was examined and could not be tied to the change."""

    @property
    def width(self) -> float:
        return self.above.at - self.below.at

    def holds(self, position: float) -> bool:
        return self.below.at < position < self.above.at


@dataclass(frozen=True, slots=True)
class Boundary:
    line: Line
    at: float
    below: Label
    above: Label
    kind: Bifurcation
    uncertainty: float
    criticality: str = ""
    branch: tuple[bool, ...] = ()
    """The species that are present in the state that bifurcates, if that state was followed."""
    period: float = math.nan
    stable: bool = True
    """Whether it befalls an attractor, as every change of regime does."""
    frequency: float = math.nan


def samples_from(
    cells: Mapping[str, np.ndarray], positions: Sequence[float], model: Model
) -> list[Sample]:
    """One sample for each entry of the flat arrays in `cells`."""

    def stacked(part: str) -> np.ndarray:
        return np.stack([cells[f"{one.name}_{part}"] for one in model.species], axis=-1)

    # A signed variable is never lost by itself, so it must not tell two labels apart.
    lasting = ~np.isin(cells["regime"], (Regime.collapse, Regime.unbounded, *NO_VERDICT))
    signed = [one.signed for one in model.species]
    survivors = map(tuple, np.where(signed, lasting[:, None], stacked("survives") != 0).tolist())
    labels = map(Label, map(Regime, cells["regime"].tolist()), survivors)
    extremes = stacked("min"), stacked("mean"), stacked("max")
    motions = map(Motion, motion_of(model, cells).tolist())
    return list(map(Sample, positions, labels, *extremes, motions))
