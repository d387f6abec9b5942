"""Following one orbit: a flow with SciPy's LSODA, with or without delays, or a map."""

import bisect
import copy
import itertools
import math
import time
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from scipy.integrate import LSODA, OdeSolver, Radau
from scipy.interpolate import CubicSpline

from ...schemas.models.forcing import is_forced, periods, switch_phases
from ...schemas.models.model import Model
from .equations import DEEPEST, FASTEST, LOG_OF_ZERO, Equations
from .past import Past, history_of
from .windows import Recording, Section, Window, time_of_reaching

TOLERANCE = 1e-11
NOT_SETTLED = "the orbit had not settled by the end of the audit's step budget"
OUT_OF_TIME = "the time limit was reached"

_MOST_STEPS = 500_000
_CEILING = 1e100
"""An orbit is unbounded once it passes this, and this multiple of its start, as in a cube."""
_SEED_DEPTH = 60
"""A population that starts at zero and has an inflow starts this far below the others instead."""
_DELAYED_SEED_DEPTH = 20
"""With delays the seed is only this deep, since the past has too coarse a clock for a deeper."""
_TRIAL_LOG = -1e6
"""A population that sank out of reach is tried at this logarithm, to see if it would grow."""
_HISTORY_TRIALS = 32
"""The history is searched at this many times for an inflow to a population that starts at zero."""
_NUDGE = 1e-3
"""The past is moved by this much to see how fast the rates respond."""
_RESTART = 1e-9
"""The solver's clock is set back to zero when a step is under this share of its reading."""
_LONGEST_STEP = 1 / 32
"""As a share of the forcing period, so that no pulse is stepped over."""


class Unsettled(Exception):
    """The audit cannot tell this orbit's fate. The message says why."""


class Unbounded(Exception):
    """The orbit has passed the ceiling."""


