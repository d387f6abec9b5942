"""The branches of equilibria and cycles along one parameter, with their bifurcations.

Equilibria are searched for on each face at a few stations along each line. Cycles are followed from
every Hopf point and period doubling. Last, a branch is followed from each attractor that orbits
were seen to reach, unless it lies on one that is known.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...schemas.regimes import Motion
from .arclength import LONGEST_STEP, Condition, both_ways, distance_to, is_closed, trace
from .bifurcations import HOPF, PERIOD_DOUBLING, fold_test
from .crossings import Branch, Crossing, examine
from .fates import Fates, cycle_kinds, find_cycles
from .frames import Frame
from .homoclinic import homoclinic_end
from .newton import tangents
from .points import EXTENT, Points
from .problems import Problem, Values
from .roots import faces, find_roots, isolated
from .system import System

MOST_UNSTABLE = 1e3
"""The cycle that is born at a Hopf point is left at this multiplier, where shooting gets hard."""
_UNSTABLE = 30
"""Any other cycle is left at this one."""
_SLOWER = 30
"""A cycle is also left once its period has grown by this factor, on its way to infinity."""
_STATIONS = 9
"""The places on a line at which equilibria are searched for."""
_GUESSES = 24
"""The first round of guesses at each station, on each face."""
_FORCED_GUESSES = 4
"""The same for a forced flow, where each step from a guess is a shot."""
_MORE_GUESSES = 64
"""While new equilibria turn up, the guesses may grow to this multiple of the first round."""
_ALL_FACES = 4
"""With more populations than this, not every face is searched."""
_MOST_ROUNDS = 100
"""Each round follows one more branch on each line and face."""
_MOST_FAILURES = 4
"""A kind of cycle is given up on a line once shooting has failed to find it so many times."""
_ON_BRANCH = 0.02
"""A state lies on a branch if its signature and position are this near to it."""
_SAME_BIFURCATION = 1e-5
"""Two of one kind, on one face, are the same if their positions are this near."""
_MOST_DOUBLINGS = 2
"""The doubled cycle is followed this often in a row, which finds three period doublings."""
_MOST_RETURNS = 32
"""A cycle that orbits reach is followed if it has at most so many peaks, seasons or iterates."""


@dataclass
class Search:
    """The branches on some lines, begun from the fates of cells at known places on them."""

    system: System
    values: Values
    unit: np.ndarray
    fates: Fates
    line: np.ndarray
    position: np.ndarray
    longest: float = LONGEST_STEP
    """The longest step along a branch of equilibria."""
    branches: dict[int, list[Branch]] = field(default_factory=lambda: defaultdict(list))
    unfollowed: np.ndarray = field(init=False)
    """The cells whose equilibrium or cycle lies on none of the branches so far."""
    _wanted: np.ndarray = field(init=False)
    _longest_doubled: float = field(init=False)

    def __post_init__(self) -> None:
        self.unfollowed = np.isin(self.fates.motion, (Motion.steady, Motion.periodic))

    def problem(self, face: Sequence[bool] | np.ndarray, returns: int) -> Problem:
        frame = Frame.of(face, self.system.signed, self.unit)
        return Problem(self.system, frame, self.values, 1, returns)

    def crossings(self, line: int) -> Iterator[Crossing]:
        return (one for branch in self.branches[line] for one in branch.crossings)

    def follow_equilibria(self) -> None:
        """Also a map's fixed points, and the cycles of a forced flow that last one season."""
        system, fates = self.system, self.fates
        if system.stroboscopic and not system.can_shoot:
            return
        stations = (np.arange(_STATIONS) + 0.5) * EXTENT / _STATIONS
        lines, positions = (a.ravel() for a in np.meshgrid(np.unique(self.line), stations))
        hints = fates.mean[np.argsort(self._apart(lines, positions), axis=1)[:, :4]]
        guesses = _FORCED_GUESSES if system.kind.seasonal else _GUESSES
        for face in faces(system.signed, map(tuple, fates.present), _ALL_FACES):
            problem = self.problem(face, int(system.stroboscopic))
            most = _MORE_GUESSES * guesses
            roots = find_roots(problem, lines, positions[:, None], hints, guesses, most).points
            self._follow_roots(problem, roots)
            rows = np.flatnonzero((fates.motion == Motion.steady) & (fates.present == face).all(1))
            z = problem.frame.coordinates(fates.mean[rows])
            if rows.size:
                y = problem.unknowns(z, np.empty(0), self.position[rows, None])
                self.unfollowed[rows] = ~self._follow_roots(problem, problem(y, self.line[rows]))

    def follow_cycles(self, wanted: np.ndarray, longest_doubled: float = np.inf) -> None:
        """Those born on the branches so far, and those of the cells, near the `wanted` cells.

        A doubled cycle is followed from its birth if it has at most so many seasons or iterates.
        """
        if not self.system.can_shoot:
            return
        self._wanted, self._longest_doubled = wanted, longest_doubled
        self._follow_offspring([branch for some in self.branches.values() for branch in some])
        rows = np.argsort(self.fates.period, kind="stable")
        kinds = sorted(cycle_kinds(self.system, self.fates[rows]), key=lambda kind: kind[2])
        for some, face, returns in kinds:
            self._follow_reached(self.problem(face, returns), rows[some])

    def _follow_roots(self, problem: Problem, roots: Points) -> np.ndarray:
        roots.converged = isolated(problem, roots) & np.isfinite(roots.jacobian).all(axis=(1, 2))
        usable = roots.converged.copy()
        return self._follow(problem, roots.line, roots.places(), usable, roots.__getitem__)

    def _follow_reached(self, problem: Problem, rows: np.ndarray) -> None:
        fates, line, position = self.fates[rows], self.line[rows], self.position[rows]

        def seeds(chosen: np.ndarray) -> Points:
            cycles = find_cycles(self.system, fates[chosen], problem.frame, problem.returns)
            points = problem(np.c_[cycles.y, position[chosen]], line[chosen])
            # A second multiplier of 1 means a family of cycles, which has no one branch.
            alone = np.abs(problem.spectrum(points) - 1).min(axis=1) > 1e-5
            points.converged = cycles.converged & alone
            return points

        usable = self._wanted[rows] & (fates.period_count <= _MOST_RETURNS)
        places = np.c_[fates.signature(problem.frame), position]
        self.unfollowed[rows] = ~self._follow(problem, line, places, usable, seeds, offspring=True)

    def _follow(
        self,
        problem: Problem,
        line: np.ndarray,
        places: np.ndarray,
        usable: np.ndarray,
        seeds: Callable[[np.ndarray], Points],
        offspring: bool = False,
    ) -> np.ndarray:
        """Follow a branch through each usable place that none passes. Gives those that one does."""
        passed, failures = np.zeros(len(line), dtype=bool), np.zeros(self.line.max() + 1, int)
        for _ in range(_MOST_ROUNDS):
            passed[~passed] = self._passes(problem, line[~passed], places[~passed])
            fresh = np.flatnonzero(usable & ~passed & (failures[line] < _MOST_FAILURES))
            if not fresh.size:
                break
            # After a failure, one further on is tried, since its neighbours would fail as well.
            numbers, counts = np.unique(line[fresh], return_counts=True)
            ranks = np.cumsum(counts) - counts + counts * (failures[numbers] > 0) // 2
            chosen = fresh[np.argsort(line[fresh], kind="stable")][ranks]
            usable[chosen], starts = False, seeds(chosen)
            failures[line[chosen[~starts.converged]]] += 1
            if len(starts := starts[starts.converged]):
                upwards = np.broadcast_to(np.eye(starts.y.shape[1])[-1], starts.y.shape)
                starts.tangent = tangents(starts, upwards)
                longest = self.longest if problem.is_base else LONGEST_STEP
                curves = both_ways(problem, starts, self._goes_on(problem, starts), longest)
                added = self._add(problem, [curve for curve in curves if len(curve) > 1])
                self._follow_offspring(added if offspring else [])
        return passed

    def _passes(self, problem: Problem, line: np.ndarray, places: np.ndarray) -> np.ndarray:
        passed = np.zeros(len(line), dtype=bool)
        for number in np.unique(line).tolist():
            for branch in self.branches[number]:
                rows = np.flatnonzero((line == number) & ~passed)
                if branch.problem.key == problem.key:
                    passed[rows] = distance_to(branch.points.places(), places[rows]) < _ON_BRANCH
        return passed

    def _follow_offspring(self, parents: Sequence[Branch]) -> None:
        """The cycles born at the parents' bifurcations, then those born on them, and so on."""
        from_equilibria = any(not branch.problem.returns for branch in parents)
        for generation in range(_MOST_DOUBLINGS + from_equilibria):
            births: dict[object, list[tuple[Problem, Points]]] = defaultdict(list)
            for one in (one for branch in parents for one in branch.crossings):
                short = 2 * one.problem.returns <= self._longest_doubled
                if short and self._is_wanted(one.point)[0] and (born := _offspring(one)):
                    births[born[0].key].append(born)
            parents, from_hopf = [], from_equilibria and generation == 0
            for born in births.values():
                problem, starts = born[0][0], Points.joined([start for _, start in born])
                # One at a time on each line, since a branch may end at another's birth.
                while len(starts := starts[~self._passes(problem, starts.line, starts.places())]):
                    first = np.isin(np.arange(len(starts)), np.unique(starts.line, True)[1])
                    curves = trace(
                        problem, starts[first], self._goes_on(problem, starts, from_hopf)
                    )
                    parents, starts = parents + self._add(problem, curves), starts[~first]

    def _apart(self, line: np.ndarray, position: np.ndarray) -> np.ndarray:
        """From each place to each cell."""
        return np.abs(self.position - position[:, None]) + EXTENT * (self.line != line[:, None])

    def _is_wanted(self, points: Points) -> np.ndarray:
        return self._wanted[self._apart(points.line, points.y[:, -1]).argmin(axis=1)]

    def _goes_on(self, problem: Problem, starts: Points, from_hopf: bool = False) -> Condition:
        def condition(last: Points, new: Points) -> np.ndarray:
            if problem.is_base:
                return np.ones(len(new), dtype=bool)
            tame = np.abs(problem.spectrum(new)[:, 0]) < (MOST_UNSTABLE if from_hopf else _UNSTABLE)
            tame &= new.period < _SLOWER * starts.period.max()
            return ~_has_shrunk(problem, last, new) & tame & self._is_wanted(new)

        return condition

    def _add(self, problem: Problem, curves: list[Points]) -> list[Branch]:
        """Each keeps only the bifurcations that no earlier branch has."""
        for curve in curves if not problem.is_base else ():
            for end, next_to_it in [(0, 1), (-1, -2)] if len(curve) > 1 else ():
                if _has_shrunk(problem, curve[[next_to_it]], curve[[end]])[0]:
                    curve.jacobian[end] = np.nan
        added = examine(problem, curves) if curves else []
        for branch in added:
            found = [*filter(_is_real, branch.crossings), *_homoclinic_ends(branch)]
            branch.crossings.clear()
            self.branches[line := int(branch.points.line[0])].append(branch)
            for one in found:
                if not any(_same(one, other) for other in self.crossings(line)):
                    branch.crossings.append(one)
        return added


