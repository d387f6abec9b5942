"""The last check on every result: no verdict is stored that its own values contradict."""

from collections.abc import Mapping

import numpy as np

from ...schemas.models.model import Model
from ...schemas.regimes import Motion, Reason, Regime

_ROUNDING = 1e-6
"""An attracting orbit has multiplier <= 1 + 1e-6. A neutral one is within 1e-7 of 1."""
_MOST_STRETCH = 10.0
"""On a torus, exponent * the time of the verdict < 10. The detector allows a growth of 1.5 over
its last window, which is a good part of that time."""


def contradictions(model: Model, cells: Mapping[str, np.ndarray]) -> np.ndarray:
    """The cells at fault. A value that is NaN is not known, and contradicts nothing."""
    motion, period, exponent = cells["motion"], cells["period"], cells["lyapunov_exponent"]
    wrong = (cells["regime"] == Regime.collapse) & ((period > 0) | (cells["period_count"] > 0))
    wrong |= (motion == Motion.periodic) & ~(period > 0)
    wrong |= (motion != Motion.none) & (cells["multiplier"] > 1 + _ROUNDING)
    wrong |= (cells["reason"] == Reason.stable_equilibrium) & (cells["eigenvalue_real"] > 0)
    wrong |= (motion == Motion.quasiperiodic) & (exponent * cells["decided_at"] > _MOST_STRETCH)
    wrong |= (motion == Motion.chaotic) & (exponent <= 0)
    for species in model.species:
        low, high, survives = (cells[f"{species.name}_{x}"] for x in ("min", "max", "survives"))
        wrong |= survives & ~((low <= high) & ((high > 0) | species.signed))
    return wrong
