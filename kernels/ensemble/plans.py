"""Which kernels a model may need, and how many lanes each has."""

from dataclasses import replace

from ...schemas.models.model import Model
from ...schemas.solver import Solver
from ..compile.building import Program, fused_cpu_lanes
from ..kinds import kind_of
from ..state import Plan
from ..vector_field.field import Field, field_of
from .cell_queue import program

_FEW_SPECIES = 4
"""A model of n <= 4 species has so short a step that it gains from more lanes."""
_MOST_FUSED_LANES = 16
"""With more lanes, a CPU loses more to their waiting for each other than it gains."""
_PLAIN_LANES = 64
"""The plain kernel needs more, to spread the cost of starting each of its loops."""
_LEAST_GPU_BATCH = 2**18
"""About eight cells for each thread that a large card runs at once."""


def _lanes(field: Field, platform: str, *, quick: bool, registers: int = 1) -> int:
    """On a GPU these are the plain kernel's, which wants the cores filled, and more lanes still for
    `quick` cells. The fused kernel has as many as the card can run at once.

    A CPU wants few, since lanes wait for each other. But a small model's step is one long chain of
    results, so it takes several SIMD registers side by side to keep the processor busy.
    """
    if platform == "cpu":
        registers, lanes = max(registers, 2 if field.n <= 2 else 1), fused_cpu_lanes(repr(field))
        return min(registers * lanes, _MOST_FUSED_LANES) if lanes else _PLAIN_LANES
    if kind_of(
        field
    ).has_history:  # Each lane's history takes half a megabyte for each delayed species.
        return 2048 // len(set(field.delayed))
    return 2**14 if not quick else 2**17 if field.n <= _FEW_SPECIES else 2**15


def first_plan(
    model: Model, solver: Solver, platform: str = "cpu", lanes: int | None = None
) -> Plan:
    field = field_of(model)
    kind = kind_of(field)
    return Plan(
        kind=kind,
        field=field,
        lanes=lanes or _lanes(field, platform, quick=True, registers=4 if kind.planar else 1),
        planar=kind.planar,
        implicit=solver.method == "implicit" and kind.continuous,
        tangents=int(kind.often_irregular),
        floored=any(solver.extinction_threshold or ()),
    )


def for_stiffness(plan: Plan, platform: str) -> Plan:
    return replace(
        plan, implicit=True, lanes=min(plan.lanes, _lanes(plan.field, platform, quick=False))
    )


def for_irregularity(plan: Plan, platform: str) -> Plan:
    registers = 2 if plan.field.n <= _FEW_SPECIES else 1  # Its cells are long, and seldom wait.
    lanes = _lanes(plan.field, platform, quick=False, registers=registers)
    return replace(plan, planar=False, tangents=1, lanes=lanes)


def for_chaos(plan: Plan) -> Plan:
    return replace(plan, chaotic=True)


def for_confirmation(plan: Plan, platform: str) -> Plan:
    lanes = _lanes(plan.field, platform, quick=False)
    tangents = plan.kind.confirmation.tangents(plan.field.n)
    return replace(plan, lanes=lanes, tangents=tangents, shooting=True, floored=False)


def least_batch(model: Model, platform: str) -> int:
    """The cells that `classify` needs in one call, for the wait for its slowest to be slight."""
    if platform != "cpu":
        return _LEAST_GPU_BATCH
    return 4096 if kind_of(field_of(model)).planar else 8192


def programs(model: Model, platform: str, solver: Solver = Solver()) -> dict[str, Program]:  # noqa: B008
    """Every kernel that a sweep of the model could compile, apart from combinations of these."""
    first = first_plan(model, solver, platform)
    plans = {"first": first}
    if first.kind.continuous:
        plans["stiff"] = for_stiffness(first, platform)
    if not first.tangents:
        plans["irregular"] = for_irregularity(first, platform)
    if not first.planar:
        plans["chaotic"] = for_chaos(plans.get("irregular", first))
        plans["shooting"] = for_confirmation(first, platform)
    return {name: program(plan) for name, plan in plans.items()}
