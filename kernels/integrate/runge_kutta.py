"""One Runge-Kutta step in every lane, with diffrax's Tsit5 and Kvaerno5.

The methods' tableaus are applied here to whole arrays of lanes. That is faster than
`vmap(solver.step)`, and gives the stages to the time means and the delay history.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compile.hints import barrier
from ..stability.linear import apply, identity, invert, jacobian, norm
from ..vector_field.field import Field

Rates = Callable[[Any, Array], tuple[Array, Array]]
"""The rates and the densities at a stage, from the stage's number and state."""

_MOST_UNROLLED_SPECIES = 8
_NEWTON_ITERATIONS = 4
_UNSOLVED = 10.0
"""The last Newton update counts this many times as error, since more may have been to come."""
_ROUGHNESS = 1e-3
"""A stiff step can be accurate though its slopes are not, and its dense output then swings wildly.
So this share of the trapezoidal rule's defect counts as error. A smooth step hardly feels it."""


class Step(NamedTuple):
    end: Array
    slope: Array
    error: Array
    correction: Array
    """What raises the dense output from third order to fourth."""
    mean: Array
    """The mean density during the step."""


class Tableau(NamedTuple):
    a: np.ndarray
    times: np.ndarray
    weights: np.ndarray
    error: np.ndarray


@cache
def tableau(implicit: bool) -> Tableau:
    import diffrax

    source: Any = (diffrax.Kvaerno5 if implicit else diffrax.Tsit5).tableau
    a = np.zeros((len(source.b_sol),) * 2)
    for i, row in enumerate(source.a_lower):
        a[i + 1, : i + 1] = row
    if implicit:
        a += np.diag(source.a_diagonal)
    return Tableau(a, np.append(0.0, source.c), source.b_sol, source.b_error)


def explicit_step(field: Field, rates: Rates, u: Array, g: Array, h: Array) -> Step:
    method = tableau(implicit=False)
    stages = _stages_in_a_loop if field.n > _MOST_UNROLLED_SPECIES else _stages_written_out
    end, slopes, mean = stages(field, rates, u, g, h)
    return Step(
        end=end,
        slope=slopes[-1],
        error=h * _combine(method.error, slopes),
        correction=h * _combine(_correction_weights(), slopes),
        mean=mean,
    )


def _stages_written_out(
    field: Field, rates: Rates, u: Array, g: Array, h: Array
) -> tuple[Array, list[Array], Array]:
    """The last stage's state, which is the step's end; each stage's slope; and the mean density."""
    method, state, slopes, densities = tableau(implicit=False), u, [g], [field.densities(u)]
    for stage in range(1, len(method.times)):
        state = barrier(u + h * _combine(method.a[stage], slopes))
        slope, density = barrier(rates(stage, state))
        slopes.append(slope)
        densities.append(density)
    return state, slopes, _combine(method.weights, densities)


def _stages_in_a_loop(
    field: Field, rates: Rates, u: Array, g: Array, h: Array
) -> tuple[Array, list[Array], Array]:
    """The same, a little more slowly, with one copy of the equations to compile in place of six."""
    method = tableau(implicit=False)
    count = len(method.times)

    def stage(i: Array, so_far: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, slopes, mean = so_far
        row = jnp.asarray(np.c_[method.a, method.weights])[i]
        state = barrier(u + h * reduce(jnp.add, [row[j] * slopes[j] for j in range(count - 1)]))
        slope, densities = rates(i, state)
        return (
            state,
            lax.dynamic_update_index_in_dim(slopes, slope, i, 0),
            mean + row[-1] * densities,
        )

    slopes = jnp.where(np.arange(count)[:, None, None] == 0, g, 0.0)
    first = u, slopes, method.weights[0] * field.densities(u)
    end, slopes, mean = lax.fori_loop(1, count, stage, first)
    return end, list(slopes), mean


class _Stages(NamedTuple):
    """An implicit step so far. `rise` and `slope` are the latest stage's."""

    slopes: list[Array]
    rise: Array
    slope: Array
    mean: Array
    unsolved: Array


def implicit_step(field: Field, rates: Rates, u: Array, g: Array, h: Array) -> Step:
    """Each stage is solved by Newton's method, with the Jacobian at the start of the step."""
    method, n = tableau(implicit=True), field.n
    gain = h * method.a[-1, -1]
    _, derivative = jacobian(lambda state: rates(1, jnp.concatenate([state, u[n:]]))[0][:n], u[:n])
    matrix = identity(n) - gain * derivative
    # At rest the step grows without bound. Unscaled, the determinant would then overflow, the
    # inverse would be 0, and Newton's method would seem to have converged.
    scale = 1 / norm(matrix)
    inverse = invert(matrix * scale)[0] * scale

    def solve(residual: Array) -> Array:
        return jnp.concatenate([apply(inverse, residual[i : i + n]) for i in range(0, len(u), n)])

    def stage(i: Array, state: _Stages) -> _Stages:
        row = jnp.asarray(np.c_[np.tril(method.a, -1), method.weights])[i]
        known = h * reduce(jnp.add, [row[j] * slope for j, slope in enumerate(state.slopes)])

        def newton(_: Array, guess: tuple[Array, Array]) -> tuple[Array, Array]:
            change = solve(known + gain * rates(i, u + guess[0])[0] - guess[0])
            return guess[0] + change, change

        guess = known + gain * state.slope
        rise, change = lax.fori_loop(0, _NEWTON_ITERATIONS, newton, (guess, guess))
        slope = (rise - known) / gain
        return _Stages(
            slopes=[jnp.where(i == j, slope, old) for j, old in enumerate(state.slopes)],
            rise=rise,
            slope=slope,
            mean=state.mean + row[-1] * field.densities(u + rise),
            unsolved=jnp.maximum(state.unsolved, jnp.abs(change)),
        )

    zero, count = jnp.zeros_like(u), len(method.times)
    mean = method.weights[0] * field.densities(u)
    first = _Stages(slopes=[g] + [zero] * (count - 2), rise=zero, slope=g, mean=mean, unsolved=zero)
    last = lax.fori_loop(1, count, stage, first)
    error = jnp.abs(h * _combine(method.error, [*last.slopes, last.slope]))
    error += _UNSOLVED * last.unsolved + _ROUGHNESS * jnp.abs(h * (g + last.slope) / 2 - last.rise)
    return Step(end=u + last.rise, slope=last.slope, error=error, correction=zero, mean=last.mean)


def _combine(weights: np.ndarray, stages: Sequence[Array]) -> Array:
    terms = (float(w) * stage for w, stage in zip(weights, stages, strict=False) if w != 0)
    return reduce(jnp.add, terms)


@cache
def _correction_weights() -> np.ndarray:
    """From the order conditions for reaching the middle of a Tsit5 step with fourth order."""
    a, c, weights, _ = tableau(implicit=False)
    trees = [c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c, c**4]
    exact = [1 / 2, 1 / 8, 1 / 24, 1 / 48, 1 / 64, 1 / 128, 1 / 192, 1 / 384, 1 / 160]
    middle = np.linalg.lstsq(np.array(trees), np.array(exact), rcond=1e-10)[0]
    ends = np.eye(len(c))
    return np.round(16 * (middle - weights / 2 - (ends[0] - ends[-1]) / 8), 13)
