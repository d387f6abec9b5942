"""Pseudo-arclength continuation: many curves of roots followed at once, round their folds."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from .newton import newton, tangents
from .points import EXTENT, Equations, Points

LONGEST_STEP = 0.1
STALLED = 1e-5
"""A curve whose parameters move less than this along a unit of its length is running off: to a
face, to infinity, or to a cycle of infinite period."""
RESIDUAL = 1e-4
"""The share of a function that may be left at its zero. More is left at a jump or a pole."""
_SHORTEST_STEP = 1e-5
"""A curve that needs a shorter step cannot be followed."""
_CORNER = 1e-4
"""A step this short may turn by any angle, as a curve does at a kink in the equations."""
_SHARPEST_TURN = np.cos(0.3)
"""A longer one may turn by 0.3 radians. More could be a leap to another curve."""
_LONGEST_CURVE = 60.0
"""A curve is left after as many steps as would cover this length, or 15 times an axis."""
_CRAWL = 30
"""A curve is left if so many attempts have not added up to half of one longest step."""
_TOLERANCE = 1e-6

Condition = Callable[[Points, Points], np.ndarray]
"""Whether each curve goes on, given its last point but one and its last."""


def trace(
    equations: Equations, starts: Points, goes_on: Condition, longest: float = LONGEST_STEP
) -> list[Points]:
    """The curve from each start in the direction of its tangent, to the edge of the parameters.

    It ends sooner if it closes, stalls, cannot be followed or is told to by `goes_on`.
    """
    count, axes = len(starts), slice(-equations.axes, None)
    here, live = starts[np.arange(count)], np.arange(count)
    step, travelled = np.full(count, longest / 4), np.zeros(count)
    found, owners = [starts], [live]
    milestone = np.full(count, -np.inf)
    for attempt in range(round(_LONGEST_CURVE / longest)):
        if attempt % _CRAWL == 0:
            live, milestone = live[(travelled - milestone)[live] > longest / 2], travelled.copy()
        if not live.size:
            break
        last = here[live]
        length, normal, at_edge = _within_edges(last, step[live], equations.axes)
        guess = last.y + length[:, None] * last.tangent
        new = newton(equations, guess, last.line, normal, iterations=5, tolerance=_TOLERANCE)
        new.tangent = tangents(new, last.tangent)
        turn = np.sum(new.tangent * last.tangent, axis=1)
        off = np.linalg.norm(new.y - guess, axis=1)
        smooth = (off <= length / 4 + _TOLERANCE) & (turn > _SHARPEST_TURN)
        moved = new.converged & (smooth | ((length < _CORNER) & (off < 30 * length) & (turn > 0)))
        here[live[moved]] = new[moved]
        found.append(new[moved])
        owners.append(live[moved])
        travelled[live] += moved * length
        growth = np.where(moved, np.where(turn > (3 + _SHARPEST_TURN) / 4, 2, 1), 0.4)
        step[live] = np.minimum(length * growth, longest)

        closed = (travelled[live] > 5 * length) & _has_come_round(
            starts[live], last, new, equations.axes
        )
        stalled = np.abs(np.hstack([last.tangent[:, axes], new.tangent[:, axes]])).max(1) < STALLED
        ended = moved & (at_edge | closed | stalled | ~goes_on(last, new))
        live = live[~ended & (step[live] > _SHORTEST_STEP)]
    points, owner = Points.joined(found), np.concatenate(owners)
    cuts = np.cumsum(np.bincount(owner, minlength=count))[:-1]
    return [points[rows] for rows in np.split(np.argsort(owner, kind="stable"), cuts)]


def both_ways(
    equations: Equations, starts: Points, goes_on: Condition, longest: float = LONGEST_STEP
) -> list[Points]:
    """The whole curve through each start, with its tangents all pointing one way along it."""
    both = Points.joined([starts, starts])
    both.tangent[len(starts) :] *= -1
    halves = trace(equations, both, goes_on, longest)
    for half in halves[len(starts) :]:
        half.tangent *= -1
    pairs = zip(halves[: len(starts)], halves[len(starts) :], strict=True)
    return [
        ahead if is_closed(ahead, equations.axes) else Points.joined([behind[:0:-1], ahead])
        for ahead, behind in pairs
    ]


def is_closed(curve: Points, axes: int) -> bool:
    return len(curve) > 5 and bool(_has_come_round(curve[:1], curve[-2:-1], curve[-1:], axes)[0])


@np.errstate(all="ignore")
def _has_come_round(start: Points, last: Points, new: Points, axes: int) -> np.ndarray:
    """Whether a step has passed its curve's start, going the same way.

    Signatures are compared, since a cycle may come back entered at another of its points.
    """
    first, before, after = (points.places(axes) for points in (start, last, new))
    chord, offset = after - before, first - before
    share = np.sum(chord * offset, axis=1) / np.sum(chord**2, axis=1)
    missed = np.linalg.norm(offset - share[:, None] * chord, axis=1) / np.linalg.norm(chord, axis=1)
    same_way = np.sum(start.tangent[:, -axes:] * new.tangent[:, -axes:], axis=1) > 0
    return (share > 0) & (share <= 1) & (missed < 0.1) & same_way


def between(equations: Equations, before: Points, after: Points, shares: np.ndarray) -> Points:
    """The points of the curves at these shares of the way between two neighbours."""
    chord = after.y - before.y
    solved = newton(
        equations, before.y + shares[:, None] * chord, before.line, chord, tolerance=1e-7
    )
    points = equations(solved.y, solved.line)  # The last correction has moved them.
    points.converged, points.tangent = solved.converged, tangents(points, chord)
    return points


@np.errstate(all="ignore")
def locate(
    equations: Equations,
    function: Callable[[Points, np.ndarray], np.ndarray],
    before: Points,
    after: Points,
    ends: np.ndarray,
) -> tuple[Points, np.ndarray, np.ndarray]:
    """The zero of a function between each two neighbours, at which its values are `ends`.

    The function is given points, and the rows that they belong to. The result is the best points,
    their shares of the way, and what is left of the function there as a share of its ends.
    """
    count, scale = len(before), np.abs(ends).max(axis=0)
    roots, shares, left = before[np.arange(count)], np.zeros(count), np.abs(ends[0]) / scale
    nearer = np.abs(ends[1]) < np.abs(ends[0])
    roots[nearer], shares[nearer], left[nearer] = after[nearer], 1, (abs(ends[1]) / scale)[nearer]
    failed = np.zeros(count, dtype=bool)

    def tried(share: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(int)
        if np.isin(share, (0, 1)).all():
            return ends[share.astype(int), rows] / scale[rows]
        points = between(equations, before[rows], after[rows], share)
        values = np.where(points.converged, function(points, rows) / scale[rows], np.nan)
        failed[rows] |= np.isnan(values)
        better = np.abs(values) <= left[rows]
        best = rows[better]
        roots[best], shares[best], left[best] = points[better], share[better], abs(values[better])
        return np.nan_to_num(values)  # A zero ends the search.

    precision = {"xatol": 1e-9, "fatol": 1e-9}
    find_root(tried, (0.0, 1.0), args=(np.arange(count),), tolerances=precision, maxiter=50)
    return roots, shares, np.where(failed & (left > RESIDUAL), np.inf, left)


def _within_edges(
    points: Points, step: np.ndarray, axes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each step's length and the normal of its correction, and whether it lands on an edge."""
    position, heading = points.y[:, -axes:], points.tangent[:, -axes:]
    ahead = np.where(heading > 0, EXTENT - position, position)
    room = np.maximum(ahead, 0) / np.maximum(np.abs(heading), 1e-300)
    at_edge = room.min(axis=1) <= step
    edge = np.eye(points.y.shape[1])[room.argmin(axis=1) - axes]
    normal = np.where(at_edge[:, None], edge, points.tangent)
    return np.minimum(step, room.min(axis=1)), normal, at_edge


@np.errstate(all="ignore")
def distance_to(curve: np.ndarray, places: np.ndarray) -> np.ndarray:
    """From each place to the nearest of the straight lines that join a curve's points.

    A point that is NaN leaves a gap.
    """
    chords = np.diff(curve, axis=0, append=curve[-1:])
    offsets = places[:, None] - curve
    shares = np.sum(offsets * chords, axis=2) / np.maximum(np.sum(chords**2, axis=1), 1e-300)
    distances = np.linalg.norm(offsets - np.clip(shares, 0, 1)[..., None] * chords, axis=2)
    return np.fmin.reduce(distances, axis=1)
