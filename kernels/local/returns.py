"""Points on attractors: a flow's peaks, a forced flow's samples, or a map's iterates."""

from typing import NamedTuple

import numpy as np

from ...schemas.regimes import Motion
from .fates import Fates, after_transient, cycle_kinds, find_cycles
from .problems import Problem
from .shooting import SAMPLING_STEPS, Stepping, advance, steps
from .system import Frame, System

RETURNS = 150
"""The points of each species on an attractor that does not repeat."""
ROUNDS = 3
FLAT = 1e-7
"""A species whose coordinate ranges over less than this is steady, and its peaks are rounding."""


class Returns(NamedTuple):
    """An entry for each point."""

    cell: np.ndarray
    species: np.ndarray
    density: np.ndarray


def find_returns(system: System, fates: Fates) -> Returns:
    """The points of the cells that keep moving. A cell whose orbit cannot be followed has none."""
    unit, z = fates.units(system), np.full(fates.start.shape, np.nan)
    periodic = fates.motion == Motion.periodic
    irregular = np.isin(fates.motion, (Motion.quasiperiodic, Motion.chaotic))
    z[irregular] = after_transient(system, fates[irregular], unit)
    # Near a bifurcation an orbit would take too long to reach its cycle, so that is solved for.
    for rows, face, returns in cycle_kinds(system, fates):
        frame = Frame.of(system, face, unit)
        cycles = find_cycles(system, fates[rows], frame, returns)
        z[rows] = Problem(system, frame, fates.values_at, 0, returns).coordinates(cycles.y)
    rows = np.flatnonzero(np.isfinite(z).all(axis=1))
    record = _samples if system.stroboscopic else _peaks
    frame = Frame.of(system, fates.present[rows], unit)
    cell, species, found = record(system, frame, z[rows], fates[rows], periodic[rows])
    own = Frame(frame.present[cell, species], frame.logged[cell, species], unit[species])
    return Returns(rows[cell], species, own.densities(found))


def _samples(
    system: System, frame: Frame, z: np.ndarray, fates: Fates, periodic: np.ndarray
) -> tuple[np.ndarray, ...]:
    counts = np.where(periodic, fates.period_count, RETURNS)
    found = np.full((*z.shape, counts.max(initial=0)), np.nan)
    for index in range(counts.max(initial=0)):
        rows = np.flatnonzero(counts > index)
        found[rows, :, index] = z[rows]
        own = Frame.of(system, frame.present[rows], frame.unit)
        z[rows] = advance(system, own, z[rows], fates.values_at(rows), np.zeros(len(rows)))
    cell, species, _ = np.nonzero(np.isfinite(found))
    return cell, species, found[np.isfinite(found)]


def _peaks(
    system: System, frame: Frame, z: np.ndarray, fates: Fates, periodic: np.ndarray
) -> tuple[np.ndarray, ...]:
    swing = frame.coordinates(fates.high) - frame.coordinates(fates.low)
    steady = ~(swing > FLAT)
    parts, counts = [(*np.nonzero(steady), z[steady])], RETURNS * steady
    # A little over one period, so that a peak at its very start is not lost.
    time, wanted = np.where(periodic, 1.05 * fates.period, fates.decided_at), np.arange(len(z))
    for _ in range(ROUNDS):
        own = Frame.of(system, frame.present[wanted], frame.unit)
        table = system.table(fates.values_at(wanted), time[wanted])
        for rows, run in steps(system, own, z[wanted], table, np.ones(len(wanted)), SAMPLING_STEPS):
            row, species, height = _maxima(run)
            cell = wanted[rows[row]]
            room = counts[cell, species] < np.where(periodic[cell], np.inf, 4 * RETURNS)
            keep = room & ~steady[cell, species]
            parts.append((cell[keep], species[keep], height[keep]))
            np.add.at(counts, (cell, species), 1)
            z[wanted[rows]] = run.z[:, -1]
        fewest = counts.min(axis=1, initial=RETURNS)
        time = time * np.clip(RETURNS / np.maximum(fewest, 1) - 1, 0.5, 8)
        wanted = np.flatnonzero(~periodic & (fewest < RETURNS / 2))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _maxima(run: Stepping) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, species and height of each maximum, from the cubic through the ends of its step."""
    row, step, species = np.nonzero((run.slope[:, :-1] > 0) & (run.slope[:, 1:] <= 0))
    h = run.done[row, step + 1] - run.done[row, step]
    first, last = run.z[row, step, species], run.z[row, step + 1, species]
    rise, fall = h * run.slope[row, step, species], h * run.slope[row, step + 1, species]
    s = rise / (rise - fall)
    bend = (1 - s) * (rise - last + first) - s * (fall - last + first)
    return row, species, first + s * (last - first) + s * (1 - s) * bend
