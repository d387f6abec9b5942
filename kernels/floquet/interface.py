"""What a method of confirming cycles must offer."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ..result import Result
from ..state import Checkpoint, Plan, Settings

if TYPE_CHECKING:
    from ..ensemble.pool import Workload

Follow = Callable[[np.ndarray, Checkpoint, Any], np.ndarray]
"""Has the device follow some of the proposals, and gives a column of numbers for each.

It takes their places among the proposals, which may repeat; their starts; and their aims. An aim
is a named tuple of rows, the first of which is the number of returns."""


class Proposals(NamedTuple):
    result: Result
    """With the extremes and the period that were seen. `period_count` is the lag, in returns."""
    at: Checkpoint
    values: Mapping[str, np.ndarray]
    """The cells' parameters."""


class Confirmed(NamedTuple):
    result: Result
    """With no reason where the proposal was refused."""
    checkpoint: Checkpoint
    """From which a refused orbit goes on. The steps of its shots are counted in."""


class Confirmation(Protocol):
    @property
    def workload(self) -> "Workload":
        """What the device does."""
        ...

    def tangents(self, species: int) -> int:
        """The tangent vectors that a lane carries meanwhile."""
        ...

    def confirm(
        self, plan: Plan, settings: Settings, proposals: Proposals, follow: Follow
    ) -> Confirmed:
        """What the host does. The plan is the one that made the proposals."""
        ...
