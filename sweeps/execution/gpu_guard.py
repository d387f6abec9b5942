"""Checks a GPU's results against the CPU's, and stops using a kernel or a GPU that fails.

A model's first batch is checked on a sample of its cells, and a later one if it has a kind of
verdict that no sample has had. On a mismatch or an error, the batch is computed again with the
plain kernel, which is checked in the same way, and failing that on the CPU. Only that model is
affected: any other begins with its fused kernel again.
"""

import threading
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import kernels
from ...kernels.compile.building import fusion_wanted
from ...kernels.compile.devices import CPU, Device
from ...kernels.compile.notices import notify, summary
from ...schemas.errors import RefugiaError
from ...schemas.expressions.evaluation import complete
from ...schemas.models.model import Model
from ...schemas.regimes import Motion, Regime
from ...schemas.solver import Solver

Columns = dict[str, np.ndarray]

_SPREAD_CELLS, _CELLS_A_REASON = 128, 16
_VALUE_TOLERANCE = 0.02
"""Relative. Devices take different steps, so their cycles agree only to the solver's error."""
_PERTURBATIONS = (1e-9, -1e-7, 1e-5, -1e-5)
"""A cell whose fate on the CPU changes with so small a change of start may differ by rounding."""
_UNDECIDED_SHARE = 0.1
"""Of a sample, the share that may be decided on one device only, as near the end of the budget."""


class MismatchError(Exception):
    """A device's results are not the CPU's."""


class Guard:
    """Its `classify` is `kernels.classify` on a device. On a CPU it adds nothing."""

    def __init__(self, device: Device) -> None:
        self._first = device
        self._fallbacks: dict[Model, Device] = {}
        self._checked: dict[tuple[Model, str, Device], set[int]] = {}
        """The reasons that samples have had so far."""
        self._lock = threading.Lock()

    def device_for(self, model: Model) -> Device:
        device = self._fallbacks.get(model, self._first)
        return device if device == CPU else device._replace(fused=fusion_wanted(device))

    def classify(
        self, model: Model, values: Mapping[str, ArrayLike], solver: Solver, **options: Any
    ) -> Columns:
        run = partial(kernels.classify, model, solver=solver, **options)
        while (device := self.device_for(model)) != CPU:
            try:
                found = run(values, device=device)
                with self._lock:
                    # Another thread may have found fault with the kernel in the meantime.
                    if device == self.device_for(model):
                        reasons = self._checked.setdefault((model, repr(solver), device), set())
                        _check(model, values, found, reasons, run)
                        return found
            except RefugiaError:
                raise
            except Exception as error:
                self._fall_back(model, device, summary(error))
        return run(values)

    def _fall_back(self, model: Model, device: Device, reason: str) -> None:
        with self._lock:
            if device != self.device_for(model):
                return
            self._fallbacks[model] = device._replace(fused=False) if device.fused else CPU
        failed, instead = (
            ("fused", "the slower plain kernel") if device.fused else ("plain", "the CPU")
        )
        notify(
            f"The {failed} kernel of {model.name} failed on the GPU ({reason}), so {instead} is "
            "used for that model from here on. The results that failed were not kept."
        )


guard_of = cache(Guard)


def _check(
    model: Model,
    values: Mapping[str, ArrayLike],
    found: Columns,
    checked: set[int],
    on_cpu: Callable[[Columns], Columns],
) -> None:
    """Raise MismatchError, or add this batch's reasons to those checked."""
    new = set(np.flatnonzero(np.bincount(found["reason"])).tolist()) - checked
    if not new:
        return
    chosen = [_spread(np.flatnonzero(found["reason"] == reason), _CELLS_A_REASON) for reason in new]
    cells = np.unique(
        np.concatenate([*chosen, _spread(np.arange(len(found["reason"])), _SPREAD_CELLS)])
    )
    sample = {name: column.flat[cells] for name, column in complete(model, values).items()}
    ours, theirs = _at(found, cells), on_cpu(sample)

    undecided = [side["regime"] == Regime.undecided for side in (ours, theirs)]
    one_sided = undecided[0] != undecided[1]
    wrong = np.flatnonzero(_differ(model, ours, theirs) & ~one_sided)
    starts = [f"{species.name}_0" for species in model.species]
    for change in _PERTURBATIONS:
        if len(wrong):
            moved = _at(sample, wrong)
            moved |= {name: moved[name] * (1 + change) for name in starts}
            wrong = wrong[~_differ(model, on_cpu(moved), _at(theirs, wrong))]
    excess = one_sided.sum() > _CELLS_A_REASON + _UNDECIDED_SHARE * len(cells)
    if len(wrong) > len(cells) // 100 or excess or one_sided.all():
        count = len(wrong) + one_sided.sum()
        raise MismatchError(f"{count} of {len(cells)} cells differ from the CPU's")
    checked |= new


def _differ(model: Model, a: Columns, b: Columns) -> np.ndarray:
    """In regime, or in the values of an equilibrium or a cycle. Those of chaos never repeat."""
    repeatable = np.isin(a["motion"], [Motion.steady, Motion.periodic])
    names = ["period", *(f"{species.name}_max" for species in model.species)]
    floors = [0.0, *(1e-6 * species.signed for species in model.species)]
    close = [
        np.isclose(a[name], b[name], rtol=_VALUE_TOLERANCE, atol=floor, equal_nan=True)
        for name, floor in zip(names, floors, strict=True)
    ]
    return (a["regime"] != b["regime"]) | (repeatable & ~np.all(close, axis=0))


def _spread(cells: np.ndarray, most: int) -> np.ndarray:
    return np.random.default_rng(0).choice(cells, min(most, len(cells)), replace=False)


def _at(columns: Columns, cells: np.ndarray) -> Columns:
    return {name: column[cells] for name, column in columns.items()}
