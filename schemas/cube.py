"""The variables of a cube."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from .models.model import Model
from .regimes import Motion, Reason, Regime

FORMAT_VERSION = 2
ADDED_IN_FORMAT_2 = ("motion", "period_count", "multiplier_real", "multiplier_imag")
TURING_RATE, TURING_WAVENUMBER = "turing_rate", "turing_wavenumber"


@dataclass(frozen=True)
class Variable:
    dtype: str
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def fill(self) -> float:
        """What a pending cell holds."""
        return math.nan if np.dtype(self.dtype).kind == "f" else 0


def variables(model: Model) -> dict[str, Variable]:
    """Every variable that a sweep of this model yields, in the order in which they are shown."""
    time = model.time_units or "time"
    layout = {"regime": _flags("long-run regime", Regime)}
    layout["motion"] = _flags("what the survivors do", Motion)
    for species in model.species:
        label, units = species.long_name or species.name, species.units or "1"
        for suffix, what in [("min", "minimum"), ("max", "maximum"), ("mean", "time mean")]:
            layout[f"{species.name}_{suffix}"] = _real(f"{label}, {what} on the attractor", units)
        layout[f"{species.name}_survives"] = Variable(
            "int8", {"long_name": f"{label} is known to persist", "units": "1"}
        )
    layout["period"] = _real("period of the oscillation", time)
    layout["period_count"] = _period_count(model)
    for total in model.totals:
        label, units = total.long_name or total.name, f"{total.units or 1}/{time}"
        layout[f"{total.name}_rate"] = _real(f"{label}, long-run rate", units)
    if model.diffusion:
        layout[TURING_RATE] = _real("largest growth rate of a spatial perturbation", f"1/{time}")
        layout[TURING_WAVENUMBER] = _real("wavenumber of that perturbation", "1/length")
    for output in model.outputs:
        layout[output.name] = _real(output.long_name or output.name, output.units or "1")
    return layout | {
        "reason": _flags("evidence for the regime", Reason),
        "decided_at": _real("model time integrated before the verdict", time),
        "steps": Variable("int32", {"long_name": "solver steps before the verdict", "units": "1"}),
        "eigenvalue_real": _real("leading eigenvalue, real part", f"1/{time}"),
        "eigenvalue_imag": _real("leading eigenvalue, imaginary part", f"1/{time}"),
        "multiplier": _real("leading Floquet multiplier, modulus", "1"),
        "multiplier_real": _real("leading Floquet multiplier, real part", "1"),
        "multiplier_imag": _real("leading Floquet multiplier, imaginary part", "1"),
        "invasion_rate": _real("largest growth rate of a lost species when rare", f"1/{time}"),
        "lyapunov_exponent": _real("largest Lyapunov exponent", f"1/{time}"),
    }


def _period_count(model: Model) -> Variable:
    """It is 0 where the motion is not periodic."""
    if model.discrete or model.forcing_period is not None:
        counted = "iterates" if model.discrete else "forcing periods"
        return Variable("int32", {"long_name": f"{counted} in one period", "units": "1"})
    order = [species.name for species in reversed(model.species)]
    attrs = {
        "long_name": f"peaks of {order[0]} in one period",
        "units": "1",
        "species": " ".join(order),
        "comment": "The peaks are those of the first of `species` that survives and oscillates.",
    }
    return Variable("int32", attrs)


def _real(long_name: str, units: str) -> Variable:
    return Variable("float64", {"long_name": long_name, "units": units})


def _flags(long_name: str, codes: type[IntEnum]) -> Variable:
    return Variable(
        "int8",
        {
            "long_name": long_name,
            "flag_values": [int(code) for code in codes],
            "flag_meanings": " ".join(code.name for code in codes),
        },
    )
