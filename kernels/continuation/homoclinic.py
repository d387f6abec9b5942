"""Cycles that end on a saddle, where their period grows without bound.

Near that end the parameter differs from its limit by about exp(-λ T), where λ is the saddle's
slowest rate. That gives an estimate of the limit, with any number of species.

With two species the loop itself is solved for. One orbit leaves the saddle along its unstable
eigenvector, and another arrives along the stable one and is followed backwards in time. They must
meet, at the point of the loop that is farthest from the saddle. The unknowns are asinh of the
saddle and of that point, the angles of the eigenvectors, the logarithms of the two times, and the
positions of the parameters.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .bifurcations import HOMOCLINIC
from .crossings import Crossing
from .newton import newton
from .points import EXTENT, Points, differenced
from .problems import Problem

SMALLEST_LOOP = 0.01
"""A curve of loops ends where they measure less than this, as at a Bogdanov-Takens point."""
_OFFSET = 3e-4
"""Each orbit starts this share of the loop's size from the saddle. The error is of its square."""
_TOLERANCE = 1e-12
"""So that the solver's error is slight beside that offset."""
_DIFFERENCE = 1e-6
_SAMPLES = 256
"""The points on an orbit among which the slowest, or the nearest to another, is chosen."""
_NEAR = 0.3
"""A cycle must come within this share of its size of a saddle, to be tried as ending on it."""
_VERY_NEAR = 0.02
"""Unless its loop can be solved for, it must come within this share."""
_FURTHEST = 0.05
"""The loop must lie within this distance, as a position, of where the branch was left."""
_UNCERTAIN = 4e-3
"""An estimate of its position must be better than this."""


class _Approach(NamedTuple):
    """A cycle that passes close to a saddle."""

    saddle: Points
    orbit: np.ndarray
    """Coordinates at equal times, starting from the slowest point."""
    distances: np.ndarray
    """Of those from the saddle."""


