"""What goes inside one panel of a map."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from ...schemas.models.model import Model
from .colouring import PENDING_HATCH, PENDING_INK
from .overlays import closed_form_lines
from .panels import cell_edges, fine_grid
from .style import INK, WASH, paled, set_scale

# Rasterised, because viewers of PDF and SVG show seams between abutting squares.
_MESH: dict[str, Any] = {"rasterized": True, "zorder": 0.5}
_DASHES = ("--", "-", "-.", ":")


def paint_squares(
    ax: Axes,
    xs: np.ndarray,
    ys: np.ndarray,
    rgba: np.ndarray,
    swept: tuple[np.ndarray, np.ndarray] | None = None,
) -> None:
    """If the cells are finer than those that were `swept`, the latter set the scales."""
    _hatch_behind(ax, rgba)
    across, up = swept or (xs, ys)
    edges = cell_edges(ax, "x", xs, swept=across), cell_edges(ax, "y", ys, swept=up)
    ax.pcolormesh(*edges, rgba, **_MESH)


def paint_strip(
    ax: Axes,
    xs: np.ndarray,
    heights: np.ndarray | None,
    rgba: np.ndarray,
    swept: np.ndarray | None = None,
) -> None:
    """Colours along one axis, with a line over them if there are `heights`."""
    _hatch_behind(ax, rgba)
    strip = rgba[None].copy()
    if heights is not None:
        strip[..., :3] = 255 - WASH * (255 - strip[..., :3])
    edges = cell_edges(ax, "x", xs, swept=swept)
    # Not `pcolormesh`, which would count the strip's height as data.
    mesh = QuadMesh(np.dstack(np.meshgrid(edges, [0, 1])), array=strip, antialiased=False, **_MESH)
    mesh.set_transform(ax.get_xaxis_transform())
    ax.add_collection(mesh, autolim=False)
    if heights is not None:
        ax.plot(xs, heights, color=INK, marker="." if len(xs) <= 100 else "")


def paint_points(ax: Axes, xs: np.ndarray, ys: np.ndarray | None, rgba: np.ndarray) -> None:
    set_scale(ax, "x", xs[~np.isnan(xs)])
    ys = np.full(len(xs), 0.5) if ys is None else ys
    look: dict[str, Any] = {"s": np.clip(30_000 / len(xs), 2, 40), "rasterized": len(xs) > 2000}
    empty = rgba[:, 3] == 0
    ax.scatter(xs[empty], ys[empty], c="none", edgecolors=PENDING_INK, linewidths=0.3, **look)
    ax.scatter(xs[~empty], ys[~empty], c=rgba[~empty] / 255, linewidths=0, **look)


def draw_closed_forms(
    ax: Axes, model: Model, held: Mapping[str, float], x: str, y: str | None, *, behind: bool
) -> list[Artist]:
    """`behind` located boundaries, the curves are broad and pale so that both can be seen."""
    labels = [curve.long_name or curve.name for curve in model.curves]
    dashes = dict(zip(labels, itertools.cycle(_DASHES)))
    ys = fine_grid(ax, "y") if y else np.array([0.0, 1.0])
    place = ax.transData if y else ax.get_xaxis_transform()
    handles: list[Artist] = []
    for line in closed_form_lines(model, held, x, y, fine_grid(ax, "x"), ys):
        look: dict[str, Any] = {"color": "k", "linestyle": dashes[line.label], "label": line.label}
        if behind:
            look = {"color": paled("k", 0.15), "linewidth": 4, "label": "closed form", "zorder": 1}
        handles += ax.plot(line.x, line.y, transform=place, scalex=False, scaley=False, **look)
    return handles


def _hatch_behind(ax: Axes, rgba: np.ndarray) -> None:
    if (rgba[..., 3] == 0).any():
        ax.patch.set(hatch=PENDING_HATCH, edgecolor=PENDING_INK)
