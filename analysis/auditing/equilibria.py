"""Whether an orbit of an autonomous flow is falling into a stable equilibrium.

With delays, the characteristic roots are the eigenvalues of the shift of the past, collocated at
Chebyshev nodes (the pseudospectral method). The kernel counts roots by the argument principle.
"""

import math

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import root

from .integration import ReferenceOrbit
from .motions import NOISE, amplitude
from .windows import Window

_LINEAR = 0.05
"""Within this distance of an equilibrium, its linearisation is put to the test."""
_DIFFERENCE = 1e-6
"""The step of the central differences that give the Jacobian."""
_SPARE_NODES = 12
"""The Chebyshev nodes beyond one for each radian that a root can turn in a delay."""
_LARGEST_MATRIX = 600
"""If the collocated matrix would need more rows, the orbit is left to come to rest by itself."""


def attracting_equilibrium(
    orbit: ReferenceOrbit, window: Window, live: np.ndarray
) -> np.ndarray | None:
    """The equilibrium, if it is stable and the orbit is closing in on it at half the rate of its
    leading eigenvalue or more. This spares the wait for a weak spiral."""
    if not live.any() or amplitude(orbit, window.states, live) > 2 * _LINEAR:
        return None
    sizes, state = orbit.sizes[live], orbit.state.copy()

    def rates(offset: np.ndarray) -> np.ndarray:
        state[live] = orbit.state[live] + (offset - 1) * sizes
        return np.array(orbit.equations(orbit.phase, state))[live] / sizes

    # The offset counts from 1, because the root finder's steps are relative.
    residual = abs(rates(root(rates, np.ones(len(sizes)), tol=1e-12).x)).max()
    leading = leading_rate(_jacobians(orbit, state, live), orbit.equations.lags)
    decay = leading * window.span / 2
    if not (decay <= -0.1 and residual <= -1e-8 * leading):
        return None
    if (np.array(orbit.equations(orbit.phase, state))[~live] > 0).any():
        return None
    distance = abs((window.states - state)[:, live] / sizes).max(axis=1)
    middle = np.searchsorted(window.samples[:, 0], window.span / 2)
    early, late = distance[:middle].max(), distance[middle:].max()
    return state if early < _LINEAR and late < max(early * math.exp(decay / 2), NOISE) else None


def _jacobians(orbit: ReferenceOrbit, state: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The derivatives of the rates by the present state, and then by the state each lag ago."""
    states = np.tile(state, (1 + len(orbit.equations.lags), 1))

    def rates(k: int, i: int, step: float) -> np.ndarray:
        moved = states.copy()
        moved[k, i] += step * orbit.sizes[i]
        return (orbit.equations(orbit.phase, moved[0], list(moved[1:])) / orbit.sizes)[live]

    variables = np.flatnonzero(live).tolist()
    columns = [
        [rates(k, i, _DIFFERENCE) - rates(k, i, -_DIFFERENCE) for i in variables]
        for k in range(len(states))
    ]
    return np.swapaxes(columns, 1, 2) / (2 * _DIFFERENCE)


def leading_rate(jacobians: np.ndarray, lags: list[float]) -> float:
    """The largest real part of a characteristic root, or NaN if it cannot be found."""
    present, delayed, n = jacobians[0], jacobians[1:], jacobians.shape[1]
    if not np.isfinite(jacobians).all():
        return math.nan
    if not delayed.any():
        return float(np.linalg.eigvals(present).real.max())
    # A species' damping of itself cannot raise the frequency of an unstable root. So fewer nodes
    # suffice for the sign of the leading root than for its size.
    coupling, damping = abs(jacobians).sum(axis=0), np.diag(np.minimum(present.diagonal(), 0))
    needed, wanted = (
        _SPARE_NODES + math.ceil(lags[-1] * abs(np.linalg.eigvals(bound)).max())
        for bound in (coupling + damping, coupling)
    )
    if (count := min(wanted, _LARGEST_MATRIX // n)) < needed:
        return math.nan
    nodes = (np.cos(np.linspace(0, math.pi, count)) - 1) / 2
    basis = BarycentricInterpolator(nodes, np.eye(count))
    shift = np.kron(basis.derivative(nodes) / lags[-1], np.eye(n))
    weights = basis(-np.array([0, *lags]) / lags[-1])
    shift[:n] = sum(np.kron(w, jacobian) for w, jacobian in zip(weights, jacobians, strict=True))
    return float(np.linalg.eigvals(shift).real.max())
