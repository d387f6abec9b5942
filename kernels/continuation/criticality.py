"""Whether the oscillation that a bifurcation gives birth to is stable.

Let Δ be the characteristic matrix of `spectra`, B and C the second and third derivatives of the
equations, Δ(λ) q = 0, and p the adjoint vector with p Δ'(λ) q = 1. The first Lyapunov coefficient
of a Hopf point has the sign of

    Re p [ C(q, q, q̄) + 2 B(q, h11) + B(q̄, h20) ],   h11 = Δ(0)⁻¹ B(q, q̄),   h20 = Δ(2λ)⁻¹ B(q, q).

With delays each vector also has the lagged values of its own exponential (Bosschaert, Janssens and
Kuznetsov 2020). For a map, 1 and λ² take the places of 0 and 2λ, and the bracket is divided by λ.
The same expression serves at a period doubling, where λ = -1. Negative is supercritical.
"""

import numpy as np

from .points import Points
from .problems import Problem
from .spectra import Linear

DEGENERATE = 1e-5
"""A coefficient this small beside its terms has no sign that can be trusted."""
_DIFFERENCE = 1e-4
"""B and C are central differences of the exact Jacobian, which leaves them about seven digits."""
_RESONANT = 1e-6
"""A multiplier this near to a third or fourth root of unity is at a strong resonance, where the
normal form does not hold."""


@np.errstate(all="ignore")
def lyapunov_coefficient(problem: Problem, points: Points, value: np.ndarray) -> np.ndarray:
    """As a share of its terms, given the critical eigenvalue at each point. NaN if unknown.

    It is not computed for cycles of flows, whose Jacobians have too few digits.
    """
    found = np.full(len(points), np.nan)
    rows = np.flatnonzero(np.isfinite(value) & (value != 0) & (not problem.integrates))
    if not rows.size:
        return found
    points, value = points[rows], value[rows]
    linear = _linearised(problem, points, 0.0)
    left, _, right = np.linalg.svd(linear.characteristic(value))
    p, q = left[:, :, -1].conj(), right[:, -1].conj()
    p /= np.sum(p * _times(linear.characteristic_slope(value), q), axis=1, keepdims=True)
    q = linear.in_slots(q, value)
    shifts = _DIFFERENCE * np.array([np.real(q), -np.real(q), np.imag(q), -np.imag(q)])
    shifted = [_linearised(problem, points, shift).by_slots for shift in shifts]
    b_q = (shifted[0] - shifted[1] + 1j * (shifted[2] - shifted[3])) / (2 * _DIFFERENCE)
    c_qq = (np.sum(shifted, axis=0) - 4 * linear.by_slots) / _DIFFERENCE**2

    def response(rate: np.ndarray, force: np.ndarray) -> np.ndarray:
        return linear.in_slots(_times(np.linalg.pinv(linear.characteristic(rate)), force), rate)

    zeroth, second = (value**0, value**2) if problem.returns else (0 * value, 2 * value)
    h11, h20 = response(zeroth, _times(b_q, q.conj())), response(second, _times(b_q, q))
    terms = np.sum(p * [_times(c_qq, q), 2 * _times(b_q, h11), _times(b_q.conj(), h20)], axis=2)
    total = np.real(terms.sum(axis=0) / (value if problem.returns else 1))
    size = np.abs(terms).sum(axis=0) + 0.1 * np.abs(linear.by_slots).max(axis=(1, 2))
    resonant = np.minimum(np.abs(value**3 - 1), np.abs(value**4 - 1)) < _RESONANT
    found[rows] = np.where(
        resonant & (np.imag(value) != 0) & (problem.returns > 0), 0, total / size
    )
    return found


def _linearised(problem: Problem, points: Points, shift: np.ndarray | float) -> Linear:
    """With a shift of the coordinates within the face, followed by one of what each delay sees."""
    n, on, sources = problem.size, problem.frame.present, problem.system.field.delayed
    shift = np.broadcast_to(shift, (len(points), n + len(sources)))
    moved = np.zeros((len(points), len(on)))
    moved[:, on] = shift[:, :n]
    z = problem.coordinates(points.y) + moved
    if problem.returns:
        y = problem.unknowns(z, points.period, points.y[:, n:])
        return Linear.of(problem.matrix(problem.at_fixed_parameters(y, points.line)))
    constants = problem.constants(points.y, points.line)
    return problem.field_at(z, constants, shift[:, n:] - moved[:, sources])[1]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
