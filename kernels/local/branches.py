"""The branches of equilibria and cycles along one parameter, with their bifurcations.

Equilibria are searched for on each face at a few queues along each line. Cycles are followed
from every Hopf point and period doubling, and from the cycles that orbits were seen to reach.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .bifurcations import Test, Zero, find_zeros, test_function
from .continuation import LONGEST_STEP, Condition, both_ways, distance_to, trace
from .criticality import critical_vectors, criticality
from .fates import Fates, cycle_kinds, find_cycles, signature
from .newton import tangents
from .problems import EXTENT, Points, Problem, Values
from .roots import faces, find_roots, isolated
from .system import Frame, System

STATIONS = 9
GUESSES = 24
FORCED_GUESSES = 4
ALL_FACES = 4
MOST_ROUNDS = 12
"""Each round follows one more branch on each line and face."""
ON_BRANCH = 0.02
SAME_BIFURCATION = 1e-5
MOST_DOUBLINGS = 2
"""The doubled cycle is followed this often in a row, which finds three period doublings."""
MOST_RETURNS = 32
"""A cycle that orbits reach is followed if it has at most so many peaks, seasons or iterates."""
UNSTABLE = 30
"""A cycle with a larger multiplier is left, unless it is the one born at a Hopf point."""
MOST_UNSTABLE = 1e3
"""That one is left at this multiplier, where shooting loses its accuracy."""


@dataclass(frozen=True)
class Branch:
    problem: Problem
    points: Points
    zeros: list[Zero]
    """Its bifurcations, but for any that an earlier branch has."""

    def passes(self, places: np.ndarray) -> np.ndarray:
        return distance_to(place_of(self.points), places) < ON_BRANCH


def place_of(points: Points, axes: int = 1) -> np.ndarray:
    """Each point's signature and position."""
    return np.c_[signature(points.low, points.high, points.period), points.y[:, -axes:]]


