"""The fate of one orbit, from windows of time that double until two in a row give the same."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...schemas.regimes import Motion, Regime
from . import motions, swings
from .cycles import Cycle
from .declines import hastened
from .equations import CANCELLING_FLOOR, LOG_OF_ZERO
from .equilibria import attracting_equilibrium
from .integration import NOT_SETTLED, OUT_OF_TIME, ReferenceOrbit, Unbounded, Unsettled
from .windows import Section, Window, without_absences

STEP_BUDGET = 80_000
"""No window is begun after this many steps, unless a verdict is near. Maps get half as many."""
_MOST_WINDOWS = 900
"""The time would overflow soon after."""
_RARE = 9.0
"""An exponential decline is believed this far below the peak, in logarithms: about 1e-4."""
_VERY_RARE = 25.0
"""A decline as a power of time is believed this far below the peak, in logarithms: about 1e-11."""
_HASTENED_DEPTH = 16.0
"""A slow decline is hastened to this depth, where the survivors no longer feel the population."""
_AT_REST = 1e-8
"""An orbit whose amplitude over a window is under this may have stopped."""
_FEWEST_RETURNS = 20
"""Irregular motion is not judged on fewer."""

REGIMES = {
    Motion.steady: Regime.coexistence,
    Motion.periodic: Regime.cycles,
    Motion.quasiperiodic: Regime.quasiperiodic,
    Motion.chaotic: Regime.chaos,
    Motion.heteroclinic: Regime.heteroclinic,
}
"""The regime of each motion, if every species persists."""


@dataclass(frozen=True)
class Fate:
    """What a cube says of a cell, or what the audit finds. None stands for unknown."""

    regime: Regime
    motion: Motion | None = None
    survives: tuple[bool, ...] | None = None
    period: float | None = math.nan
    """NaN if there is none."""
    values: dict[str, np.ndarray] = field(default_factory=dict)
    """Each species' "min", "max" and "mean"."""
    time: float = math.nan
    """For how long the orbit was followed."""
    lyapunov_exponent: float = math.nan
    shortest_period: float = math.inf
    """For quasi-periodic motion, the shortest period that the orbit might yet lock onto."""
    cycle: Cycle | None = None
    """The periodic orbit that the audit found."""

    def has_period(self, period: float | None, allowed: float) -> bool:
        if period is None or self.period is None:
            return True
        return bool(np.isclose(period, self.period, allowed, 0, equal_nan=True))


def fate_of(orbit: ReferenceOrbit) -> Fate:
    """Raises `Unsettled` if it cannot be told."""
    start, observer = copy.copy(orbit), _Observer(orbit)
    try:
        return observer.follow()
    except Unbounded:
        return Fate(Regime.unbounded)
    except Unsettled as reason:
        if str(reason) != OUT_OF_TIME and swings.grow_without_limit(start, observer.history):
            return Fate(Regime.unbounded)
        raise


