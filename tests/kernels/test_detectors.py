"""Each detector by itself, on returns that are written down and not integrated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kernel_tools import model_of
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.detectors.delayed_cycle import DelayedCycle
from refugia.kernels.detectors.equilibrium.detector import Equilibrium
from refugia.kernels.detectors.interface import (
    Examine,
    Measurement,
    Moment,
    Perturb,
    SetTolerance,
    Verdict,
)
from refugia.kernels.detectors.irregular.chaos import Chaos
from refugia.kernels.detectors.irregular.heteroclinic import Heteroclinic
from refugia.kernels.detectors.irregular.torus import Torus
from refugia.kernels.detectors.irregular.transient import TransientEnd
from refugia.kernels.detectors.planar.detector import PlanarCycle
from refugia.kernels.detectors.recurrence import Recurrence
from refugia.kernels.detectors.unbounded.escape import Escape
from refugia.kernels.ensemble.cells import settings_of
from refugia.kernels.ensemble.outcomes import LOSSES, MEANINGS, outcomes
from refugia.kernels.integrate.advance import begin
from refugia.kernels.kinds import kind_of
from refugia.kernels.result import Handover, Result
from refugia.kernels.state import Checkpoint, Context, Plan, update
from refugia.kernels.vector_field.field import field_of
from refugia.schemas.regimes import Reason
from refugia.schemas.solver import Solver

PLANE = model_of(x="x * (1 - x - y)", y="y * (2 * x - 1)")
SPACE = model_of(x="x * (1 - y)", y="y * (x - z)", z="z * (y - 1)")
DELAYED = model_of(x="x * (1 - delay(x, 1))")
FORCED = model_of(x="x * (1 - y + sin(t))", y="y * (x - 1)")
J = np.arange(4000.0)
GOLDEN = 2 * np.pi * (np.sqrt(5) - 1) / 2


def verdict(detector, model, points, *, stretch=None, depths=1.0, follow=None, chaotic=False):
    """The first verdict, and its values, when the section is met at these logarithms in turn.

    With `follow`, each point after the first is its image of the last, as the detector moved it.
    """
    field, points = field_of(model), np.transpose(np.broadcast_arrays(*points))[:, :, None]
    kind = kind_of(field)
    plan = Plan(
        kind, field, 1, planar=kind.planar, tangents=int(stretch is not None), chaotic=chaotic
    )
    constants = [np.ones(1) * constant for constant in field.constants({"x_0": 1.0})]
    context, one = Context(plan, settings_of(field, Solver()), constants), np.ones(1)

    def one_return(carry, given):
        (state, last, tolerance), (j, u, growth, depth) = carry, given
        u = u if follow is None else u.at[-1].set(follow(last[-1]))
        area = jnp.exp(u) if plan.averages else None
        span = first.span._replace(low=u - depth, high=u, area=area, time=one)
        orbit = first._replace(u=u, g=u, span=span, epoch=j * one, steps=first.steps + 20 * j)
        orbit = orbit._replace(tolerance=tolerance, span_tolerance=tolerance)
        if stretch is not None:
            orbit = orbit._replace(stretch=first.stretch._replace(total=growth * one))
        state, requests = detector.update(context, state, Moment(orbit, one > 0, one > 0))
        asked = [request.where for request in requests if isinstance(request, Examine)]
        if asked:
            state, more = detector.examine(context, state, orbit, asked[0])
            requests += more
        result = Result.blank(u, jnp)
        for request in requests:
            where = request.where & result.open
            match request:
                case Verdict():
                    result = update(result, where, reason=request.reason, **request.values)
                case Measurement():
                    result = update(result, where, **request.values)
                case Perturb():
                    u = jnp.where(where, request.state, u)
                case SetTolerance():
                    tolerance = jnp.where(where, request.tolerance, tolerance)
        return (state, u, tolerance), result

    with kernel_config():
        start = Checkpoint(
            points[0], np.ones_like(points[0]), 0 * one, 0 * one, 1e-5 * one, 0 * one, 0 * one
        )
        first = begin(context, jax.tree.map(jnp.asarray, start))
        first, count = first._replace(memory=plan.stepper.blank(plan)), len(points)
        series = (
            np.arange(count, dtype=np.int32),
            points,
            *(np.broadcast_to(x, count) for x in (0.0 if stretch is None else stretch, depths)),
        )
        results = jax.tree.map(
            np.asarray,
            jax.lax.scan(
                one_return, (detector.init(context, first), first.state, first.tolerance), series
            )[1],
        )
    decided = np.flatnonzero(results.reason[:, 0])
    return Result(*(field[decided[0], ..., 0] for field in results)) if len(decided) else None


def reason(*arguments, **keywords):
    found = verdict(*arguments, **keywords)
    return found and found.reason


@pytest.mark.parametrize("multiplier", [0.1, 0.6, 0.98])
def test_a_planar_return_map_that_contracts_gives_its_multiplier(multiplier):
    found = verdict(
        PlanarCycle(), PLANE, [0, 1.5 + 0 * J[:60]], follow=lambda u: 1 + multiplier * (u - 1)
    )

    assert found.reason == Reason.return_map_converged
    np.testing.assert_allclose([found.multiplier, found.high[1]], [multiplier, 1], atol=1e-3)


def test_a_planar_return_map_that_expands_gives_no_verdict():
    assert reason(PlanarCycle(), PLANE, [0, 0.1 + 0 * J[:30]], follow=lambda u: 1.1 * u) is None


@pytest.mark.parametrize("period", [1, 3, 7])
def test_the_lag_of_close_returns_is_proposed(period):
    phase = 2 * np.pi * J[:60] / period
    found = verdict(Recurrence(), SPACE, [np.cos(phase) + 0.5 ** J[:60], np.sin(phase), 0])

    assert (found.reason, found.period_count) == (Handover.periodic, period)


def test_returns_that_never_come_close_are_handed_on():
    assert (
        reason(Recurrence(), SPACE, np.random.default_rng(0).normal(size=(3, 200)))
        == Reason.irregular
    )


def test_a_delayed_orbit_that_alternates_on_its_way_in_has_the_shorter_period():
    found = verdict(DelayedCycle(), DELAYED, [0.3 * (-0.95) ** J[:400]])

    assert (found.reason, found.period) == (Handover.periodic, 1)


def test_a_delayed_orbit_that_keeps_alternating_has_the_longer():
    assert (
        verdict(DelayedCycle(), DELAYED, [(0.005 + 0.3 * 0.8 ** J[:400]) * (-1) ** J[:400]]).period
        == 2
    )


@pytest.mark.parametrize(
    ("radius", "angle", "growth", "expected"),
    [
        (1, GOLDEN * J, 0, Reason.invariant_torus),
        (1, GOLDEN * np.arange(12_000.0), np.log(1 + np.arange(12_000.0)), Reason.invariant_torus),
        (np.exp(-1e-4 * J), GOLDEN * J, -1e-4 * J, None),
        (1, GOLDEN * J, 0.01 * J, None),
        (1, 2 * np.pi * J / 7, 0, None),
        (1, np.random.default_rng(0).uniform(0, 7, len(J)), 0, None),
    ],
    ids=["rotation", "with shear", "slow spiral", "expanding", "locked", "noise"],
)
def test_only_a_steady_rotation_is_a_torus(radius, angle, growth, expected):
    points = [radius * np.cos(angle), radius * np.sin(angle), 0]
    assert reason(Torus(), SPACE, points, stretch=growth + 0.3 * np.cos(angle)) == expected


@pytest.mark.parametrize(
    ("growth", "drift", "expected"),
    [
        (0.1 * J, 0, Reason.positive_lyapunov_exponent),
        (np.log(1 + J), 0, None),
        (0.1 * np.minimum(J, 2800 - J), 0, None),
        (0.1 * np.minimum(J, 2950), 0, None),
        (0.1 * J, 1e-3 * J, None),
    ],
    ids=["exponential", "linear", "a transient", "one that ends on a torus", "an invasion"],
)
def test_only_lasting_exponential_growth_is_chaos(growth, drift, expected):
    found = verdict(Chaos(), SPACE, [np.cos(J), np.sin(J), drift], stretch=growth, chaotic=True)

    assert (found and found.reason) == expected
    assert not found or found.high[0] == pytest.approx(1, abs=1e-3)


def test_chaos_is_declared_soon_after_the_wait_and_not_before():
    def found(returns):
        points = [np.cos(J[:returns]), np.sin(J[:returns]), 0]
        return reason(Chaos(), SPACE, points, stretch=0.3 * J[:returns], chaotic=True)

    assert (found(3000), found(3050)) == (None, Reason.positive_lyapunov_exponent)  # 60,000 steps.


def test_an_orbit_that_seems_chaotic_is_handed_to_the_quicker_kernel():
    assert reason(Chaos(), SPACE, [np.cos(J), np.sin(J), 0], stretch=0.1 * J) == Handover.chaotic


@pytest.mark.parametrize(
    ("growth", "expected"),
    [
        (0.1 * J + 5 * np.cos(J / 10), None),
        (0.1 * np.minimum(J[:1200], 2000 - J[:1200]), Handover.transient),
        (0.1 * np.minimum(J[:1500], 1000), Handover.transient),
    ],
    ids=["chaos", "a cycle", "a torus"],
)
def test_an_orbit_is_handed_back_once_its_tangent_stops_growing(growth, expected):
    points = [0 * growth] * 2
    assert reason(TransientEnd(), FORCED, points, stretch=growth, chaotic=True) == expected


@pytest.mark.parametrize(
    ("depths", "height", "expected"),
    [
        (15 * 1.3 ** J[:30], 0, Reason.lengthening_visits),
        (500 - 480 * 0.9 ** J[:30], 0, None),
        (15 * 1.3 ** J[:30], 0.3 * J[:30], None),
    ],
    ids=["deepening ever faster", "nearing a deep cycle", "growing without bound"],
)
def test_only_troughs_that_deepen_geometrically_are_heteroclinic(depths, height, expected):
    zigzag = np.ravel([height + 0 * depths, -depths], order="F")
    assert reason(Heteroclinic(), SPACE, [zigzag] * 3, depths=0.0) == expected


def test_escape_needs_a_factor_of_1e100_over_the_start():
    assert reason(Escape(), PLANE, [[50, 279], 0]) is None
    assert reason(Escape(), PLANE, [[50, 281], 0]) == Reason.passed_ceiling


def test_an_equilibrium_is_accepted_from_near_it_only():
    field, lanes = field_of(PLANE), np.ones(2)
    context = Context(Plan(kind_of(field), field, 2, planar=True), settings_of(field, Solver()), [])
    u = np.log([[0.505, 0.9], [0.5, 0.1]])
    with kernel_config():
        start = Checkpoint(u, 0 * u + 1, lanes, lanes, 1e-5 * lanes, lanes, 0 * lanes)
        orbit, detector = begin(context, jax.tree.map(jnp.asarray, start)), Equilibrium()

        def examined():
            (found,) = detector.examine(context, detector.init(context, orbit), orbit, lanes > 0)[1]
            return found.where, found.values

        where, values = jax.tree.map(np.asarray, jax.jit(examined)())

    assert list(where) == [True, False]
    np.testing.assert_allclose(np.exp(values["low"][:, 0]), 0.5)
    np.testing.assert_allclose(values["eigenvalue_real"][0], -0.25)


def test_every_reason_has_a_regime_and_an_unknown_one_fails_loudly():
    assert {*MEANINGS, *LOSSES.values(), Reason.pending} == set(Reason)
    blank = Result.blank(np.zeros((2, 1)), np)
    with pytest.raises(KeyError, match="99 has no regime"):
        outcomes(PLANE, blank._replace(reason=np.array([99])), None)
