"""Bifurcations as the zeros of test functions along a branch.

                    eigenvalues λ      multipliers μ
    FOLD            ∏ λi               ∏ (μi - 1)
    FLIP                               ∏ (μi + 1)
    PAIR            ∏ (λi + λj)        ∏ (μi μj - 1)      over i < j
    INVASION        the largest growth rate across the face

PAIR also vanishes at a neutral saddle, where the two are real; that is no bifurcation. Where FOLD
vanishes and the branch does not turn back, two branches cross. Two zeros of one function within
one step of the continuation cancel, and are missed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from .newton import newton, tangents
from .problems import EXTENT, Points, Problem

NEUTRAL = 1e-7
"""A pair this near to neutral at both ends of a step is so by symmetry or a conservation law, and
the sign of its test function is rounding."""
RESIDUAL = 1e-4
"""What may be left of a test function at its zero. More is left where the equations jump."""
ITERATIONS = 30


class Test(Enum):
    FOLD = "fold"
    FLIP = "flip"
    PAIR = "pair"
    INVASION = "invasion"


@dataclass(frozen=True)
class Zero:
    """A bifurcation."""

    problem: Problem
    test: Test
    point: Points
    """One row."""
    place: int
    """The index of the branch's last point before it."""
    turns: bool
    """Whether the branch turns back in the parameter."""

    @property
    def position(self) -> float:
        return float(self.point.y[0, -1])

    @property
    def attracting(self) -> bool:
        return bool(is_attracting(self.problem, self.test, self.point)[0])


def is_attracting(problem: Problem, test: Test, points: Points) -> np.ndarray:
    """Whether, within the face, every direction but the bifurcation's own is stable."""
    growth = -np.sort(-problem.growth(points.spectrum), axis=1)
    critical = {Test.PAIR: 2, Test.INVASION: 0}.get(test, 1)
    return growth[:, critical:].max(axis=1, initial=-1) < 0


@np.errstate(all="ignore")
def test_function(problem: Problem, test: Test, points: Points) -> np.ndarray:
    if test is Test.INVASION:
        return problem.growth(problem.outside(points)).max(axis=1)
    if test is Test.PAIR:
        return _pairs(problem, points.spectrum)[0].prod(axis=1).real
    critical = -1 if test is Test.FLIP else float(problem.returns > 0)
    return (points.spectrum - critical).prod(axis=1).real


@np.errstate(all="ignore")
def _pairs(problem: Problem, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors of PAIR, scaled to be at most 1 in size, and the first member of each pair."""
    first, second = (spectrum[:, i] for i in np.triu_indices(spectrum.shape[1], 1))
    if problem.returns:
        return (first * second - 1) / (np.abs(first * second) + 1), first
    return (first + second) / (np.abs(first) + np.abs(second)), first


def critical_pair(problem: Problem, points: Points) -> np.ndarray:
    """Of the pair that is nearest to neutral at each point, the member above the real axis."""
    factors, first = _pairs(problem, points.spectrum)
    member = first[np.arange(len(points)), np.abs(factors).argmin(axis=1)]
    return np.real(member) + 1j * np.abs(np.imag(member))


def find_zeros(problem: Problem, branches: Sequence[Points]) -> list[list[Zero]]:
    """The bifurcations on each branch, in order along it."""
    points = Points.joined(branches)
    owner = np.repeat(np.arange(len(branches)), [len(branch) for branch in branches])
    found: list[list[Zero]] = [[] for _ in branches]
    for test in _tests(problem):
        values = test_function(problem, test, points)
        changed = (values[:-1] > 0) != (values[1:] > 0)
        changed &= np.isfinite(np.diff(values)) & (np.diff(owner) == 0)
        if test is Test.PAIR:
            neutral = np.abs(_pairs(problem, points.spectrum)[0]).min(axis=1) < NEUTRAL
            changed &= ~(neutral[:-1] & neutral[1:])
        turns = points.tangent[:-1, -1] * points.tangent[1:, -1] < 0
        # A cycle that shrinks onto the orbit that it was born from also has a multiplier of 1.
        rows = np.flatnonzero(changed & (turns | problem.is_base | (test is not Test.FOLD)))
        if not rows.size:
            continue
        roots = _locate(problem, test, points[rows], points[rows + 1], values[[rows, rows + 1]])
        real = roots.converged & (roots.y[:, -1] >= 0) & (roots.y[:, -1] <= EXTENT)
        if test is Test.PAIR:
            real &= np.imag(critical_pair(problem, roots)) > 0
        for index, row in zip(np.flatnonzero(real), rows[real], strict=True):
            place = int(row - np.searchsorted(owner, owner[row]))
            found[owner[row]].append(
                Zero(problem, test, roots[index : index + 1], place, bool(turns[row]))
            )
    return [sorted(zeros, key=lambda zero: zero.place) for zeros in found]


def _tests(problem: Problem) -> Iterator[Test]:
    dimensions = problem.size - problem.free_period
    if dimensions >= 1:
        yield Test.FOLD
    if problem.returns and problem.size >= (
        1 if problem.system.discrete else 2 + problem.free_period
    ):
        yield Test.FLIP
    if dimensions >= 2:
        yield Test.PAIR
    if problem.is_base and not problem.frame.present.all():
        yield Test.INVASION


@np.errstate(all="ignore")
def _locate(
    problem: Problem, test: Test, before: Points, after: Points, values: np.ndarray
) -> Points:
    """The zero between each pair of points, by regula falsi with the Illinois rule."""
    count, chord = len(before), after.y - before.y
    shares, scale = np.repeat([[0.0], [1.0]], count, axis=1), np.abs(values).max(axis=0)
    roots, live, left = after[np.arange(count)], np.arange(count), np.full(count, np.inf)
    for _ in range(ITERATIONS):
        (old, new), (old_value, new_value) = shares[:, live], values[:, live]
        share = new - new_value * (new - old) / (new_value - old_value)
        guess = before.y[live] + share[:, None] * chord[live]
        tried = newton(problem, guess, before.line[live], chord[live], tolerance=1e-7)
        # Evaluated again, since the last correction has moved the points.
        solved, tried = tried.converged, problem(tried.y, tried.line)
        value = np.where(solved, test_function(problem, test, tried), np.nan)
        better = np.abs(value) < left[live]
        roots[live[better]], left[live[better]] = tried[better], np.abs(value[better])
        crossed = value * new_value < 0
        shares[:, live] = np.where(crossed, new, old), share
        values[:, live] = np.where(crossed, new_value, old_value / 2), value
        live = live[(np.abs(value) > 1e-8 * scale[live]) & (np.abs(share - new) > 1e-8)]
        if not live.size:
            break
    roots.converged, roots.tangent = left <= RESIDUAL * scale, tangents(roots, chord)
    return roots
