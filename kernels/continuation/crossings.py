"""Where an eigenvalue or a multiplier crosses into instability, along branches of one parameter.

In order of size, the growth rates within the face are continuous functions along a branch, and
each change of sign is a bifurcation. So a neutral saddle is never taken for one, and two that cross
together by symmetry are not missed. Of the rates across the face, only the largest is watched.

A rate could cross and return within one step. A step is therefore halved while some rate heads
for zero from both sides of it. A dip too sudden to show in the neighbouring steps is missed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arclength import RESIDUAL, between, locate
from .bifurcations import Bifurcation, Passing, bifurcation_of, criticality
from .points import Equations, Points
from .problems import Problem

_NEUTRAL = 1e-10
"""An eigenvalue's real part has no sign below this share of the Jacobian's largest entry."""
_NEUTRAL_MULTIPLIER = 1e-7
"""Nor has a multiplier's logarithm below this."""
_HALVINGS = 10
"""A step is halved at most so often, which leaves about 3e-5 of the axis."""
_STEADY = 1e-6
"""An orbit whose coordinates range over less than this stands still."""
_SAME = 1e-5
"""Two rates that cross this near to each other, in the unknowns, are one bifurcation."""


@dataclass(frozen=True)
class Crossing:
    """A bifurcation on a branch."""

    kind: Bifurcation
    problem: Problem
    """That of the branch."""
    point: Points
    """One row."""
    attracting: bool
    """Whether, within the face, every direction but the bifurcation's own is stable."""
    stable: bool
    """Whether no other species can invade, too."""
    criticality: str = ""
    eigenvalue: complex = 0j
    uncertainty: float = 0.0
    """In its position, if that is only an estimate."""
    equations: Equations | None = None
    """What `point` solves, if it is not a point of the branch."""

    @property
    def position(self) -> float:
        return float(self.point.y[0, -1])


class Branch(NamedTuple):
    problem: Problem
    points: Points
    """With its bifurcations among them."""
    growth: np.ndarray
    """The largest at each point, within the face or across it."""
    crossings: list[Crossing]
    """In order along it."""


class _Rates(NamedTuple):
    """With a row for each point. The last two columns are for patterns and absent species."""

    values: np.ndarray
    growth: np.ndarray
    neutral: np.ndarray

    def at(self, rows: np.ndarray) -> "_Rates":
        return _Rates(*(part[rows] for part in self))

    def then(self, more: "_Rates") -> "_Rates":
        return _Rates(*map(np.concatenate, zip(self, more, strict=True)))


def examine(problem: Problem, traced: Sequence[Points]) -> list[Branch]:
    """Each curve with its stability and its bifurcations."""
    points = Points.joined(traced)
    owner = np.repeat(np.arange(len(traced)), [len(curve) for curve in traced])
    rates = _rates(problem, points)
    for _ in range(_HALVINGS):
        steps = _doubtful_steps(points, owner, rates)
        if steps.size:
            middles = between(problem, points[steps], points[steps + 1], np.full(len(steps), 0.5))
            steps, middles = steps[middles.converged], middles[middles.converged]
            more = _rates(problem, middles)
            points, owner, rates = _inserted(points, owner, rates, steps + 0.5, middles, more)
        if not steps.size:
            break
    places, crossings = _located(problem, points, owner, rates)
    owners = owner[places.astype(int)]
    if crossings:
        roots = Points.joined([one.point for one in crossings])
        points, owner, rates = _inserted(
            points, owner, rates, places, roots, _rates(problem, roots)
        )
    growth = np.fmax(rates.growth[:, :-2].max(axis=1, initial=-np.inf), rates.growth[:, -1])
    growth[np.isnan(rates.growth[:, :-2]).any(axis=1)] = np.nan
    starts = np.searchsorted(owner, np.arange(len(traced) + 1))
    found = [[] for _ in traced]
    for index, one in zip(owners.tolist(), crossings, strict=True):
        found[index].append(one)
    parts = map(slice, starts[:-1], starts[1:])
    return [Branch(problem, points[s], growth[s], own) for s, own in zip(parts, found, strict=True)]


def _rates(problem: Problem, points: Points) -> _Rates:
    spectrum = problem.spectrum(points)
    growth = np.c_[problem.growth(spectrum), problem.turing(points), problem.invasion(points)]
    floor = _NEUTRAL_MULTIPLIER
    if not problem.returns:
        floor = _NEUTRAL * np.abs(problem.matrix(points)).max(axis=(1, 2), initial=0)[:, None]
    return _Rates(np.c_[spectrum, growth[:, -2:]], growth, np.abs(growth) <= floor)


def _inserted(
    points: Points, owner: np.ndarray, rates: _Rates, places: np.ndarray, new: Points, its: _Rates
) -> tuple[Points, np.ndarray, _Rates]:
    """With new points at these places, which lie between the numbers of the old ones."""
    order = np.argsort(np.r_[np.arange(len(points)), places], kind="stable")
    owner = np.r_[owner, owner[places.astype(int)]]
    return Points.joined([points, new])[order], owner[order], rates.then(its).at(order)