class ReferenceOrbit:
    """An orbit's arrays are replaced and never changed in place, so its copies can share them."""

    def __init__(
        self,
        model: Model,
        values: Mapping[str, float],
        thresholds: tuple[float, ...] | None,
        deadline: float,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.equations = Equations(model, values)
        self.logged = logged = self.equations.logged
        self._deadline, self._tolerance = deadline, tolerance
        self.time, self.phase, self.steps = 0.0, 0.0, 0
        start = np.array([values[f"{species.name}_0"] for species in model.species])
        if not np.isfinite(start).all() or (start[logged] < 0).any():
            raise Unsettled("a start is negative or undefined")
        with np.errstate(divide="ignore", invalid="ignore"):
            self.state = np.where(logged, np.maximum(np.log(start), LOG_OF_ZERO), start)
            self._thresholds = np.where(logged, np.log(thresholds or 0 * start), -np.inf)
        top = _CEILING * np.maximum(abs(start), 1)
        self._ceiling = np.where(logged, np.log(top), top)
        self._culled = np.zeros_like(logged)
        self._sunk = np.zeros_like(logged)
        """The populations that are held at zero only because they fell too deep to follow."""
        self._unborn = self.absent
        """The populations that have been at zero since the start."""
        lags = self.equations.lags
        if not all(0 < lag < math.inf for lag in lags):
            raise Unsettled("a delay is negative or undefined")
        self.past = Past(lags, history_of(model, values)) if lags else None
        self._seasons = _season_ends(model, values)
        self.time_scale = 1.0
        self.sizes = np.where(logged, 1.0, abs(start))
        """The unit of each coordinate: 1 for a logarithm, or the largest size that it has had."""
        if not model.discrete:
            self._prepare_flow()

    def __copy__(self) -> "ReferenceOrbit":
        other = object.__new__(ReferenceOrbit)
        other.__dict__ = self.__dict__ | {"past": copy.copy(self.past)}
        return other

    @property
    def absent(self) -> np.ndarray:
        return self.logged & (self.state < LOG_OF_ZERO / 2)

    @property
    def forcing_period(self) -> float | None:
        return self._seasons[-1] if self._seasons else None

    @property
    def first_span(self) -> float:
        """A time that holds eight forcing periods or time scales, and eight of every delay."""
        lag = max(self.equations.lags, default=0)
        if period := self.forcing_period:
            return 8 * period * max(math.ceil(lag / period), 1)
        return 8 * max(self.time_scale, lag)

    def mesh(self) -> np.ndarray:
        """The times, counted from now, whose states stand for all that decides the future."""
        return self.past.mesh() if self.past else np.zeros(1)

    def recent(self, mesh: np.ndarray) -> np.ndarray:
        """The state at each time of a mesh."""
        earlier = [self.past.at(self.time + t) for t in mesh[:-1]] if self.past else []
        return np.array([*earlier, self.state])

    def displaced(self, mesh: np.ndarray, offsets: np.ndarray) -> "ReferenceOrbit":
        """A second orbit, whose `recent` states differ from this one's by these offsets."""
        other = copy.copy(self)
        other.state = self.state + offsets[-1]
        if self.past:
            other.past = self.past.displaced(self.time, CubicSpline(mesh, offsets))
        return other

    def cull(self, population: int) -> None:
        """Hold a population at zero from now on."""
        chosen = np.arange(len(self.state)) == population
        self._culled, self._unborn = self._culled | chosen, self._unborn & ~chosen
        self.state = np.where(chosen, LOG_OF_ZERO, self.state)

    def phases(self) -> list[float]:
        """Times at which to try the equations: some in every season."""
        bounds = itertools.pairwise([0.0, *self._seasons])
        shares = (np.arange(7) + 0.382) / 7
        return [a + share * (b - a) for a, b in bounds for share in shares] or [self.phase]

    def advance(self, span: float, section: Section | None = None, dense: bool = False) -> Window:
        """Go on for this long. `dense` also samples within each step."""
        record = Recording(section, dense, self.past, self.time)
        record.samples.append([0.0, *self.state.tolist()])
        if self.equations.discrete:
            self._iterate(round(span), record)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # A failed step is tried again.
                self._flow(span, record)
        window = record.window()
        self.sizes = np.maximum(self.sizes, ~self.logged * abs(window.states).max(axis=0))
        return window

    def late_inflow(self) -> bool:
        """Whether a population that is held at zero is being fed, and so should not be."""
        held = self.absent & ~self._culled
        return bool(not self.equations.discrete and held.any() and self._fed()[held].any())

    def could_recover(self, lost: np.ndarray) -> bool:
        """Whether one of these populations only fell too deep to follow, and would now grow."""
        sunk = lost & self._sunk & self.absent & ~self._culled
        return any(map(self._grows_when_rare, np.flatnonzero(sunk).tolist()))

    def _grows_when_rare(self, population: int) -> bool:
        state = self.state.copy()
        state[population] = _TRIAL_LOG
        if not self.equations.discrete:
            return any(self.equations(t, state)[population] > 0 for t in self.phases())
        # A stage may grow only by way of the other stages, which takes some generations.
        logs = []
        for _ in range(4 * len(state)):
            state = np.array(self.equations(0, state))
            state = np.where(self.logged & (state < DEEPEST), LOG_OF_ZERO, state)
            logs.append(state[population])
        return max(logs[len(logs) // 2 :]) > max(*logs[: len(logs) // 2], DEEPEST)

    def _earlier(self, wait: float = 0.0) -> list[np.ndarray]:
        """The delayed states now, or after a wait that is shorter than every delay."""
        if not self.past:
            return []
        time = max(self.time + wait, self.past.smooth_stretch(self.time)[0])
        return self.past.delayed(time, self.state)

    def _fed(self, wait: float = 0.0) -> np.ndarray:
        earlier = self._earlier(wait)
        return np.any([self.equations.fed(t, self.state, earlier) for t in self.phases()], axis=0)

    def _prepare_flow(self) -> None:
        self.sizes = np.where(self.sizes > 0, self.sizes, 1e-6 * (self.sizes.max() or 1))
        phase, earlier = self.phases()[0], self._earlier()
        rates = np.array(self.equations(phase, self.state, earlier))
        speeds = abs(rates)
        if earlier:  # Near an equilibrium, only the response to the past shows the pace.
            nudge = _NUDGE * self.sizes * np.cos(np.arange(len(rates)))
            nudged = self.equations(phase, self.state, [state + nudge for state in earlier])
            speeds = np.maximum(speeds, abs(nudged - rates) / _NUDGE)
        counted = (self.state != 0) | self.logged & bool(earlier)
        fastest = np.max(speeds / self.sizes, where=counted, initial=0)
        self.time_scale = 1 / fastest if 0 < fastest < math.inf else 1.0
        self._seed()
        if self.past and self._unborn.any():
            waits = np.linspace(0, self.past.lags[0], _HISTORY_TRIALS, endpoint=False)
            if any(self._fed(wait).any() for wait in waits):
                raise Unsettled("the history begins to feed an empty population after the start")

    def _seed(self) -> None:
        """Give a tiny density to the populations that started at zero and now have an inflow."""
        if not self._unborn.any():
            return
        depth = _DELAYED_SEED_DEPTH if self.past else _SEED_DEPTH
        logs = np.array([self.state, *self._earlier()])[:, self.logged]
        seed = logs[logs > LOG_OF_ZERO / 2].min(initial=0) - depth
        while (fed := self._fed() & self._unborn).any():
            self.state, self._unborn = np.where(fed, seed, self.state), self._unborn & ~fed
            if self.past:
                self.past.mark_jump(self.time)

    def _count_step(self) -> None:
        self.steps += 1
        if self.steps > _MOST_STEPS:
            raise Unsettled(NOT_SETTLED)
        if time.monotonic() > self._deadline:
            raise Unsettled(OUT_OF_TIME)

    def _iterate(self, count: int, record: Recording) -> None:
        for n in range(1, count + 1):
            self._count_step()
            following = np.array(self.equations(0, self.state))
            if np.isnan(following).any():
                raise Unsettled("the map gave an undefined value or a negative population")
            self._culled = self._culled | (following < np.minimum(self._thresholds, self.state))
            if (sinking := self.logged & (following < DEEPEST)).any():
                self._sunk = np.where(sinking & ~self.absent, following > -FASTEST, self._sunk)
            following[self._culled | sinking] = LOG_OF_ZERO
            if (np.where(self.logged, following, abs(following)) > self._ceiling).any():
                raise Unbounded
            self.state = following
            record.samples.append([n, *following.tolist()])
        self.time += count
        record.strobes = record.samples[1:]

    def _flow(self, span: float, record: Recording) -> None:
        """Season by season, so that the solver steps onto each switch."""
        if not self._seasons:
            return self._integrate(span, record, (-math.inf, math.inf))
        period = self._seasons[-1]
        while span > 1e-9 * period:
            season = bisect.bisect_right(self._seasons, self.phase)
            opens, closes = [0.0, *self._seasons][season : season + 2]
            whole = span > closes - self.phase - 1e-9 * period
            length, inset = closes - self.phase if whole else span, 1e-13 * period
            self._integrate(length, record, (opens + inset, closes - inset))
            span -= length
            if whole:
                self.phase = closes % period
                if closes == period:
                    record.add_strobe()

    def _integrate(self, span: float, record: Recording, season: tuple[float, float]) -> None:
        """A new solver starts after each loss, failure or jump of a delayed value, and whenever
        the clock gets too coarse."""
        caution = 1.0
        while span > 0:
            stretch = span
            if self.past:
                self._seed()
                stretch = min(span, self.past.smooth_stretch(self.time)[2] - self.time)
            done, failed = self._solve(stretch, record, season, caution)
            span, self.phase, self.time = span - done, self.phase + done, self.time + done
            record.clock += done
            caution = caution * 1e-3 if failed and not done else 1.0
            if caution < 1e-30:
                raise Unsettled("the solver could not go on")

    def _solve(
        self, span: float, record: Recording, season: tuple[float, float], caution: float
    ) -> tuple[float, bool]:
        """The time that one solver covered, and whether it failed."""
        past = self.past
        opens, closes, _ = past.smooth_stretch(self.time) if past else (0, 0, 0)

        def rates(t: float, state: np.ndarray) -> list[float]:
            earlier = past.delayed(min(max(self.time + t, opens), closes), state) if past else ()
            return self.equations(min(max(self.phase + t, season[0]), season[1]), state, earlier)

        def jacobian(t: float, state: np.ndarray) -> np.ndarray:
            """SciPy's own differences shrink with a coordinate, and fail where a density is 1."""
            here, steps = np.array(rates(t, state)), 1e-7 * self.sizes
            moved = np.array([rates(t, state + step) for step in np.diag(steps)])
            return np.nan_to_num((moved - here).T / steps)

        if self._remove_lost(lambda state: np.array(rates(0, state))):
            return 0.0, False
        if past:
            past.hold(self.state, self.time)
        speeds = rates(0, self.state) / self.sizes
        first = min(1e-5 / (abs(speeds).max() + 1e-300), 1e-5 * self.time_scale, span)
        solver = (Radau if record.stiff else LSODA)(
            *(rates, 0.0, self.state, span),
            jac=jacobian,
            first_step=first * caution,
            max_step=_LONGEST_STEP * (self.forcing_period or math.inf),
            rtol=self._tolerance / 100,
            atol=self._tolerance * self.sizes,  # pyright: ignore[reportArgumentType]
        )
        # A population that starts under its threshold is lost only once it declines.
        floor = np.where(self.absent, -np.inf, np.maximum(self._thresholds, DEEPEST))
        floor, done, jacobians = np.where(self.logged, floor, -self._ceiling), 0.0, None
        while solver.status == "running":
            self._count_step()
            solver.step()
            state = solver.y
            if solver.status == "failed" or not math.isfinite(state.sum()):
                return done, True
            if ((state < floor) | (state > self._ceiling)).any():
                if (np.where(self.logged, state, abs(state)) > self._ceiling).any():
                    raise Unbounded
                if (through := state < np.minimum(floor, self.state)).any():
                    return self._stop_at_floor(solver, through, floor, record), False
            step, done, self.state = solver.t - done, solver.t, state
            if past:
                past.add(solver.dense_output(), self.time, done)
            record.add_step(solver, done, state)
            if step < _RESTART * done:
                break
            # Near rest, LSODA's error estimates are all rounding, and it can miss stiffness.
            if self.steps % 500 == 0 and span - done > _MOST_STEPS * step and not record.stiff:
                unnoticed, jacobians = solver.njev == jacobians, solver.njev
                if unnoticed and step * abs(np.linalg.eigvals(jacobian(done, state))).max() > 0.4:
                    record.stiff = True
                    break
        return done, False

    def _stop_at_floor(
        self, solver: OdeSolver, through: np.ndarray, floor: np.ndarray, record: Recording
    ) -> float:
        curve, began = solver.dense_output(), solver.t_old or 0.0
        t, i = min(
            (time_of_reaching(curve, i, floor[i], began, solver.t), i)
            for i in np.flatnonzero(through).tolist()
        )
        state, lost = curve(t), np.arange(len(floor)) == i
        if floor[i] > DEEPEST:
            self._culled = self._culled | lost
        else:
            self._sunk = self._sunk | lost
        self.state = np.where(lost, LOG_OF_ZERO, state)
        if self.past:
            self.past.add(curve, self.time, t)
            self.past.mark_loss(self.time + t)
        record.add_step(solver, t, self.state)
        return t

    def _remove_lost(self, rates_at: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Remove the populations that are reaching zero in finite time, and say if there were any.

        In most troughs, rate times time is about the depth. Here it is 1e8 times as much, and the
        rate diverges as the density falls. A crash after a huge peak is as fast, but its rate is
        the same at any density.
        """
        rates = rates_at(self.state)
        lost = self.logged & (-rates * self.time > 1e8 * np.maximum(abs(self.state), 100))
        if lost.any():
            lost &= (rates <= -FASTEST) | (rates_at(self.state - 300 * lost) < 2 * rates)
        if lost.any():
            self.state = np.where(lost, LOG_OF_ZERO, self.state)
            if self.past:
                self.past.mark_loss(self.time)
        return bool(lost.any())


def _season_ends(model: Model, values: Mapping[str, float]) -> list[float]:
    """The phases at which the equations switch, and last the period. Empty if not forced."""
    columns = {name: np.array([value]) for name, value in values.items()}
    if not is_forced(model, columns)[0]:
        return []
    ends = [*switch_phases(model, columns)[:, 0], periods(model, columns)[0]]
    if not np.isfinite(ends).all():
        raise Unsettled("the forcing period or its seasons are undefined")
    return sorted(set(map(float, ends)))