def _has_shrunk(problem: Problem, last: Points, new: Points) -> np.ndarray:
    """Whether the cycle has met the orbit that it branches from.

    It then goes on as that orbit, or retraces its branch after a turn that is no fold. Its
    multiplier of 1 there is that other orbit's bifurcation, and is ignored.
    """
    turned = last.tangent[:, -1] * new.tangent[:, -1] < 0
    same_sign = fold_test(problem, last) * fold_test(problem, new) > 0
    return (turned & same_sign) | problem.is_doubled(new)


def _is_real(one: Crossing) -> bool:
    """An invasion rate means nothing where it depends on the ratios of absent species."""
    return not one.kind.is_invasion or bool(one.problem.is_smooth_across(one.point)[0])


def _homoclinic_ends(branch: Branch) -> Iterator[Crossing]:
    if branch.problem.free_period and not is_closed(branch.points, 1):
        for tail in (branch.points[-2:], branch.points[1::-1]):
            if np.isfinite(tail.jacobian).all() and (end := homoclinic_end(branch.problem, tail)):
                yield end


def _same(one: Crossing, other: Crossing) -> bool:
    alike = (one.kind, one.problem.face) == (other.kind, other.problem.face)
    reach = _SAME_BIFURCATION + 2 * (one.uncertainty + other.uncertainty)
    return alike and one.stable <= other.stable and abs(one.position - other.position) < reach