def _signs(owner: np.ndarray, rates: _Rates) -> np.ndarray:
    """A neutral rate keeps the sign that it had before on its branch, or else has none."""
    rows, first = np.arange(len(owner))[:, None], np.r_[True, np.diff(owner) != 0][:, None]
    latest = np.maximum.accumulate(np.where(rates.neutral & ~first, 0, rows), axis=0)
    signs = np.where(rates.neutral, 0, np.nan_to_num(np.sign(rates.growth)))
    return np.take_along_axis(signs, latest, axis=0)


@np.errstate(all="ignore")
def _doubtful_steps(points: Points, owner: np.ndarray, rates: _Rates) -> np.ndarray:
    """The steps that may hide a bifurcation, each by the number of its first point."""
    signs, inside = _signs(owner, rates), (np.diff(owner) == 0)[:, None]
    length = np.linalg.norm(np.diff(points.y, axis=0), axis=1)[:, None]
    slopes = np.where(inside, np.diff(rates.growth, axis=0) / length, np.nan)
    slopes, side = np.pad(slopes, [(1, 1), (0, 0)], constant_values=np.nan), signs[:-1]
    # How fast the rate nears zero, as the step is entered from before it and from after it.
    onward, backward = -side * slopes[:-2], side * slopes[2:]
    reached = 2 * length * onward > np.abs(rates.growth[:-1])
    reached |= 2 * length * backward > np.abs(rates.growth[1:])
    dips = reached & ~(onward < 0) & ~(backward < 0) & (side * signs[1:] > 0)
    # Only the rates that are next to zero in their order can be the first to reach it.
    unstable = np.sum(signs[:-1, :-2] > 0, axis=1, keepdims=True)
    dips[:, :-2] &= np.abs(np.arange(signs.shape[1] - 2) - unstable + 0.5) < 1
    # A rate that is real at one end and complex at the other may have crossed as either.
    rotates = np.imag(rates.values) != 0
    mixed = (side * signs[1:] < 0) & (rotates[:-1] != rotates[1:])
    return np.flatnonzero((inside & (dips | mixed)).any(axis=1))


def _located(
    problem: Problem, points: Points, owner: np.ndarray, rates: _Rates
) -> tuple[np.ndarray, list[Crossing]]:
    """The crossings in order, and their places among the points."""
    signs = _signs(owner, rates)
    steps, columns = np.nonzero((signs[:-1] * signs[1:] < 0) & (np.diff(owner) == 0)[:, None])
    if not steps.size:
        return np.zeros(0), []
    both = np.array([steps, steps + 1]), columns
    ends = np.abs(rates.growth[both]) * signs[both]

    def growth(tried: Points, rows: np.ndarray) -> np.ndarray:
        return _rates(problem, tried).growth[np.arange(len(rows)), columns[rows]]

    roots, shares, left = locate(problem, growth, points[steps], points[steps + 1], ends)
    there, smooth = _rates(problem, roots), left <= RESIDUAL
    # At a kink in the equations a rate may jump across zero. It is then named as it lands.
    values = there.values[np.arange(len(steps)), columns]
    values = np.where(smooth, values, rates.values[steps + (ends[1] > 0), columns])
    earlier = np.maximum(steps - rates.neutral[steps, columns], 0)
    turns = points.tangent[earlier, -1] * points.tangent[steps + 1, -1] < 0
    steady = np.max(roots.high - roots.low, axis=1) < _STEADY
    directions = ("within",) * (signs.shape[1] - 2) + ("space", "invasion")
    has_thresholds, places, found = problem.system.field.surfaces > 0, [], []
    for row in np.flatnonzero(smooth | (np.isfinite(left) & problem.is_base)).tolist():
        point, value = roots[[row]], complex(values[row].real, abs(values[row].imag))
        direction, on_threshold = directions[columns[row]], has_thresholds and not smooth[row]
        kind = bifurcation_of(
            Passing(value, problem.returns > 0, direction, on_threshold, turns[row], steady[row])
        )
        within = there.growth[row, :-2].max(initial=-1) < 0
        attracting = bool(columns[row] == 0 if direction == "within" else within)
        stable = attracting and bool(direction == "invasion" or there.growth[row, -1] < 0)
        # Patterns arise only from a state that is stable when it is well mixed.
        if direction == "space" and not (stable and smooth[row]):
            continue
        if any(_same(kind, point, other) for other in found[-len(directions) :]):
            continue
        word = criticality(kind.lyapunov_coefficient(problem, point)[0]) if smooth[row] else ""
        places.append(steps[row] + np.clip(shares[row], 0.01, 0.99))
        found.append(Crossing(kind, problem, point, attracting, stable, word, value))
    order = np.argsort(places, kind="stable")
    return np.array(places)[order], [found[index] for index in order]


def _same(kind: Bifurcation, point: Points, other: Crossing) -> bool:
    near = np.abs(point.y - other.point.y).max() < _SAME
    return bool(near and kind == other.kind and point.line[0] == other.point.line[0])
