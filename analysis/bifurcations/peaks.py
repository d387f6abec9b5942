"""The points of a diagram of peaks, and the largest Lyapunov exponent beneath them."""

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import find_peaks

from ... import kernels
from ...kernels.continuation.returns import RETURNS, Returns, find_returns
from ...schemas.models.forcing import is_forced, periods
from ...schemas.models.model import is_delayed
from ...schemas.regimes import Motion, Regime
from ..plotting.style import INK, MUTED
from .survey import Survey

MOVING = (Motion.periodic, Motion.quasiperiodic, Motion.chaotic)
DELAYED_PERIODS = 40
"""With a delay, a cycle is approached for so many periods beyond its verdict."""


def find_peaks_of(survey: Survey) -> Returns:
    """On a survey of one line."""
    if is_delayed(survey.transect.model):
        rows = np.flatnonzero(np.isin(survey.fates.motion, MOVING)).tolist()
        parts = [part for row in rows for part in _delayed(survey, row)]
        return Returns(*(np.concatenate([[], *(p[i] for p in parts)]) for i in range(3)))
    (search,) = survey.searches
    fates = survey.fates[np.arange(len(survey.at))]
    if search.system.kind.seasonal:
        # Where the forcing is off, a cycle does not keep time with it, and its samples fill a band.
        free = ~is_forced(survey.transect.model, fates.values) & (fates.motion == Motion.periodic)
        fates.motion[free] = Motion.quasiperiodic
    return find_returns(search.system, fates)


def _delayed(survey: Survey, row: int) -> list[tuple[np.ndarray, ...]]:
    """A history cannot be restarted, so this orbit is replayed from its beginning."""
    transect, fates, found = survey.transect, survey.fates, []
    values, period = {name: float(v[row]) for name, v in fates.values.items()}, fates.period[row]
    until = fates.decided_at[row] + np.nan_to_num(DELAYED_PERIODS * period)
    times, densities = kernels.trajectory(transect.model, values, transect.solver, until=until)
    since = until / 2 if np.isnan(period) else until - 1.05 * period
    season = transect.model.forcing_period and periods(transect.model, fates.values)[row]
    for species, series in enumerate(densities if times[-1] > 0.999 * until else ()):
        if season:
            heights = np.interp(
                season * np.arange(np.ceil(since / season), until / season), times, series
            )
        else:
            late = series[times > since]
            heights = late[
                find_peaks(late)[0] if np.ptp(late) > 1e-7 * np.abs(late).max() else [-1]
            ]
        heights = heights[-4 * RETURNS :]
        found.append((np.full(len(heights), row), np.full(len(heights), species), heights))
    return found


@np.errstate(all="ignore")
def largest_exponents(survey: Survey) -> np.ndarray:
    """NaN where it is not known. Along a cycle of an unforced flow, the exponent is exactly 0."""
    cells, model = survey.cells, survey.transect.model
    keeps_time = model.discrete | is_forced(model, survey.fates.values)
    on_cycle = np.where(keeps_time, np.log(cells["multiplier"]) / cells["period"], 0)
    motion = survey.fates.motion
    own = np.select(
        [motion <= Motion.steady, motion == Motion.periodic],
        [cells["eigenvalue_real"], on_cycle],
        cells["lyapunov_exponent"],
    )
    known = (np.isfinite(own) & (motion != Motion.none)) | (cells["regime"] == Regime.collapse)
    return np.where(known, np.fmax(own, cells["invasion_rate"]), np.nan)


def draw_exponents(ax: Axes, survey: Survey) -> None:
    exponents = largest_exponents(survey)
    ax.axhline(0, color=MUTED, linewidth=0.6)
    ax.plot(survey.at, exponents, ".", color=INK, markersize=2.2, markeredgewidth=0)
    if (known := exponents[np.isfinite(exponents)]).any():
        # The exponent of a superstable cycle is minus infinity, and must not flatten the rest.
        high = max(known.max(), 0)
        low = (
            min(max(known.min(), min(np.quantile(known, 0.1), -1.5 * high)), 0)
            if high
            else known.min()
        )
        ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