class _Observer:
    def __init__(self, orbit: ReferenceOrbit) -> None:
        self.orbit = orbit
        self.history = orbit.state[None]
        self.section: Section | None = None
        self.lost = orbit.absent
        self.fall = np.full(len(orbit.state), math.inf)
        self.doubled_falls = np.zeros(len(orbit.state), int)
        """The windows in a row over which each population has declined exponentially."""
        self.amplitude = 0.0

    def follow(self) -> Fate:
        budget = STEP_BUDGET // 2 if self.orbit.equations.discrete else STEP_BUDGET
        outcome = self._watch(self.orbit.first_span, budget)
        if isinstance(outcome, Window) and self._hasten_losses(outcome):
            span = max(outcome.span / 8, self.orbit.first_span)
            outcome = self._watch(span, self.orbit.steps + budget)
        return self._irregular(outcome) if isinstance(outcome, Window) else outcome

    def _watch(self, span: float, budget: int) -> Fate | Window:
        """A regular fate, or else the window in which the steps passed the budget."""
        orbit, previous = self.orbit, None
        for doublings in range(_MOST_WINDOWS):
            window = orbit.advance(span * 2.0**doublings, self.section)
            self._find_losses(window)
            before, self.amplitude = (
                self.amplitude,
                motions.amplitude(orbit, window.states, ~self.lost),
            )
            if orbit.late_inflow():
                raise Unsettled("a population that had reached zero has an inflow")
            if orbit.could_recover(self.lost):
                raise Unsettled("a trough is too deep to follow")
            found = self._steady(window, before) or self._periodic(window) or self._heteroclinic()
            if found and previous and _same(found, previous):
                return found
            if orbit.steps > budget and not (found or self.amplitude < before / 10):
                return window
            previous = found
            self._choose_section(window)
        raise Unsettled(NOT_SETTLED)

    def _find_losses(self, window: Window) -> None:
        """A population is lost if it is rare, is falling, and would fall if it were rarer.

        Each window is twice the last, so an exponential decline doubles its fall. One that goes
        as a power of time keeps it, and must go deeper before it is believed.
        """
        orbit, states = self.orbit, without_absences(window.states)
        self.history = np.concatenate([self.history, window.states])
        depth, fall = self.history.max(axis=0) - states.max(axis=0), states[0] - states[-1]
        least = np.where(depth > _VERY_RARE, 0.9, 1.5) * self.fall
        falling = orbit.logged & (depth > _RARE) & (fall > np.maximum(least, 0.1))
        absent = orbit.absent & (np.ptp(window.states, axis=0) == 0)
        while (falling := falling & ~absent).any():
            # Every falling population is made rarer alike, which shows an inflow, however small.
            rarer = orbit.state - 300 * falling
            rates = [orbit.equations(t, rarer) for t in orbit.phases()]
            growth = np.max(rates, axis=0) - (states[-1] - 300) * orbit.equations.discrete
            fed = falling & (growth > (50 if orbit.equations.discrete else 1e20 / orbit.time_scale))
            if not fed.any():
                break
            falling &= ~fed
        doubled = orbit.logged & (self.fall > 0) & (fall > 1.5 * self.fall)
        self.doubled_falls = np.where(doubled, self.doubled_falls + 1, 0)
        self.lost, self.fall = falling | absent, fall

    def _hasten_losses(self, window: Window) -> bool:
        """Skip ahead if some populations are declining exponentially, and say if it did."""
        orbit = self.orbit
        depth = self.history.max(axis=0) - orbit.state
        declining = (self.doubled_falls >= 2) & (self.fall > 1) & (depth < _HASTENED_DEPTH)
        if not declining.any():
            return False
        levels = math.ceil(_HASTENED_DEPTH - depth[declining].min())
        ahead = hastened(orbit, declining, levels, max(window.span / 32, orbit.first_span))
        self.orbit = ahead or orbit
        return ahead is not None

    def _choose_section(self, window: Window) -> None:
        """Half way up the range of the variable that swings the most."""
        late = window.states[len(window.states) // 2 :]
        usable = ~self.lost & ~self.orbit.absent
        returning = (np.diff(late, axis=0) > 0).any(axis=0)
        common = ~self.orbit.logged | (late.max(axis=0) > self.history.max(axis=0) - _RARE)
        i = int(np.argmax(np.ptp(late, axis=0) / self.orbit.sizes * (usable & returning & common)))
        self.section = Section(i, float(late[:, i].min() + late[:, i].max()) / 2)

    def _steady(self, window: Window, before: float) -> Fate | None:
        """`before` is the amplitude in the last window."""
        orbit, live, state = self.orbit, ~self.lost, None
        if not (orbit.equations.discrete or orbit.forcing_period):
            state = attracting_equilibrium(orbit, window, live)
        # A slow drift doubles from one window to the next.
        still = self.amplitude < min(_AT_REST, max(before / 2, _AT_REST / 100))
        # What a vanishing population still does to the others vanishes with it.
        depths = (self.history.max(axis=0) - window.states[0])[self.lost & ~orbit.absent]
        remnant = math.exp(-depths.min(initial=math.inf))
        if state is None and (still or self.amplitude < min(10 * remnant, before / 10)):
            state = orbit.state
        if state is None or (state[live & orbit.logged] < CANCELLING_FLOOR + 100).any():
            return None
        values = dict.fromkeys(("min", "max", "mean"), self._densities(state))
        return self._fate(Motion.steady, values=values)

    def _is_driven(self) -> bool:
        """Whether the survivors keep to a clock. Seasons may act only through a lost species."""
        orbit = self.orbit
        if not (orbit.forcing_period and self.lost.any()):
            return orbit.equations.discrete or bool(orbit.forcing_period)
        for state in self.history[-1 : -len(self.history) // 2 : -max(len(self.history) // 16, 1)]:
            without = np.where(self.lost, state - 300, state)
            rates = np.array([orbit.equations(t, without) for t in orbit.phases()])[:, ~self.lost]
            if (np.ptp(rates, axis=0) > 1e-12 * abs(rates).max(axis=0)).any():
                return True
        return False

    def _returns(self, window: Window) -> tuple[np.ndarray, np.ndarray, float]:
        """Their times, the survivors' states then, and the amplitude, capped at 1."""
        live = ~self.lost
        rows = window.strobes if self._is_driven() else window.crossings
        late = window.states[-len(window.states) // 4 :]
        spread = np.ptp(without_absences(late), axis=0)
        units = np.where(self.orbit.logged, np.clip(spread, 1, 1e4), self.orbit.sizes)
        size = min(float((np.ptp(late, axis=0) / units)[live].max(initial=0)), 1.0)
        repeats, states = (rows.shape[1] - 1) // len(live), rows[:, 1:]
        if not len(rows):
            return rows[:, 0], states, size
        # An empty stage of a cohort lies one unit below the size that it last had.
        points = without_absences(states) / np.tile(units, repeats) - (states < LOG_OF_ZERO / 2)
        return rows[:, 0], points[:, np.tile(live, repeats)], size

    def _periodic(self, window: Window) -> Fate | None:
        orbit = self.orbit
        times, points, size = self._returns(window)
        if len(times) < 3 or size < 1e-5 or not (lag := motions.least_period(points, size)):
            return None
        period, neutral = float(times[-1] - times[-1 - lag]), False
        if window.span - times[-1] > period:
            return None  # The returns have ceased.
        driven = self._is_driven()
        if self.section and not (self.lost.any() or driven or orbit.past):
            neutral = motions.is_neutral(orbit, window, self.section, lag)
            if neutral is None:
                return None
        lap = copy.copy(orbit).advance(period, dense=True)
        densities = self._densities(lap.states)
        values = {"min": densities.min(axis=0), "max": densities.max(axis=0)}
        discrete = orbit.equations.discrete
        values["mean"] = densities[1:].mean(0) if discrete else motions.time_mean(lap, densities)
        cycle = Cycle(copy.copy(orbit), period, ~self.lost, lap, lag if driven else None)
        return self._fate(Motion.periodic, neutral, period=period, values=values, cycle=cycle)

    def _heteroclinic(self) -> Fate | None:
        if any(map(motions.is_heteroclinic, self.history.T[self.orbit.logged])):
            return Fate(Regime.heteroclinic, Motion.heteroclinic)
        return None

    def _irregular(self, window: Window) -> Fate:
        orbit, lost = self.orbit, self.lost
        times, points, size = self._returns(window)
        if len(times) < _FEWEST_RETURNS or lost.all() or motions.is_creeping(points, size):
            raise Unsettled(NOT_SETTLED)
        every = 8 if orbit.equations.discrete else 4 if len(times) > 100 else 2
        interval = every * window.span / len(times)
        count = max(min(len(times), 400), len(times) // 2) // every
        later, growth = motions.divergence(orbit, ~lost, interval, count)
        if motions.may_be_weak_chaos(growth):
            later, more = motions.divergence(orbit, ~lost, interval, count)
            growth = np.array([growth.sum(), more.sum()])
        motion = motions.irregular_motion(orbit, (window, later), ~lost, growth)
        # Under irregular motion a rare population may come back, so the evidence must be plain.
        depth = self.history.max(axis=0) - later.states[len(later.states) // 2 :].max(axis=0)
        gone = (depth > 2 * _VERY_RARE) & (later.states[-1] < later.states[0]) | orbit.absent
        plain = np.where(lost, gone, depth < _RARE)[orbit.logged].all()
        if not (motion and plain):
            raise Unsettled(NOT_SETTLED)
        lag = min([*motions.near_returns(points, 1e-2 * size), len(times) // 10])
        return self._fate(motion, shortest_period=0.9 * float(times[-1] - times[-1 - lag]))

    def _densities(self, states: np.ndarray) -> np.ndarray:
        logged = self.orbit.logged
        return np.where(logged, np.exp(states * logged), states)

    def _fate(self, motion: Motion, neutral: bool = False, **found: Any) -> Fate:
        lost, time = self.lost, self.orbit.time
        if lost.any() and lost[self.orbit.logged].all():
            return Fate(Regime.collapse, survives=(False,) * len(lost), time=time)
        regime = Regime.neutral_cycles if neutral else REGIMES[motion]
        regime = Regime.extinction if lost.any() else regime
        return Fate(regime, motion, tuple((~lost).tolist()), time=time, **found)


def _same(a: Fate, b: Fate) -> bool:
    labels = [(fate.regime, fate.motion, fate.survives) for fate in (a, b)]
    return labels[0] == labels[1] and a.has_period(b.period, 1e-3)
