"""Tests of what the surviving species do over a window of an orbit.

Distances are in logarithms, and for a signed variable in shares of its largest size, so none
depends on units. `live` marks the variables that are not lost.
"""

import copy
import math

import numpy as np

from ...schemas.regimes import Motion
from .integration import ReferenceOrbit
from .windows import Section, Window

NOISE = 3e-9
"""The integrator's own error over a window, as a distance."""
_CLOSED = 1e-4
"""A cycle's returns repeat to within this share of its amplitude."""
_TWIN = 1e-6
"""The distance at which a second orbit is kept, to measure divergence."""
_CHAOTIC_GROWTH = 8.0
"""The e-foldings of that distance in each half of a run. Shear on a torus gives fewer in all."""


def amplitude(orbit: ReferenceOrbit, states: np.ndarray, live: np.ndarray) -> float:
    return float((np.ptp(states, axis=0) / orbit.sizes)[live].max(initial=0))


def least_period(points: np.ndarray, size: float) -> int | None:
    """The least number of returns after which they repeat, if they have converged.

    `points` are the returns, and `size` the orbit's amplitude. A period is accepted when the
    returns moved by under 1e-4 of that in the later half of the window, and by at most half as
    much as in the earlier half, so that what remains is smaller still.
    """

    def apart(first: int, second: int) -> float:
        return abs(points[-1 - first] - points[-1 - second]).max()

    def gap(lag: int, count: int) -> float:
        return abs(points[-count:] - points[-count - lag : -lag]).max()

    half = (len(points) - 1) // 2
    for lag in near_returns(points, 10 * _CLOSED * size)[:16]:
        if lag > half:
            break
        reach = half // lag * lag
        drift, earlier = apart(0, reach), apart(reach, 2 * reach)
        converged = drift < NOISE + 1e-7 * size or drift < min(_CLOSED * size, earlier / 2)
        if converged and gap(lag, lag) < NOISE + _CLOSED * size:
            # Just before a period doubling, returns still alternate when every other one repeats.
            divisors = (d for d in range(1, lag) if lag % d == 0)
            distinct = all(gap(d, lag) > 30 * drift + _CLOSED * size / 10 for d in divisors)
            return lag if distinct else None
    return None


def near_returns(points: np.ndarray, distance: float) -> list[int]:
    """The lags at which an earlier return lies this near to the last."""
    return (np.flatnonzero(abs(points[-2::-1] - points[-1]).max(axis=1) < distance) + 1).tolist()


def is_creeping(points: np.ndarray, size: float) -> bool:
    """Whether the returns all but repeat with a short period, as on the slow way to a cycle."""
    gaps = (abs(points[-8:] - points[-8 - lag : -lag]).max() for lag in range(1, 9))
    return min(gaps) < 10 * _CLOSED * size


