"""Every detector, in order of precedence: the first verdict on a cell stands."""

from functools import cache
from typing import Any

from ..state import Plan
from .breakdown import Breakdown
from .delayed_cycle import DelayedCycle
from .equilibrium.detector import Equilibrium
from .finite_time import FiniteTimeLoss
from .inflow import Inflow
from .interface import Detector
from .irregular.chaos import Chaos
from .irregular.heteroclinic import Heteroclinic
from .irregular.torus import Torus
from .irregular.transient import TransientEnd
from .planar.detector import PlanarCycle
from .recurrence import Recurrence
from .scheduler import Scheduler
from .section_choice import SectionChoice
from .stiffness import Stiffness
from .switching import Thresholds
from .unbounded.escape import Escape
from .unbounded.expansion import Expansion
from .unbounded.outbreak import Outbreak

DETECTORS: tuple[Detector[Any], ...] = (
    Escape(),
    Outbreak(),
    Expansion(),
    Inflow(),
    FiniteTimeLoss(),
    Equilibrium(),
    Thresholds(),
    PlanarCycle(),
    Heteroclinic(),
    Recurrence(),
    DelayedCycle(),
    Torus(),
    Chaos(),
    TransientEnd(),
    Stiffness(),
    Breakdown(),
    Scheduler(),
    SectionChoice(),
)
_OF_OTHER_OUTCOMES = Equilibrium, Heteroclinic, Recurrence, DelayedCycle, Torus, SectionChoice
"""These are left out while an orbit seems chaotic. `TransientEnd` hands it back to them."""


@cache
def detectors_for(plan: Plan) -> tuple[Detector[Any], ...]:
    left_out = _OF_OTHER_OUTCOMES if plan.chaotic else ()
    return tuple(d for d in DETECTORS if d.applies(plan) and not isinstance(d, left_out))
