"""The equilibria on one face, by Newton's method from ever more guesses until none is new."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME
from ...schemas.models.forcing import periods
from .newton import balanced, newton
from .points import Points
from .problems import Problem

LOWEST = 1e-4
"""A population is guessed at no less than this multiple of its unit."""
HIGHEST = 30.0
"""It is guessed at no more than this multiple."""
ALL_FACES = 10
"""With more populations than this, the faces are too many to search them all."""
_WIDEST = 6.0
"""Signed variables are guessed within this many units of zero."""
_ON_A_FACE = 1e-13
"""A population below this many units has slid down to a face, which is searched by itself."""
_TRACE = 1e-100
"""An absent population is given so many units, since a ratio has no value at exactly 0."""
_INFLOW = 1e-15
"""Less than this is what a root of that trace leaves, and no immigration."""
_SEASONS_TRIED = 101
"""The times within a forcing period at which immigration is looked for."""
_SAME = 1e-5
"""Roots that are nearer than this in every unknown are one."""

Face = tuple[bool, ...]


class Roots(NamedTuple):
    points: Points
    guesses: int
    """The most that were tried at any place."""
    exhausted: bool
    """Whether the last guesses that were allowed still led to new roots."""


def faces(signed: np.ndarray, reached: Iterable[Face], most: int = ALL_FACES) -> list[Face]:
    """The sets of present species to search, fullest first.

    With over `most` populations: those `reached`, and those with at most one present or absent.
    """
    if (~signed).sum() <= most:
        found = itertools.product(*([True] if one else [True, False] for one in signed))
    else:
        alone = np.vstack([np.eye(len(signed), dtype=bool), np.zeros(len(signed), dtype=bool)])
        found = [*reached, *alone, *~alone]
    distinct = {tuple((np.array(face) | signed).tolist()) for face in found}
    return sorted(distinct, key=lambda face: (sum(face), face), reverse=True)


def find_roots(
    problem: Problem,
    lines: np.ndarray,
    positions: np.ndarray,
    hints: np.ndarray,
    guesses: int,
    most: int,
) -> Roots:
    """The distinct roots at some places, each of which is a line and its positions.

    `hints` are densities to try first, as [places, hints, species], with so many more `guesses`.
    Wherever a round finds a new root, another follows with as many guesses as all before it, up to
    `most` in all. Half of these mix the coordinates of the roots that are known.
    """
    frame, random = problem.frame, np.random.default_rng(0)
    spread = _spread(random, frame.logged, guesses if problem.size else 1)
    spread[0] = 0
    z = np.hstack([frame.coordinates(hints), np.broadcast_to(spread, (len(lines), *spread.shape))])
    tried, active = z.shape[1], np.arange(len(lines))
    points, place = _solved(problem, lines, positions, active, z)
    active = np.unique(place) if problem.size else active[:0]
    while active.size and 2 * tried <= most:
        known = problem.coordinates(points.y)
        z = np.array(
            [_next_guesses(random, frame.logged, known[place == i], tried) for i in active]
        )
        more, its_place = _solved(problem, lines, positions, active, z)
        count, tried = len(points), 2 * tried
        points, place = Points.joined([points, more]), np.r_[place, its_place]
        kept = _distinct(problem, points, place)
        points, place, active = points[kept], place[kept], np.unique(its_place[kept[count:]])
    return Roots(points, tried, exhausted=active.size > 0)


def isolated(problem: Problem, points: Points) -> np.ndarray:
    """False for a root that lies in a continuum of them, as it does where a total is conserved."""
    n = problem.size
    scaled = np.nan_to_num(balanced(points.jacobian[:, :n, :n])[0])
    floor = 1e-6 if problem.integrates else 1e-9
    return np.linalg.svd(scaled, compute_uv=False).min(axis=1, initial=1) > floor


def _spread(random: np.random.Generator, logged: np.ndarray, count: int) -> np.ndarray:
    """Coordinates round 0, ever fewer towards the extremes."""
    shape = count, len(logged)
    populations = random.triangular(np.log(LOWEST), 0, np.log(HIGHEST), shape)
    return np.where(logged, populations, random.triangular(-_WIDEST, 0, _WIDEST, shape))


def _next_guesses(
    random: np.random.Generator, logged: np.ndarray, known: np.ndarray, count: int
) -> np.ndarray:
    """Where species or patches are loosely coupled, one root has the parts of several others."""
    shape = count // 2, len(logged)
    mixed = known[random.integers(len(known), size=shape), np.arange(len(logged))]
    nudged = mixed + random.normal(size=shape) * random.choice([0.02, 0.5], (len(mixed), 1))
    return np.vstack([nudged, _spread(random, logged, count - len(mixed))])


def _solved(
    problem: Problem, lines: np.ndarray, positions: np.ndarray, places: np.ndarray, z: np.ndarray
) -> tuple[Points, np.ndarray]:
    """The distinct roots from guesses as [places, guesses, species], and the place of each."""
    frame, (row, tried) = problem.frame, np.nonzero(np.isfinite(z).all(axis=2))
    place = places[row]
    y = problem.unknowns(z[row, tried], np.empty(0), positions[place])
    farthest = 4.2 if frame.logged[frame.present].all() else 12  # e^±33, or 1e5 units if signed
    iterations = 20 if problem.integrates else 50
    points = newton(
        problem, y, lines[place], iterations=iterations, tolerance=1e-7, farthest=farthest
    )
    inside = ~(points.high < np.log(_ON_A_FACE))[:, frame.logged].any(axis=1)
    rows = np.flatnonzero(points.converged & inside)
    if not rows.size:
        return points[rows], rows
    points, place = problem(points.y[rows], points.line[rows]), place[rows]
    points.converged[:] = True
    rows = _distinct(problem, points, place)
    points, place = points[rows], place[rows]
    closed = _without_inflow(problem, points)
    if problem.returns:  # Steps also shrink where a map's next value, in logarithms, is infinite.
        sizes = np.cosh(points.y).max(axis=1, initial=1)
        closed &= np.abs(points.residual).max(axis=1, initial=0) < _SAME * sizes
    return points[closed], place[closed]


def _distinct(problem: Problem, points: Points, place: np.ndarray) -> np.ndarray:
    """The first row of each root. One row stands for a whole continuum."""
    y, continuum = points.y, ~isolated(problem, points)
    left, kept = np.arange(len(y)), np.zeros(len(y), dtype=bool)
    while left.size:
        _, first, own = np.unique(place[left], return_index=True, return_inverse=True)
        kept[left[first]], leader = True, left[first][own]
        same = np.abs(y[left] - y[leader]).max(axis=1, initial=0) < _SAME
        left = left[~(same | (continuum[left] & continuum[leader]))]
    return kept


def _without_inflow(problem: Problem, points: Points) -> np.ndarray:
    """Whether the absent populations stay absent: nothing immigrates or matures into them."""
    model, frame = problem.system.model, problem.frame
    values = dict(problem.values(points.line, points.y[:, problem.size :]))
    densities = frame.densities(problem.coordinates(points.y))
    densities = np.where(frame.present, densities, _TRACE * frame.unit)
    period = periods(model, values) if problem.system.kind.seasonal else 0.0
    values = {TIME: np.linspace(0, 1, _SEASONS_TRIED)[:, None] * period} | values
    values |= zip(problem.system.field.species, densities.T, strict=True)
    closed = np.ones((_SEASONS_TRIED, len(points)), dtype=bool)
    for index in np.flatnonzero(~frame.present):
        rate = evaluate(model.species[index].equation, values)
        closed &= np.abs(rate) < _INFLOW * frame.unit[index]
    return closed.min(axis=0)