def is_neutral(orbit: ReferenceOrbit, window: Window, section: Section, lag: int) -> bool | None:
    """Whether the orbit beside a cycle is closed too, or None if that is not yet clear.

    It starts 1% of the way to the mean densities, which keeps every conserved total.
    """
    point, twin = window.crossings[-1, 1:], copy.copy(orbit)
    period = window.crossings[-1, 0] - window.crossings[-1 - lag, 0]
    with np.errstate(over="ignore"):
        ratios = np.exp(np.minimum(window.states - point, 600))
    towards = time_mean(window, np.where(orbit.logged, ratios - 1, window.states - point))
    towards *= 0.01 / max(1, abs(towards[orbit.logged]).max(initial=0))
    twin.state = point + np.where(orbit.logged, np.log1p(towards * orbit.logged), towards)
    returns = twin.advance(max(window.span / 2, 4.5 * period), section).crossings
    returns = returns[returns[:, 0] > period / 2, 1:]
    if len(returns) < 3 * lag:
        return None
    own = window.crossings[-lag:, 1:]
    offsets = (abs(returns[:, None] - own) / orbit.sizes).max(axis=2).min(axis=1)
    first, middle, last = offsets[0], offsets[-1 - len(returns) // (2 * lag) * lag], offsets[-1]
    if last < max(first / 2, 100 * NOISE) or last > 3 * first:
        return False
    return True if abs(last - middle) < NOISE + 1e-3 * last else None


def time_mean(window: Window, values: np.ndarray, smooth: bool = False) -> np.ndarray:
    """`smooth` tapers both ends, with which averages on a torus converge faster than any power
    of the time (the weighted Birkhoff average)."""
    share = window.samples[:, 0] / window.span
    weights = np.exp(-1 / np.maximum(share * (1 - share), 1e-3)) if smooth else 0 * share + 1
    total = np.asarray(np.trapezoid(weights[:, None] * values, share, axis=0))
    return total / np.trapezoid(weights, share)


def divergence(
    orbit: ReferenceOrbit, live: np.ndarray, interval: float, count: int
) -> tuple[Window, np.ndarray]:
    """Go on beside a second orbit, which is drawn back after each interval (Benettin's method).
    Gives the stretch covered, and the e-foldings by which they parted in each of its halves."""
    mesh, pieces, growth = orbit.mesh(), [], []
    direction = np.tile(live * np.cos(np.arange(len(live))), (len(mesh), 1))
    for n in range(count):
        twin = orbit.displaced(mesh, _TWIN * orbit.sizes * direction / _length(direction))
        twin.advance(interval)
        pieces.append(orbit.advance(interval).samples)
        pieces[-1][:, 0] += n * interval
        apart = live * (twin.recent(mesh) - orbit.recent(mesh)) / orbit.sizes
        growth.append(math.log(_length(apart) / _TWIN + 1e-9))
        direction = apart if apart.any() else direction
    samples = np.concatenate(pieces)
    halves = np.array([sum(growth[: count // 2]), sum(growth[count // 2 :])])
    return Window(samples, samples[:0], samples[:0]), halves


def _length(offsets: np.ndarray) -> float:
    """The root mean square, over a mesh of times, of the distance between two orbits."""
    return float(np.linalg.norm(offsets)) / math.sqrt(len(offsets))


def may_be_weak_chaos(growth: np.ndarray) -> bool:
    """Whether neighbours parted too far for a torus, but the run was too short to show chaos."""
    return bool(growth.min() <= _CHAOTIC_GROWTH < growth.sum())


def irregular_motion(
    orbit: ReferenceOrbit, windows: tuple[Window, Window], live: np.ndarray, growth: np.ndarray
) -> Motion | None:
    """Chaotic if neighbours part exponentially. Quasi-periodic if they do not, and the means and
    variances of two windows agree to 1e-4 of the amplitude."""
    if growth.min() > _CHAOTIC_GROWTH:
        return Motion.chaotic
    centre, size = windows[0].states.mean(axis=0), amplitude(orbit, windows[1].states, live)
    if abs(growth.sum()) > _CHAOTIC_GROWTH or size < 1e-5:
        return None
    moments = []
    for window in windows:
        scaled = ((window.states - centre) / orbit.sizes)[:, live] / size
        moments.append(time_mean(window, np.hstack([scaled, scaled**2]), smooth=True))
    return Motion.quasiperiodic if abs(moments[0] - moments[1]).max() < 1e-4 else None


def is_heteroclinic(logs: np.ndarray) -> bool:
    """Whether one population's troughs deepen by ever more, while its peaks keep their height.

    On the way to a limit cycle, however deep, troughs deepen by ever less. In swings that grow
    without limit the peaks rise too.
    """
    deep = logs < logs.max() - 20
    runs = np.split(logs, np.flatnonzero(np.diff(deep)) + 1)[1:-1]
    depths = [logs.max() - run.min() for run in runs if run[0] < logs.max() - 20][-4:]
    peaks = [run.max() for run in runs if run[0] >= logs.max() - 20][-2:]
    if len(depths) < 4 or depths[-1] < 500 or abs(peaks[1] - peaks[0]) > 1e-3:
        return False
    deepening = np.diff(depths)
    return bool(deepening[0] > 0 and (deepening[1:] > 1.01 * deepening[:-1]).all())