def _offspring(one: Crossing) -> tuple[Problem, Points] | None:
    """The equations of the cycle that is born here, and its start with the tangent to follow."""
    parent, point, hopf, n = one.problem, one.point, one.kind == HOPF, one.problem.size
    if not (one.criticality if hopf else one.kind == PERIOD_DOUBLING and one.attracting):
        return None
    values, vectors = np.linalg.eig(parent.matrix(point)[0])
    q = vectors[:, np.abs(values - one.eigenvalue).argmin()]
    problem = replace(parent, returns=2 * parent.returns if parent.system.stroboscopic else 1)
    period = np.array([2 * np.pi / one.eigenvalue.imag]) if hopf else 2 * point.period
    y = problem.unknowns(parent.coordinates(point.y), period, point.y[:, -1:])
    start, stretch = problem(y, point.line), np.cosh(point.y[0, :n])
    # The small cycles of a Hopf point are ellipses, each entered where w z is least.
    heading = -np.real(q / (parent.weights @ q)) if hopf else np.real(q)
    if problem.free_period and not hopf:  # Slide along the flow, to keep to the phase condition.
        phase, flow = start.jacobian[0, -1, :n] / stretch, start.velocity[0]
        heading = heading - flow * (phase @ heading) / (phase @ flow)
    start.tangent[0, :n] = heading / stretch / np.linalg.norm(heading / stretch)
    start.jacobian[:] = np.nan  # Its multiplier of 1 is its parent's bifurcation, and is ignored.
    return problem, start
