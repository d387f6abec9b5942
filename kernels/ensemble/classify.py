"""The fate of each of many cells."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.cube import variables
from ...schemas.expressions.evaluation import complete, evaluate
from ...schemas.models.model import Model
from ...schemas.regimes import Reason, Regime
from ...schemas.solver import Solver
from ..compile.config import kernel_config
from ..compile.devices import CPU, Device
from ..vector_field.forms import forms
from ..vector_field.marks import NEGATIVE
from .cells import Cells, settings_of
from .derived import total_rates, turing
from .outcomes import outcomes
from .passes import Finished, Passes
from .plans import first_plan

STATE = "state at the verdict"
"""No model can spell this name."""
_DEFAULTS = Solver()


def classify(
    model: Model,
    values: Mapping[str, ArrayLike],
    solver: Solver = _DEFAULTS,
    *,
    device: Device = CPU,
    lanes: int | None = None,
    pause: Callable[[], None] = lambda: None,
    with_state: bool = False,
) -> dict[str, np.ndarray]:
    """The fate of each cell, as the variables of a cube.

    `values` holds parameters and `<species>_0`; the rest keep the model's defaults. `pause`
    is called every second or so, and may raise to end the work. `with_state` adds the entry
    `STATE`: where each orbit was at its verdict, as the kernel holds it, [cells, species].
    """
    columns = _columns(model, values)
    count = len(next(iter(columns.values())))
    found: dict[str, np.ndarray]
    found = {name: np.full(count, v.fill, v.dtype) for name, v in variables(model).items()}
    found["regime"][:], found["reason"][:] = Regime.failed, Reason.invalid_start
    found["decided_at"][:] = 0
    for output in model.outputs:
        found[output.name][:] = evaluate(output.expression, columns)
    if with_state:
        found[STATE] = np.full((count, len(model.species)), np.nan)
    with kernel_config():
        for cells, result, at in finished(model, columns, solver, device, lanes, pause):
            for name, column in outcomes(model, result, at).items():
                found[name][cells] = column
            if with_state:
                found[STATE][cells] = at.u.T
    if model.diffusion:
        found |= turing(model, columns, found)
    if model.totals:
        floors = solver.extinction_threshold
        own = replace(solver, extinction_threshold=floors and (*floors, *[0.0] * len(model.totals)))
        again = partial(classify, solver=own, device=device, lanes=lanes, pause=pause)
        found |= total_rates(model, columns, found, again)
    return found


def negative_variables(
    model: Model, values: Mapping[str, ArrayLike], solver: Solver = _DEFAULTS
) -> list[str]:
    """The populations that the equations take below zero in any of these cells."""
    negative = np.zeros(len(model.species), bool)
    with kernel_config():
        for part in finished(model, _columns(model, values), solver):
            negative |= np.any(part.result.low == NEGATIVE, axis=1)
    return [species.name for species, flag in zip(model.species, negative, strict=True) if flag]


def _columns(model: Model, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    return {name: column.reshape(-1) for name, column in complete(model, values).items()}


def finished(
    model: Model,
    values: Mapping[str, np.ndarray],
    solver: Solver,
    device: Device = CPU,
    lanes: int | None = None,
    pause: Callable[[], None] = lambda: None,
    watch: Callable[[Passes], None] = lambda _: None,
) -> Iterator[Finished]:
    """The results of the valid cells, in any order. `watch` is shown the passes once they end."""
    for form, chosen in forms(model, values):
        whole = len(chosen) == len(next(iter(values.values())))
        part = values if whole else {name: column[chosen] for name, column in values.items()}
        plan = first_plan(form, solver, device.platform, lanes)
        passes = Passes(Cells(plan.field, part, solver), device, pause)
        for found in passes.run(plan, settings_of(plan.field, solver)):
            if form.forcing_period != model.forcing_period:  # It has no forcing periods to count.
                found = found._replace(result=found.result._replace(period_count=0 * found.cells))
            yield found if whole else found._replace(cells=chosen[found.cells])
        watch(passes)
