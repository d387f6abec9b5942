"""A bifurcation followed through a plane of two parameters, as the root of its test function."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .arclength import RESIDUAL, both_ways, distance_to, locate
from .bifurcations import BOGDANOV_TAKENS, Bifurcation, Degeneracy
from .branches import MOST_UNSTABLE
from .crossings import Crossing
from .homoclinic import SMALLEST_LOOP, Loop
from .newton import newton, tangents
from .points import Equations, Points, differenced
from .problems import Problem, Values

_LONGEST_STEP = 0.04
"""A hundredth of an axis, so that straight lines between the points draw a smooth curve."""
_LONGEST_STEP_BY_SHOOTING = 0.1
"""A cycle's own unknowns take up much of each step, and every step is costly."""
_DIFFERENCE = 1e-6
_DIFFERENCE_BY_SHOOTING = 1e-5
_BESIDE = 1e-5
"""Where two branches cross, the curve is followed at this distance from them, as a position."""
_ON_CURVE = 0.02
"""A bifurcation lies on a known curve if its signature and positions are this near to it."""
_SMALLEST_CYCLE = 0.02
"""A curve ends where its cycle's coordinates range over less than this."""
_NOISY_RESIDUAL = 0.05
"""The share of a test function that may be left at its zero, if it is a difference of shots."""


class Curve(NamedTuple):
    kind: Bifurcation
    problem: Problem
    points: Points
    growth: np.ndarray
    """At each point, the largest that is not the bifurcation's own. Negative is stable."""
    coefficient: np.ndarray
    """The first Lyapunov coefficient, or NaN."""
    degeneracies: dict[int, Degeneracy]
    """By the numbers of their points."""

    def passes(self, problem: Problem, kind: Bifurcation, point: Points) -> bool:
        if (self.kind, self.problem.key) != (kind, problem.key):
            return False
        return bool(distance_to(self.points.places(2), point.places(2))[0] < _ON_CURVE)


@dataclass(frozen=True)
class _Critical:
    """A problem's equations, and one more which says that a test function has this value."""

    problem: Problem
    kind: Bifurcation
    value: float = 0.0
    axes: int = 2

    def __call__(self, y: np.ndarray, line: np.ndarray) -> Points:
        step = _DIFFERENCE_BY_SHOOTING if self.problem.integrates else _DIFFERENCE
        points = differenced(self._evaluate, y, line, self.axes, step, every_column=True)
        # The spectrum is read from the derivatives by the state, so those must be the exact ones.
        points.jacobian[:, :-1, :-2] = self._unperturbed(y, line).jacobian[:, :, :-2]
        return points

    def _unperturbed(self, y: np.ndarray, line: np.ndarray) -> Points:
        problem = self.problem
        return problem(y, line) if problem.may_jump else problem.at_fixed_parameters(y, line)

    def _evaluate(self, y: np.ndarray, line: np.ndarray) -> Points:
        assert self.kind.test is not None
        points = self._unperturbed(y, line)
        residual = np.c_[points.residual, self.kind.test(self.problem, points) - self.value]
        return replace(points, residual=residual, jacobian=np.zeros((*residual.shape, y.shape[1])))

    def holds(self, points: Points) -> np.ndarray:
        """False where a Hopf curve has become one of neutral saddles, or a cycle has vanished."""
        problem, holds = self.problem, np.ones(len(points), dtype=bool)
        if self.kind.oscillation:
            holds &= np.isfinite(self.kind.oscillation(problem, points))
        if not problem.is_base:
            holds &= np.max(points.high - points.low, axis=1) > _SMALLEST_CYCLE
            holds &= np.abs(problem.spectrum(points)[:, 0]) < MOST_UNSTABLE
            holds &= ~problem.is_doubled(points)
        return holds


def follow_curve(
    one: Crossing, values: Values, positions: np.ndarray, known: list[Curve]
) -> Curve | None:
    """The curve through a bifurcation on a line, at these positions in the plane, if it is new."""
    problem = replace(one.problem, values=values, axes=2)
    y, line = np.c_[one.point.y[:, :-1], positions[None]], np.zeros(1, dtype=int)
    if any(curve.passes(problem, one.kind, replace(one.point, y=y)) for curve in known):
        return None
    if one.equations is not None:
        return _homoclinic_curve(one.kind, problem, y)
    if one.kind.test is None:
        return None
    equations = _Critical(problem, one.kind)
    if one.kind.branches_cross:
        slope = np.linalg.norm(equations(y, line).jacobian[0, -1])
        equations = replace(equations, value=_BESIDE * slope)
    longest = _LONGEST_STEP_BY_SHOOTING if problem.returns else _LONGEST_STEP
    if (start := _start(equations, y)) is None:
        return None
    (points,) = both_ways(equations, start, lambda _, new: equations.holds(new), longest)
    return _examined(equations, points)


