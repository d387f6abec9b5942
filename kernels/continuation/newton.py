"""Newton's method on many points at once."""

import numpy as np

from .points import Equations, Points

LONGEST_STEP = 0.5
SINGULAR = 1e-11
"""Once rows and columns have unit length, smaller singular values count as zero."""
SMALLEST_COLUMN = 1e-4
"""A column is scaled up by no more than one over this, since it may hold only rounding."""


def newton(
    equations: Equations,
    y: np.ndarray,
    line: np.ndarray,
    normal: np.ndarray | None = None,
    *,
    iterations: int = 8,
    tolerance: float = 1e-8,
    farthest: float = np.inf,
) -> Points:
    """Correct each guess at right angles to its `normal`, or by default at fixed parameters.

    A parameter is not fixed if there is an equation to spare for it.

    A point has converged when its next step would be shorter than `tolerance`, a test that has no
    units. That step is taken, but the equations are not evaluated again. An iterate is given up
    once its state is beyond `farthest`.
    """
    (count, width), points = y.shape, equations(y, line)
    rows, live = points.residual.shape[1], np.arange(count)
    fixed = np.broadcast_to(np.eye(width)[rows:], (count, width - rows, width))
    normals = fixed if normal is None else normal[:, None]
    for remaining in reversed(range(iterations)):
        here = points[live]
        matrix = np.hstack([here.jacobian, normals[live]])
        step, missed = solve(matrix, -np.pad(here.residual, [(0, 0), (0, normals.shape[1])]))
        length = np.abs(step).max(axis=1, initial=0)
        y = here.y + step / np.maximum(length / LONGEST_STEP, 1)[:, None]
        arrived = length < tolerance
        points.y[live[arrived]], points.converged[live] = y[arrived], arrived & (missed < tolerance)
        state = np.abs(y[:, : width - equations.axes]).max(axis=1, initial=0)
        going = (length >= tolerance) & (state < farthest)
        if not (remaining and going.any()):
            break
        live = live[going]
        points[live] = equations(y[going], line[live])
    return points


def tangents(points: Points, heading: np.ndarray) -> np.ndarray:
    """The unit vector along the curve of roots at each point, on the side of `heading`."""
    last = np.pad(np.zeros_like(points.residual), [(0, 0), (0, 1)], constant_values=1)
    found, _ = solve(np.hstack([points.jacobian, heading[:, None]]), last)
    with np.errstate(all="ignore"):
        return found / np.linalg.norm(found, axis=1, keepdims=True)


@np.errstate(all="ignore")
def solve(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares solutions, and by how much they miss. NaN where the input is not finite."""
    scaled, rows, columns = balanced(matrix)
    target = (right / rows)[..., None]
    finite = np.isfinite(scaled).all(axis=(1, 2))
    found = np.full((len(matrix), matrix.shape[2], 1), np.nan)
    regular = finite & (np.abs(np.linalg.det(scaled)) > 100 * SINGULAR)
    found[regular] = np.linalg.solve(scaled[regular], target[regular])
    if (rest := finite & ~regular).any():
        found[rest] = np.linalg.pinv(scaled[rest], rcond=SINGULAR) @ target[rest]
    return found[..., 0] / columns, np.abs(scaled @ found - target).max(axis=(1, 2), initial=0)


def balanced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices with their rows and then their columns scaled to 1, and the two scales."""
    rows = np.abs(matrix).max(axis=2, initial=1e-300)
    columns = np.abs(matrix / rows[..., None]).max(axis=1, initial=SMALLEST_COLUMN)
    return matrix / rows[..., None] / columns[:, None], rows, columns
