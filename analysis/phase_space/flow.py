"""The background of a portrait: nullclines and the flow, or the graph of a lone species."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...kernels.continuation.system import System
from ...kernels.vector_field.marks import coordinate
from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME, Expression, names
from ...schemas.models.model import Model, is_delayed
from ...schemas.models.thresholds import thresholds
from ..plotting.overlays import zero_lines
from ..plotting.style import INK, MUTED

NULLCLINES = ("#009E73", "#D55E00")
FLOW = "#C9C9C9"
SLIDING = "#F0C808"
SEASONS = 48
_BESIDE = 0.005
"""A point within this share of the picture of a threshold is on it. It is a step of the grid."""


def change(model: Model, values: Mapping[str, float], *state: np.ndarray) -> np.ndarray:
    """Each species' rate, averaged over any seasons, or for a map its change in one step."""
    given = {**values, **{one.name: x for one, x in zip(model.species, state, strict=True)}}
    period = model.forcing_period
    times = (
        [0.0] if period is None else (np.arange(SEASONS) + 0.5) / SEASONS * evaluate(period, values)
    )
    rates = [
        sum(evaluate(one.equation, {TIME: t} | given) for t in times) / len(times) + 0 * x
        for one, x in zip(model.species, state, strict=True)
    ]
    return np.array(rates) - model.discrete * np.array(state)


def _grid(limits: tuple[float, float], signed: bool, count: int) -> np.ndarray:
    low, high = limits
    return np.linspace(low if signed else max(low, 1e-6 * high), high, count)


def draw_field(
    ax: Axes, model: Model, values: Mapping[str, float], shown: list[int]
) -> list[Artist]:
    """Over the present limits of the Axes. A delay equation has nullclines, but no flow."""
    model = replace(model, species=tuple(model.species[index] for index in shown))
    limits, handles = (ax.get_xlim(), ax.get_ylim()), []

    def grids(count: int) -> list[np.ndarray]:
        return [_grid(ends, s.signed, count) for ends, s in zip(limits, model.species, strict=True)]

    if not is_delayed(model):
        mesh = np.meshgrid(*grids(16 if model.discrete else 90))
        u, v = np.ma.masked_invalid(change(model, values, *mesh))
        if model.discrete:
            length = 24 * np.hypot(u / np.ptp(limits[0]), v / np.ptp(limits[1]))
            exact = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid"}
            ax.quiver(*mesh, u / length, v / length, color=FLOW, width=0.003, **exact)
        else:
            ax.streamplot(
                mesh[0],
                mesh[1],
                u,
                v,
                color=FLOW,
                linewidth=0.6,
                density=0.9,
                arrowsize=0.8,
                zorder=0.5,
            )
        handles.append(
            Line2D([], [], color=FLOW, label="direction of a step" if model.discrete else "flow")
        )
    for index, (one, colour) in enumerate(zip(model.species, NULLCLINES, strict=True)):
        look = {
            "color": colour,
            "linestyle": "--",
            "linewidth": 1.4,
            "label": f"{one.name} nullcline",
        }
        for line in zero_lines(lambda *xy, i=index: change(model, values, *xy)[i], *grids(240)):
            handles += ax.plot(*_off_thresholds(model, values, line, limits).T, zorder=2.5, **look)
    for surface, level in enumerate(thresholds(model).levels):
        if TIME not in names(level):
            for line in zero_lines(partial(_level, model, values, level), *grids(240)):
                handles += _draw_threshold(ax, model, values, surface, line)
    return handles


def _level(
    model: Model, values: Mapping[str, float], level: Expression, *state: np.ndarray
) -> np.ndarray:
    given = {one.name: x for one, x in zip(model.species, state, strict=True)}
    return evaluate(level, {TIME: 0.0, **values, **given}) + 0 * state[0]


def _off_thresholds(
    model: Model,
    values: Mapping[str, float],
    line: np.ndarray,
    limits: Sequence[tuple[float, float]],
) -> np.ndarray:
    """A nullcline without the stretches where its rate only jumps across zero."""
    nudges = _BESIDE * np.ptp(limits, axis=1) * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    for level in thresholds(model).levels:
        sides = [_level(model, values, level, *(line + nudge).T) > 0 for nudge in nudges]
        line = np.where((np.any(sides, axis=0) & ~np.all(sides, axis=0))[:, None], np.nan, line)
    return line


def _draw_threshold(
    ax: Axes, model: Model, values: Mapping[str, float], surface: int, line: np.ndarray
) -> list[Artist]:
    """Sliding is marked unless it depends on the season or the past."""
    handles: list[Artist] = list(
        ax.plot(*line.T, color=INK, linewidth=0.8, linestyle="-.", label="threshold")
    )
    system = System(model)
    if system.kind.free_phase and system.can_shoot:
        u, constants = coordinate(line, ~system.signed), system.constants(values, len(line))
        if (holding := system.thresholds(u, constants).holding[:, surface]).any():
            sliding = np.where(holding[:, None], line, np.nan)
            handles += ax.plot(*sliding.T, color=SLIDING, linewidth=4, label="sliding", zorder=1.8)
    return handles


def draw_graph(ax: Axes, model: Model, values: Mapping[str, float]) -> list[Artist]:
    """A lone species' rate against its density, or for a map its next value."""
    x = _grid(ax.get_xlim(), model.species[0].signed, 400)
    base = x * model.discrete
    ax.plot(x, base, color=MUTED, linewidth=0.6)
    label = "next value" if model.discrete else "rate of change"
    return list(ax.plot(x, base + change(model, values, x)[0], color=NULLCLINES[0], label=label))