@dataclass(frozen=True)
class Loop:
    """The equations of a homoclinic orbit in a plane."""

    equilibrium: Problem

    @property
    def axes(self) -> int:
        return self.equilibrium.axes

    def __call__(self, y: np.ndarray, line: np.ndarray) -> Points:
        return differenced(self._evaluate, y, line, self.axes, _DIFFERENCE, every_column=True)

    def saddles(self, y: np.ndarray, line: np.ndarray) -> Points:
        """Solved afresh, since an orbit's start must lie far nearer to one than the offset."""
        at = newton(self.equilibrium, np.c_[y[:, :2], y[:, 8:]], line, tolerance=1e-11)
        return self.equilibrium.at_fixed_parameters(
            np.where(at.converged[:, None], at.y, np.nan), line
        )

    def growth(self, points: Points) -> np.ndarray:
        """Negative if the cycles beside the loop attract, as they do where the trace is."""
        saddles = self.saddles(points.y, points.line)
        trace = np.trace(self.equilibrium.matrix(saddles), axis1=1, axis2=2)
        return (
            trace
            if self.equilibrium.frame.present.all()
            else np.maximum(trace, self.equilibrium.invasion(saddles))
        )

    def separatrices(self, saddles: Points, angles: np.ndarray) -> np.ndarray:
        """The unstable and stable eigenvectors, nearest these angles: [points, 2, coordinates]."""
        matrix = self.equilibrium.matrix(saddles)
        is_saddle = np.linalg.det(np.nan_to_num(matrix)) < 0
        values, vectors = np.linalg.eig(np.where(is_saddle[:, None, None], matrix, np.eye(2)))
        vectors = np.take_along_axis(vectors.mT, np.argsort(-values)[:, :, None], axis=1)
        wanted = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        signs = np.sign(np.sum(vectors * wanted, axis=2, keepdims=True))
        return np.where(is_saddle[:, None, None], vectors * signs, np.nan)

    def starts(self, saddles: Points, meeting: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The coordinates at which the two orbits begin: [2, points, species]."""
        z, on = self.equilibrium.coordinates(saddles.y), self.equilibrium.frame.present
        size = np.tanh(np.linalg.norm(meeting - z[:, on], axis=1))
        starts = np.array([z, z])
        starts[:, :, on] += _OFFSET * size[:, None] * vectors.swapaxes(0, 1)
        return starts

    @property
    def halves(self) -> list[Problem]:
        """The flow forwards in time, and backwards."""
        return [
            self.equilibrium,
            replace(self.equilibrium, system=self.equilibrium.system.backwards),
        ]

    @np.errstate(all="ignore")
    def _evaluate(self, y: np.ndarray, line: np.ndarray) -> Points:
        problem, frame, saddles = self.equilibrium, self.equilibrium.frame, self.saddles(y, line)
        meeting, angles, on = problem.coordinates(y[:, 2:]), y[:, 4:6], frame.present
        vectors = self.separatrices(saddles, angles)
        starts, times = self.starts(saddles, meeting[:, on], vectors), np.exp(y[:, 6:8].T)
        shots = [
            half.system.shoot(frame.state(z), frame.scale, half.constants(y, line), t, _TOLERANCE)
            for half, z, t in zip(self.halves, starts, times, strict=True)
        ]
        flow = problem.field_at(meeting, problem.constants(y, line))[0]
        outwards = meeting[:, on] - np.sinh(saddles.y[:, :2])
        residual = np.c_[
            saddles.y[:, :2] - y[:, :2],
            vectors[..., 1] * np.cos(angles) - vectors[..., 0] * np.sin(angles),
            np.hstack([(frame.of_state(shot.end) - meeting)[:, on] for shot in shots]),
            np.sum(flow * outwards, axis=1),
        ]
        return replace(
            saddles,
            y=y.copy(),
            residual=residual,
            jacobian=np.zeros((*residual.shape, y.shape[1])),
            low=frame.of_state(np.minimum(*(shot.low for shot in shots))),
            high=frame.of_state(np.maximum(*(shot.high for shot in shots))),
            tangent=np.zeros(y.shape),
        )


def homoclinic_end(problem: Problem, tail: Points) -> Crossing | None:
    """The bifurcation at the end of a branch of cycles, given its last few points in order."""
    end = tail[[-1]]
    at_edge = not 1e-9 < end.y[0, -1] < EXTENT - 1e-9
    if at_edge or len(tail) < 2 or not tail.period[-1] > tail.period[-2]:
        return None
    equilibrium = replace(problem, returns=0)
    if (approach := _approach(equilibrium, end)) is None:
        return None
    if problem.size == 2 and (found := _solved(Loop(equilibrium), end, approach)):
        return replace(found, problem=problem)
    return _estimated(problem, tail, approach)


def _approach(equilibrium: Problem, end: Points) -> _Approach | None:
    constants, on = equilibrium.constants(end.y, end.line), equilibrium.frame.present
    (orbit,) = equilibrium.along(equilibrium.coordinates(end.y), constants, end.period, _SAMPLES)
    if not np.isfinite(orbit).all():
        return None
    speeds = np.linalg.norm(orbit - np.roll(orbit, 1, axis=0), axis=1)
    orbit = np.roll(orbit, -speeds.argmin(), axis=0)
    guess = equilibrium.unknowns(orbit[:1], end.period, end.y[:, -1:])
    saddle = newton(equilibrium, guess, end.line, iterations=20)
    distances = np.linalg.norm((orbit - equilibrium.coordinates(saddle.y))[:, on], axis=1)
    growth = np.real(equilibrium.spectrum(saddle)[0])
    is_saddle = saddle.converged[0] and growth[0] > 0 > growth[-1]
    near = distances.min() < _NEAR * distances.max()
    return _Approach(saddle, orbit, distances) if is_saddle and near else None


def _solved(loop: Loop, end: Points, approach: _Approach) -> Crossing | None:
    """The loop, by Newton's method from the cycle's own shape."""
    (saddle, orbit, distances), problem = approach, loop.equilibrium
    offsets = (orbit - problem.coordinates(saddle.y))[:, problem.frame.present]
    meeting = orbit[[distances.argmax()]][:, problem.frame.present]
    away = np.flatnonzero(
        distances > min(0.1 * distances.max() + distances[0], distances.max() / 2)
    )
    # The cycle leaves the saddle beside one separatrix, and comes back beside the other.
    (basis,) = loop.separatrices(saddle, np.full((1, 2), 1.0))
    sides = np.sign(np.diag(offsets[away[[0, -1]]] @ np.linalg.pinv(np.nan_to_num(basis))))
    vectors, times = basis * sides[:, None], []
    starts, rates = loop.starts(saddle, meeting, vectors[None]), problem.spectrum(saddle)[0]
    for half, start, rate in zip(loop.halves, starts, np.abs(rates), strict=True):
        time = end.period - np.log(_OFFSET) / rate
        (path,) = half.along(start, half.constants(end.y, end.line), time, 2 * _SAMPLES)
        reach = np.linalg.norm(path - problem.coordinates(saddle.y), axis=1)
        turned = ~(np.diff(reach) > 0) & (reach[:-1] > 0.7 * distances.max())
        times.append(time[0] * (turned.argmax() + 1) / len(path))
    angles = np.arctan2(vectors[:, 1], vectors[:, 0])
    guess = np.r_[saddle.y[0, :2], np.arcsinh(meeting[0]), angles, np.log(times), end.y[0, -1]]
    found = newton(loop, guess[None], end.line, iterations=20, tolerance=1e-7)
    position = found.y[0, -1]
    if not (found.converged[0] and abs(position - guess[-1]) < _FURTHEST and 0 < position < EXTENT):
        return None
    attracting = bool(rates.sum().real < 0)
    return Crossing(
        HOMOCLINIC, problem, found, attracting, bool(loop.growth(found)[0] < 0), equations=loop
    )


def _estimated(problem: Problem, tail: Points, approach: _Approach) -> Crossing | None:
    """From how the parameter has been settling as the period grows."""
    end, rates = tail[[-1]], np.real(replace(problem, returns=0).spectrum(approach.saddle)[0])
    (tangent,) = end.tangent
    rest = tangent[-1] / (tangent[problem.size] * end.period[0] * np.abs(rates).min())
    # Beside a saddle-focus the parameter swings to and fro, and may seem to have stopped.
    uncertainty = max(abs(rest), np.ptp(tail.y[-2:, -1]))
    distances = approach.distances
    if not (uncertainty < _UNCERTAIN and distances.min() < _VERY_NEAR * distances.max()):
        return None
    attracting = bool(rates[1] < 0 and rates[0] + rates[1] < 0)  # Shilnikov's saddle quantity.
    stable = attracting and bool(problem.invasion(end)[0] < 0)
    end.y[0, -1], end.period[0] = end.y[0, -1] + rest, np.nan
    return Crossing(HOMOCLINIC, problem, end, attracting, stable, uncertainty=float(uncertainty))
