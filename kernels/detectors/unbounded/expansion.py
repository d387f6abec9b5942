"""Growth without bound in swings that quicken as they grow, so that no budget reaches the ceiling.

The swings of the signed variables must have grown while the steps doubled, twice in a row. The flow
must also expand volumes, div g > 0, wherever that growth would take the orbit, out to the ceiling
of `escape`. No attractor can lie there, since one has to contract them (Liouville's theorem, and in
the plane the criterion of Bendixson and Dulac).

It can be fooled by a region of contraction that lies wholly between the points that are probed.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....schemas.regimes import Reason
from ...rows import largest, total
from ...stability.linear import identity
from ...stability.newton import linearise
from ...state import Context, Orbit, Plan, select
from ..interface import Detector, Examine, Moment, Request, Verdict
from .escape import CEILING

_FIRST_LOOK = 2000
"""The steps at which the swings are first measured. Most cells are decided long before."""
_GROWTH = 0.2
"""The logarithm of the largest swing must rise by over 0.2 while the steps double. If the swings
quicken in proportion to their size, it rises by 0.7."""
_PROBES = 2048
"""The points that are probed. That is about nine for each factor of e in the swing."""
_ROUNDING = 1e-12
"""The divergence must be over this share of its own terms."""


class Swings(NamedTuple):
    sizes: Array
    """The logarithm of each variable's reach, at the last look."""
    grew: Array
    """Whether the swings had grown by then."""
    due: Array
    """The steps at which to look next."""


class Expansion(Detector[Swings]):
    def applies(self, plan: Plan) -> bool:
        """A population's swings cost few steps however large they are, in its logarithm."""
        flow = plan.kind.continuous and not plan.kind.has_history
        return flow and not plan.field.populations.all()

    def init(self, context: Context, orbit: Orbit) -> Swings:
        due = jnp.maximum(orbit.steps, _FIRST_LOOK)
        return Swings(jnp.full_like(orbit.state, jnp.inf), jnp.zeros_like(orbit.armed), due)

    def update(self, context: Context, state: Swings, now: Moment) -> tuple[Swings, list[Request]]:
        return state, [Examine(now.orbit.steps >= state.due)]

    def examine(
        self, context: Context, state: Swings, orbit: Orbit, paused: Array
    ) -> tuple[Swings, list[Request]]:
        due, sizes = paused & (orbit.steps >= state.due), jnp.log(orbit.unit)
        growth = sizes - state.sizes
        grew = largest(growth) > _GROWTH
        escapes = _expands(context, orbit, growth / largest(growth), due & grew & state.grew)
        later = jnp.minimum(2.0 * orbit.steps, 2**31 - 1).astype(jnp.int32)
        return select(due, Swings(sizes, grew, later), state), [
            Verdict(escapes, Reason.growing_swings)
        ]


def _expands(context: Context, orbit: Orbit, powers: Array, wanted: Array) -> Array:
    """Whether the divergence is positive on ever larger boxes, whose sides grow by these powers."""
    field, n = context.field, context.field.n
    # Multiples of these, modulo 1, fill a cube evenly.
    strides = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])[np.arange(n + 1) % 8] * (1 + np.arange(n + 1))

    def probe(k: Array, expands: Array) -> Array:
        *shares, phase = (k * strides) % 1.0
        # Cubed, so that many lie near the axes. One variable at a time is at its extreme.
        place = (2 * jnp.stack(shares)[:, None] - 1) ** 3
        place = jnp.where(np.arange(n)[:, None] == k % n, jnp.sign(place), place)
        reach = orbit.unit * jnp.exp(powers * (k * (CEILING / _PROBES)))
        u = jnp.where(field.populations, orbit.state, place * reach)
        t = phase * field.seasons(context.constants)[-1] if context.kind.seasonal else 0.0
        jacobian = linearise(field, context.constants, u, orbit.unit, t)[1]
        terms = total(jnp.where(identity(n) > 0, jacobian, 0.0))
        return expands & (total(terms) > _ROUNDING * total(jnp.abs(terms)))

    return lax.fori_loop(0, _PROBES * jnp.any(wanted).astype(jnp.int32), probe, wanted)
