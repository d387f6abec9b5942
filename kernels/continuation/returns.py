"""Points on attractors: a flow's peaks, a forced flow's samples, or a map's iterates."""

from typing import NamedTuple

import numpy as np

from ...schemas.regimes import Motion
from ..vector_field.marks import DECLINED, densities
from .fates import Fates, cycle_kinds, find_cycles
from .frames import Frame
from .problems import Problem
from .system import System

RETURNS = 150
"""The points of each species on an attractor that does not repeat."""
_MOST_RETURNS = 4 * RETURNS
"""The most on one that does."""
_FLAT = 1e-7
"""A species whose coordinate ranges over less than this is steady, and its peaks are rounding."""
_TOLERANCE = 1e-8


class Returns(NamedTuple):
    """An entry for each point."""

    cell: np.ndarray
    species: np.ndarray
    density: np.ndarray


def find_returns(system: System, fates: Fates) -> Returns:
    """The points of the cells that keep moving. A cell whose orbit cannot be followed has none."""
    every = Frame.of(fates.present, system.signed, fates.units(system.signed))
    moving = np.isin(fates.motion, (Motion.periodic, Motion.quasiperiodic, Motion.chaotic))
    u = np.where(fates.present, fates.state, DECLINED)
    # Near a bifurcation an orbit would take too long to reach its cycle, so that is solved for.
    for rows, face, returns in cycle_kinds(system, fates):
        frame = Frame.of(face, system.signed, every.unit)
        cycles = find_cycles(system, fates[rows], frame, returns)
        z = Problem(system, frame, fates.values_at, 0, returns).coordinates(cycles.y)
        u[rows[cycles.converged]] = frame.state(z[cycles.converged])
    if system.stroboscopic:
        found = _samples(system, fates, every.scale, u, np.flatnonzero(moving))
    else:
        swings = every.coordinates(fates.high) - every.coordinates(fates.low) > _FLAT
        found = _peaks(system, fates, every.scale, u, *np.nonzero(moving[:, None] & swings))
        cell, species = np.nonzero(moving[:, None] & ~swings)
        found.append((cell, species, u[cell, species]))
    cell, species, heights = map(np.concatenate, zip(*found, strict=True))
    return Returns(cell, species, densities(heights, ~system.signed[species]))


def _samples(
    system: System, fates: Fates, scale: np.ndarray, u: np.ndarray, cells: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    counts = np.where(fates.motion == Motion.periodic, fates.period_count, RETURNS)
    constants, n, u, found = system.constants(fates.values, len(u)), u.shape[1], u[cells], []
    for index in range(1, _MOST_RETURNS + 1):
        found.append((np.repeat(cells, n), np.tile(np.arange(n), len(cells)), u.ravel()))
        u = system.shoot(u, scale, constants[cells], np.ones(len(u)), _TOLERANCE).end
        going = (counts[cells] > index) & np.isfinite(u).all(axis=1)
        cells, u = cells[going], u[going]
        if not cells.size:
            break
    return found


def _peaks(
    system: System,
    fates: Fates,
    scale: np.ndarray,
    u: np.ndarray,
    cells: np.ndarray,
    species: np.ndarray,
) -> list[tuple[np.ndarray, ...]]:
    """Each species of a cell has an orbit of its own, which goes from one peak to the next."""
    periodic, constants = fates.motion == Motion.periodic, system.constants(fates.values, len(u))
    limits = np.where(periodic, 2 * fates.period, fates.decided_at)
    u, elapsed, found = u[cells], np.zeros(len(cells)), []
    for index in range(1, _MOST_RETURNS + 1):
        peak = system.next_return(u, scale, constants[cells], species, limits[cells], _TOLERANCE)
        heights, arrived = peak.end[np.arange(len(u)), species], np.isfinite(peak.time)
        found.append((cells[arrived], species[arrived], heights[arrived]))
        elapsed += peak.time * (index > 1)
        wanted = np.where(periodic[cells], elapsed < 0.99 * fates.period[cells], index < RETURNS)
        cells, species, u, elapsed = (
            x[wanted & arrived] for x in (cells, species, peak.end, elapsed)
        )
        if not cells.size:
            break
    return found
