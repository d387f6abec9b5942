"""All the equilibria on one face that Newton's method finds from many guesses."""

import itertools
from collections.abc import Iterable

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from .newton import balanced, newton
from .problems import Points, Problem
from .system import TRACE, System

LOWEST = 1e-4
"""A population is guessed at no less than this multiple of its unit."""
HIGHEST = 30.0
"""It is guessed at no more than this multiple."""
WIDEST = 6.0
"""Signed variables are guessed within this many units of zero."""
ON_A_FACE = 1e-13
"""A population below this many units has slid down to a face, which is searched by itself."""
INFLOW = 1e-15
"""Less than this is what a root of TRACE leaves, and no immigration."""
SEASONS_TRIED = 101
SAME = 1e-5
ALL_FACES = 10
"""With more populations than this, the faces are too many to search them all."""

Face = tuple[bool, ...]


def faces(system: System, reached: Iterable[Face], most: int = ALL_FACES) -> list[Face]:
    """The sets of present species to search, fullest first.

    With over `most` populations: those `reached`, and those with at most one present or absent.
    """
    signed = np.array(system.signed)
    if (~signed).sum() <= most:
        found = itertools.product(*([True] if one else [True, False] for one in signed))
    else:
        alone = np.vstack([np.eye(len(signed), dtype=bool), np.zeros(len(signed), dtype=bool)])
        found = [*reached, *alone, *~alone]
    distinct = {tuple((np.array(face) | signed).tolist()) for face in found}
    return sorted(distinct, key=lambda face: (sum(face), face), reverse=True)


def find_roots(
    problem: Problem, lines: np.ndarray, positions: np.ndarray, hints: np.ndarray, guesses: int
) -> tuple[Points, np.ndarray]:
    """The distinct roots at each place, and the place that each belongs to.

    A place is a line and its positions. `hints` are densities to try first, as
    [places, hints, species]. So many more `guesses` are spread over the face.
    """
    frame = problem.frame
    hinted = frame.coordinates(hints)
    spread = _spread(frame.logged, guesses if problem.size else 1)
    z = np.hstack([hinted, np.broadcast_to(spread, (len(lines), *spread.shape))])
    place, tried = np.nonzero(np.isfinite(z).all(axis=2))
    y = problem.unknowns(z[place, tried], np.empty(0), positions[place])
    farthest = 4.2 if frame.logged[frame.present].all() else 12  # e^±33, or 1e5 units if signed
    iterations = 20 if problem.system.forcing_period else 50
    points = newton(
        problem, y, lines[place], iterations=iterations, tolerance=1e-7, farthest=farthest
    )
    rows = np.flatnonzero(
        points.converged & ~(points.high < np.log(ON_A_FACE))[:, frame.logged].any(1)
    )
    if not rows.size:
        return points[rows], rows
    points, place = problem(points.y[rows], points.line[rows]), place[rows]
    points.converged[:] = True
    rows = _distinct(points.y, place, ~isolated(problem, points))
    points = points[rows]
    closed = _without_inflow(problem, points)
    if problem.returns:  # Steps also shrink where a map's next value, in logarithms, is infinite.
        closed &= np.abs(points.residual).max(axis=1, initial=0) < SAME * np.cosh(points.y).max(
            axis=1, initial=1
        )
    return points[closed], place[rows][closed]


def isolated(problem: Problem, points: Points) -> np.ndarray:
    """False for a root that lies in a continuum of them, as it does where a total is conserved."""
    n = problem.size
    scaled = balanced(points.jacobian[:, :n, :n])[0]
    floor = 1e-6 if problem.system.forcing_period else 1e-9
    return np.linalg.svd(scaled, compute_uv=False).min(axis=1, initial=1) > floor


def _spread(logged: np.ndarray, count: int) -> np.ndarray:
    """Coordinates that are the same on every call: 0, then ever fewer towards the extremes."""
    rng, shape = np.random.default_rng(0), (count, len(logged))
    populations = rng.triangular(np.log(LOWEST), 0, np.log(HIGHEST), shape)
    found = np.where(logged, populations, rng.triangular(-WIDEST, 0, WIDEST, shape))
    return found * (np.arange(count) > 0)[:, None]


def _distinct(y: np.ndarray, place: np.ndarray, continuum: np.ndarray) -> np.ndarray:
    """The first row of each root. One row stands for a whole continuum."""
    left, kept = np.arange(len(y)), np.zeros(len(y), dtype=bool)
    while left.size:
        _, first, own = np.unique(place[left], return_index=True, return_inverse=True)
        kept[left[first]], leader = True, left[first][own]
        same = np.abs(y[left] - y[leader]).max(axis=1, initial=0) < SAME
        left = left[~(same | (continuum[left] & continuum[leader]))]
    return kept


def _without_inflow(problem: Problem, points: Points) -> np.ndarray:
    """Whether the absent populations stay absent: nothing immigrates or matures into them."""
    system, frame = problem.system, problem.frame
    values = dict(problem.values(points.line, points.y[:, problem.size :]))
    densities = frame.densities(problem.coordinates(points.y)) + ~frame.present * TRACE * frame.unit
    times = np.linspace(0, 1, SEASONS_TRIED)[:, None] * system.return_time(values)
    values = {"t": times} | values | dict(zip(system.species, densities.T, strict=True))
    closed = np.ones((SEASONS_TRIED, len(points)), dtype=bool)
    for index in np.flatnonzero(~frame.present):
        closed &= np.abs(evaluate(system.equations[index], values)) < INFLOW * frame.unit[index]
    return closed.min(axis=0)
