"""Models from text, and outcomes worked out without the kernel."""

from pathlib import Path

import jax
import numpy as np
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.stability.characteristic import Linearisation, leading_root
from refugia.schemas.models.file import model_from_table, read_model
from refugia.schemas.regimes import Motion, Reason, Regime
from scipy.integrate import solve_ivp

ZOO = Path(__file__).with_name("zoo")


def zoo_model(name):
    return read_model(ZOO / f"{name}.toml")


def model_of(signed=(), defaults=None, keys=None, **equations):
    table = {"equations": equations, "parameters": defaults or {}, **(keys or {})}
    table["species"] = {name: {"signed": True} for name in signed}
    return model_from_table(table, name="test", where="test")


def regimes(found):
    return [Regime(code).name for code in found["regime"]]


def reasons(found):
    return [Reason(code).name for code in found["reason"]]


def motions(found):
    return [Motion(code).name for code in found["motion"]]


def draws(seed, count, **ranges):
    random = np.random.default_rng(seed)
    return {name: random.uniform(*ends, count) for name, ends in ranges.items()}


def holling2_regime(alpha, k, beta, a, c, gamma, m, **_starts):
    """The closed form, which holds from every positive start."""
    exposed = (1 - m) * k
    persists = c * beta * exposed > gamma * (1 + a * exposed)
    cycles = a * exposed * (c * beta - gamma * a) > c * beta + gamma * a
    return np.where(
        persists, np.where(cycles, Regime.cycles, Regime.coexistence), Regime.extinction
    )


def last_lap(rates, start, until, *, peaks_a_lap=1, method="DOP853"):
    """SciPy's period, minima, maxima and time means over the last lap. `rates` are per head."""
    n = len(start)

    def field(_, state):
        return np.concatenate([rates(*np.exp(state[:n])), np.exp(state[:n])])

    def turning(i):
        return lambda _, state: rates(*np.exp(state[:n]))[i]

    peak = turning(n - 1)
    peak.direction = -1
    first = np.concatenate([np.log(start), np.zeros(n)])
    events = [peak, *map(turning, range(n))]
    with np.errstate(all="ignore"):  # A step that overflows is tried again.
        path = solve_ivp(field, (0, until), first, method, events=events, rtol=1e-10, atol=1e-10)
    began, ended = path.t_events[0][[-1 - peaks_a_lap, -1]]
    turns = [
        np.exp(path.y_events[i + 1][(times >= began - 1e-9) & (times <= ended + 1e-9), i])
        for i, times in enumerate(path.t_events[1:])
    ]
    areas = path.y_events[0][-1, n:] - path.y_events[0][-1 - peaks_a_lap, n:]
    return ended - began, [*map(min, turns)], [*map(max, turns)], areas / (ended - began)


def assert_same_lap(found, cell, names, lap, tolerance=1e-3):
    period, lows, highs, means = lap
    np.testing.assert_allclose(found["period"][cell], period, tolerance)
    for suffix, expected, share in [("min", lows, 10), ("max", highs, 1), ("mean", means, 1)]:
        got = [found[f"{name}_{suffix}"][cell] for name in names]
        np.testing.assert_allclose(got, expected, share * tolerance, err_msg=suffix)


def leading_roots(present, past, tau):
    """Of x' = present x + past x(t - tau), as a sweep finds them."""
    present, past, tau = (1.0 * x for x in np.broadcast_arrays(present, past, tau))
    system = Linearisation(present[None, None], past[None, None], tau[None])
    with kernel_config():
        real, imaginary = jax.jit(lambda system: leading_root(system, [0], tau > 0))(system)
    return np.asarray(real) + 1j * np.asarray(imaginary)
