"""One cell's orbit against time, by the same steps that classify it."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from ...schemas.expressions.evaluation import complete
from ...schemas.models.model import Model
from ...schemas.solver import Solver
from ..compile.config import kernel_config
from ..compile.plain import jit
from ..detectors.finite_time import FiniteTimeLoss
from ..detectors.inflow import Inflow
from ..detectors.interface import Detector
from ..detectors.unbounded.escape import Escape
from ..result import from_rows
from ..state import Checkpoint, Context, Plan, Settings
from ..vector_field.forms import forms
from ..vector_field.marks import densities
from .cells import Cells, settings_of
from .driver import Lane, examine, new_lane, one_round
from .plans import first_plan

_STEPS_A_CALL = 1024
_FEWEST_POINTS = 1000
_TOLERANCE = 1e-9
"""Tighter than a sweep's, so that straight lines between the steps draw a smooth curve."""
_BUDGETS = 8
"""That tolerance takes several times the steps, so a replay may have this many times the budget."""
_CRASHED = 1e-9
"""A crash is followed until its steps are this share of the time, so a picture shows its end."""


def trajectory(
    model: Model, values: Mapping[str, ArrayLike], solver: Solver, *, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the densities at them as [species, times].

    It ends early where the solver cannot go on, the orbit is unbounded or the budget is spent.
    """
    columns = {name: column.reshape(1) for name, column in complete(model, values).items()}
    ((form, _),) = forms(model, columns)
    plan = replace(first_plan(form, solver, lanes=1), tangents=0)
    field, fine = plan.field, replace(solver, tolerance=min(solver.tolerance, _TOLERANCE))
    cells = Cells(field, columns, fine)
    only = np.zeros(1, int)
    cell = np.array([np.broadcast_to(row, 1) for row in cells.rows(only, cells.start(only))], float)
    settings = settings_of(field, fine)
    points, going = [np.append(0.0, cell[: field.n])[None]], cells.valid[0]
    with kernel_config():
        lane = jit(_begin)(plan, settings, cell)
        while going and len(points) * _STEPS_A_CALL < _BUDGETS * solver.max_steps:
            lane, going, found = jit(_continue)(plan, settings, cell, np.float64(until), lane)
            points.append(np.asarray(found))
            going = bool(going)
    table = np.concatenate(points)
    table = table[np.append(True, np.any(np.diff(table, axis=0) != 0, axis=1))]
    if going and solver.method == "auto" and plan.kind.continuous:
        return trajectory(model, values, replace(solver, method="implicit"), until=until)
    return table[:, 0], densities(table[:, 1:].T, field.populations)


def _detectors(plan: Plan) -> list[Detector]:
    return [
        detector for detector in (Escape(), Inflow(), FiniteTimeLoss()) if detector.applies(plan)
    ]


def _read(plan: Plan, settings: Settings, cell: Array) -> tuple[Context, Checkpoint]:
    rows = iter(cell)
    start = from_rows(Checkpoint, rows, plan.field.n, jnp)
    return Context(plan, settings, list(rows)), start


def _begin(plan: Plan, settings: Settings, cell: Array) -> Lane:
    lane = new_lane(*_read(plan, settings, cell), _detectors(plan))
    return lane._replace(orbit=lane.orbit._replace(memory=plan.stepper.blank(plan)))


def _continue(
    plan: Plan, settings: Settings, cell: Array, until: Array, lane: Lane
) -> tuple[Lane, Array, Array]:
    (context, _), detectors = _read(plan, settings, cell), _detectors(plan)
    least = 1e-12 * until if plan.kind.continuous else 1.0

    def running(lane: Lane) -> Array:
        return lane.result.open & (until - lane.orbit.t >= least) & ~(lane.orbit.h < 1e-290)

    def step(lane: Lane, _: None) -> tuple[Lane, Array]:
        orbit = plan.stepper.prepare(context, lane.orbit)
        longest = jnp.minimum(until / _FEWEST_POINTS, until - orbit.t)
        going = running(lane)
        lane = lane._replace(orbit=orbit._replace(h=jnp.minimum(orbit.h, longest)), paused=~going)
        lane = one_round(context, detectors, lane, 1)
        if len(detectors) > 1:
            paused = going & (lane.paused | (lane.orbit.h < _CRASHED * until))
            lane = examine(context, detectors, lane._replace(paused=paused))
        return lane, jnp.append(lane.orbit.t, lane.orbit.u)

    lane, points = lax.scan(step, lane, length=_STEPS_A_CALL)
    return lane, running(lane)[0], points