@dataclass
class Search:
    """The branches on some lines, begun from the fates of cells at known places on them."""

    system: System
    values: Values
    fates: Fates
    line: np.ndarray
    position: np.ndarray
    branches: dict[int, list[Branch]] = field(default_factory=lambda: defaultdict(list))
    lost_cycles: int = 0
    """Kinds of cycle, on a line each, that orbits reach but shooting could not find."""
    _regular: np.ndarray = field(init=False)
    _windows: bool = field(init=False)

    def problem(self, face: Sequence[bool] | np.ndarray, returns: int) -> Problem:
        frame = Frame.of(self.system, face, self.fates.units(self.system))
        return Problem(self.system, frame, self.values, 1, returns)

    def follow_equilibria(self, longest: float = LONGEST_STEP) -> None:
        """Also a map's fixed points, and the cycles of a forced flow that last one season."""
        queues = (np.arange(STATIONS) + 0.5) * EXTENT / STATIONS
        lines, positions = (a.ravel() for a in np.meshgrid(np.unique(self.line), queues))
        apart = np.abs(self.position - positions[:, None]) + EXTENT * (self.line != lines[:, None])
        hints = self.fates.mean[np.argsort(apart, axis=1)[:, :4]]
        guesses = FORCED_GUESSES if self.system.forcing_period else GUESSES
        for face in faces(self.system, map(tuple, self.fates.present), ALL_FACES):
            problem = self.problem(face, int(self.system.stroboscopic))
            seeds, _ = find_roots(problem, lines, positions[:, None], hints, guesses)
            seeds = seeds[isolated(problem, seeds)]
            self._follow(problem, seeds.line, place_of(seeds), seeds.__getitem__, longest)

    def follow_cycles(self, regular: np.ndarray, *, windows: bool, reached: bool = True) -> None:
        """Those born on the branches so far, and with `reached` those of the cells.

        Near a cell that is not `regular`, cascades are endless and are not followed. Without
        `windows`, no cycle is followed there at all.
        """
        self._regular, self._windows = regular, windows
        self._follow_offspring([branch for some in self.branches.values() for branch in some])
        short = self.fates.period_count <= MOST_RETURNS
        rows = np.flatnonzero((regular | windows) & reached & short)
        rows = rows[np.argsort(self.fates.period[rows], kind="stable")]
        kinds = sorted(cycle_kinds(self.system, self.fates[rows]), key=lambda kind: kind[2])
        for some, face, returns in kinds:
            self._follow_reached(self.problem(face, returns), rows[some])

    def _follow_reached(self, problem: Problem, rows: np.ndarray) -> None:
        fates, line, position = self.fates[rows], self.line[rows], self.position[rows]

        def seeds(chosen: np.ndarray) -> Points:
            cycles = find_cycles(self.system, fates[chosen], problem.frame, problem.returns)
            # A second multiplier of 1 means a family of cycles, which has no one branch.
            cycles.converged &= np.abs(cycles.spectrum - 1).min(axis=1) > 1e-5
            self.lost_cycles += int((~cycles.converged).sum())
            return problem(np.c_[cycles.y, position[chosen]], line[chosen])[cycles.converged]

        places = np.c_[fates.signature(problem.frame), position]
        self._follow(problem, line, places, seeds, LONGEST_STEP, offspring=True)

    def _follow(
        self,
        problem: Problem,
        line: np.ndarray,
        places: np.ndarray,
        seeds: Callable[[np.ndarray], Points],
        longest: float,
        offspring: bool = False,
    ) -> None:
        """Follow the branch through each place that no known branch passes."""
        fresh = np.ones(len(line), dtype=bool)
        for _ in range(MOST_ROUNDS):
            for number in np.unique(line[fresh]).tolist():
                for branch in self.branches[number]:
                    if branch.problem.key == problem.key:
                        fresh[line == number] &= ~branch.passes(places[line == number])
            if not fresh.any():
                return
            chosen = np.flatnonzero(fresh)[np.unique(line[fresh], return_index=True)[1]]
            fresh[chosen] = False
            if len(starts := seeds(chosen)):
                upwards = np.broadcast_to(np.eye(starts.y.shape[1])[-1], starts.y.shape)
                starts.tangent = tangents(starts, upwards)
                added = self._add(
                    problem, both_ways(problem, starts, self._goes_on(problem), longest)
                )
                self._follow_offspring(added if offspring else [])

    def _follow_offspring(self, parents: Sequence[Branch]) -> None:
        """The cycles born at the parents' bifurcations, then those born on them, and so on."""
        from_equilibria = any(not branch.problem.returns for branch in parents)
        for generation in range(MOST_DOUBLINGS + from_equilibria):
            first_born = from_equilibria and generation == 0
            births: dict[object, list[tuple[Problem, Points]]] = defaultdict(list)
            for zero in (zero for branch in parents for zero in branch.zeros):
                born = self._in_regular_motion(zero.point)[0] and _offspring(zero)
                if born and not self._known(born[0], born[1]):
                    births[born[0].key].append(born)
            parents = []
            for (problem, first), *others in births.values():
                starts = Points.joined([first, *(start for _, start in others)])
                curves = trace(problem, starts, self._goes_on(problem, from_hopf=first_born))
                parents += self._add(problem, curves, born=True)

    def _in_regular_motion(self, points: Points) -> np.ndarray:
        apart = np.abs(self.position - points.y[:, -1:]) + EXTENT * (
            self.line != points.line[:, None]
        )
        return self._regular[apart.argmin(axis=1)]

    def _goes_on(self, problem: Problem, *, from_hopf: bool = False) -> Condition:
        def condition(last: Points, new: Points) -> np.ndarray:
            if problem.is_base:
                return np.ones(len(new), dtype=bool)
            # A turn that is no fold: the cycle has shrunk to nothing, and would retrace its branch.
            before, after = (test_function(problem, Test.FOLD, points) for points in (last, new))
            shrunk = (last.tangent[:, -1] * new.tangent[:, -1] < 0) & (before * after > 0)
            tame = np.abs(new.spectrum).max(axis=1) < (MOST_UNSTABLE if from_hopf else UNSTABLE)
            return ~shrunk & tame & (self._windows | self._in_regular_motion(new))

        return condition

    def _known(self, problem: Problem, start: Points) -> bool:
        """Whether a branch has already arrived at this birth from the other side."""
        alike = [b for b in self.branches[int(start.line[0])] if b.problem.key == problem.key]
        return any(branch.passes(place_of(start))[0] for branch in alike)

    def _add(self, problem: Problem, curves: list[Points], born: bool = False) -> list[Branch]:
        added = []
        for points, zeros in zip(curves, find_zeros(problem, curves), strict=True):
            known = self.branches[int(points.line[0])]
            branch = Branch(problem, points, [])
            known.append(branch)
            for zero in zeros:
                at_birth = born and zero.place == 0 and zero.test is Test.FOLD
                if not at_birth and not any(_same(zero, z) for b in known for z in b.zeros):
                    branch.zeros.append(zero)
            added.append(branch)
        return added

    def zeros(self, line: int) -> Iterator[Zero]:
        return (zero for branch in self.branches[line] for zero in branch.zeros)


def _same(one: Zero, other: Zero) -> bool:
    alike = (one.test, one.problem.key[0]) == (other.test, other.problem.key[0])
    return alike and abs(one.position - other.position) < SAME_BIFURCATION


def _offspring(zero: Zero) -> tuple[Problem, Points] | None:
    """The equations of the cycle that is born here, and its start with the tangent to follow."""
    parent, point = zero.problem, zero.point
    hopf = zero.test is Test.PAIR and not parent.returns
    if not (
        criticality(parent, zero.test, point)
        if hopf
        else zero.test is Test.FLIP and zero.attracting
    ):
        return None
    value, q, _ = critical_vectors(parent, zero.test, point)
    problem = replace(parent, returns=2 * parent.returns if parent.system.stroboscopic else 1)
    period = np.array([2 * np.pi / value.imag]) if hopf else 2 * point.period
    start = problem(
        problem.unknowns(parent.coordinates(point.y), period, point.y[:, -1:]), point.line
    )
    if hopf:  # The small cycles are ellipses, each entered where w z is least.
        heading = -np.real(q / (parent.weights @ q))
    else:
        heading = np.real(q)
        if problem.free_period:  # Slide along the flow, to keep to the phase condition.
            phase = start.jacobian[0, -1, : parent.size] / np.cosh(point.y[0, : parent.size])
            heading = heading - start.velocity[0] * (phase @ heading) / (phase @ start.velocity[0])
    heading = heading / np.cosh(point.y[0, : parent.size])
    start.tangent[0, : parent.size] = heading / np.linalg.norm(heading)
    if hopf:  # The flow has no direction at an equilibrium, so this is the small cycles' limit.
        rates = point.spectrum[0]
        start.spectrum[0] = np.where(
            rates == rates[np.abs(rates - value).argmin()], 0, np.exp(rates * period)
        )
    return problem, start
