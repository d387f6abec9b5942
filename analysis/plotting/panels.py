"""The parts that maps share: cells with true edges, and the note of fixed values."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..selection.slicing import fixed_values
from .lettering import stated
from .style import set_scale


def cell_edges(
    ax: Axes,
    which: str,
    centres: np.ndarray,
    *,
    bins: bool = False,
    swept: np.ndarray | None = None,
) -> np.ndarray:
    """Set the scale and limits of an axis. Cells end halfway, on that scale, to their neighbours.

    The outer cells stop at their own value, so that a map claims nothing beyond the sweep.
    `bins` have a width of their own, and are drawn whole. The scale is that of the `swept` values,
    which by default are the centres.
    """
    set_scale(ax, which, centres if swept is None else swept)
    if len(centres) == 1:
        edges = centres[0] + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
        (ax.set_xticks if which == "x" else ax.set_yticks)(centres)
    else:
        scale = (ax.xaxis if which == "x" else ax.yaxis).get_transform()
        spread = scale.transform(centres)
        padded = (
            np.pad(spread, 1, "reflect", reflect_type="odd") if bins else np.pad(spread, 1, "edge")
        )
        edges = scale.inverted().transform((padded[1:] + padded[:-1]) / 2)
    (ax.set_xlim if which == "x" else ax.set_ylim)(edges[0], edges[-1])
    return edges


def fine_grid(ax: Axes, which: str, count: int = 400) -> np.ndarray:
    """Values evenly spread along an axis as it is drawn."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    scale = axis.get_transform()
    low, high = scale.transform(np.array(axis.get_view_interval()))
    return scale.inverted().transform(np.linspace(low, high, count))


def fixed_note(cube: xr.Dataset) -> str:
    # An equation's `pi` is a parameter, worth stating only if it was given another value.
    fixed = dict(item for item in fixed_values(cube).items() if item != ("pi", np.pi))
    return f"Fixed: {stated(fixed)}." if fixed else ""