def _start(equations: Equations, y: np.ndarray) -> Points | None:
    """The nearest point of the curve, with a tangent."""
    line = np.zeros(1, dtype=int)
    jacobian = equations(y, line).jacobian
    if not np.isfinite(jacobian).all():
        return None
    rows = jacobian / np.linalg.norm(jacobian, axis=2, keepdims=True).clip(1e-300)
    heading = np.linalg.svd(rows)[2][:, -1]
    start = newton(equations, y, line, heading, tolerance=1e-6)
    start.tangent = tangents(start, heading)
    return start if start.converged[0] else None


def _homoclinic_curve(kind: Bifurcation, problem: Problem, y: np.ndarray) -> Curve | None:
    loop = Loop(replace(problem, returns=0))
    if (start := _start(loop, y)) is None:
        return None

    def is_large(_: Points, new: Points) -> np.ndarray:
        return np.max(new.high - new.low, axis=1) > SMALLEST_LOOP

    (points,) = both_ways(loop, start, is_large, _LONGEST_STEP_BY_SHOOTING)
    return Curve(kind, problem, points, loop.growth(points), np.full(len(points), np.nan), {})


def _examined(equations: _Critical, traced: Points) -> Curve | None:
    """The curve with its points of codimension 2 among the others, and with its stability."""
    problem, kind = equations.problem, equations.kind
    points = replace(equations(traced.y, traced.line), tangent=traced.tangent)
    parts, places, kept = [points], [np.arange(len(points))], [equations.holds(points)]
    marks: list[Degeneracy | None] = [None] * len(points)
    for degeneracy in kind.degeneracies:
        place, found = _zeros(equations, degeneracy, points)
        parts.append(found)
        places.append(place)
        kept.append(equations.holds(found) | (degeneracy == BOGDANOV_TAKENS))
        marks += [degeneracy] * len(found)
    order = np.argsort(np.concatenate(places), kind="stable")
    if len(order := order[np.concatenate(kept)[order]]) < 2:
        return None
    points = Points.joined(parts)[order]
    special = {row: mark for row, index in enumerate(order) if (mark := marks[index])}
    critical, coefficient = np.full(len(points), kind.critical), np.full(len(points), np.nan)
    critical[list(special)] = [mark.critical for mark in special.values()]
    ordinary = np.setdiff1d(np.arange(len(points)), list(special))
    coefficient[ordinary] = kind.lyapunov_coefficient(problem, points[ordinary])
    return Curve(kind, problem, points, _growth(equations, points, critical), coefficient, special)


@np.errstate(all="ignore")
def _zeros(
    equations: _Critical, degeneracy: Degeneracy, points: Points
) -> tuple[np.ndarray, Points]:
    """The points at which a degeneracy's test function is zero, and their places on the curve."""
    problem, before, after = equations.problem, points[:-1], points[1:]
    if not len(before):
        return np.zeros(0), before
    ends = np.array([degeneracy.test(problem, some, before) for some in (before, after)])
    steps = np.flatnonzero((ends[0] * ends[1] < 0) & (np.abs(ends).max(axis=0) > degeneracy.noise))
    if not steps.size:
        return steps, before[steps]

    def test(tried: Points, rows: np.ndarray) -> np.ndarray:
        return degeneracy.test(problem, tried, before[steps[rows]])

    roots, shares, left = locate(equations, test, before[steps], after[steps], ends[:, steps])
    real = left <= (_NOISY_RESIDUAL if problem.integrates else 10 * RESIDUAL)
    return (steps + np.clip(shares, 0.01, 0.99))[real], roots[real]


def _growth(equations: _Critical, points: Points, critical: np.ndarray) -> np.ndarray:
    """The largest at each point, but for so many within the face that are nearest to neutral."""
    problem = equations.problem
    growth = problem.growth(problem.spectrum(points))
    ranks = np.abs(growth).argsort(axis=1).argsort(axis=1)
    inside = np.where(ranks < critical[:, None], -np.inf, growth).max(axis=1, initial=-1.0)
    return inside if equations.kind.is_invasion else np.maximum(inside, problem.invasion(points))
