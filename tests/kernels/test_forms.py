"""A model's form in each cell, its kind, and the last check on a result."""

from types import SimpleNamespace

import numpy as np
import pytest
from kernel_tools import model_of, reasons, regimes
from refugia.kernels import classify
from refugia.kernels.ensemble.outcomes import outcomes
from refugia.kernels.kinds import kind_of
from refugia.kernels.result import Result
from refugia.kernels.vector_field.field import field_of
from refugia.kernels.vector_field.forms import forms
from refugia.kernels.vector_field.marks import DECLINED
from refugia.schemas.expressions.evaluation import complete
from refugia.schemas.regimes import Reason

PLANE = model_of(x="x * (1 - x - y)", y="y * (2 * x - 1)")


def test_cells_are_grouped_by_what_their_numbers_show():
    model = model_of(x="x * (1 - x) - y * x^p / (h + x)", y="y * (x - 0.5)")
    values = complete(model, {"h": [0.5, 0, 2, 1], "p": [2, 1, 1.5, 0.5], "x_0": 1, "y_0": 1})
    found = {tuple(cells): field_of(form).regular for form, cells in forms(model, values)}

    assert found == {(0, 2): True, (1,): False, (3,): False}


def test_a_collapse_is_decided_with_named_numbers_as_with_typed_ones():
    """x cannot replace itself, since r < beta, and the others live on it."""
    model = model_of(
        x="r * x * (1 - x / k) - beta * x - alpha * x * z",
        y="beta * x - eta * y * z / (y + m) - mu * y",
        z="alpha1 * x * z + rho * z^2 - eta1 * z^2 / (y + m)",
    )
    values = {"r": 0.82, "beta": 0.87, "alpha": 1.56, "alpha1": 1.12, "eta": 2.41, "eta1": 1.83}
    values |= {"k": 12, "rho": 1.38, "m": 0.13, "mu": 0.11, "x_0": 3.01, "y_0": 5.05, "z_0": 4.28}

    assert regimes(classify(model, values)) == ["collapse"]


def test_a_quotient_of_equal_numbers_is_one():
    model = model_of(
        x="x * ((1 - min(x, K) / K)^1.5 - 0.1 - y / (1 + x))", y="y * (x / (1 + x) - 0.3)"
    )
    found = classify(model, {"K": np.linspace(1, 4, 31), "x_0": 5, "y_0": 0.2})

    assert set(regimes(found)) == {"coexistence", "cycles"}


def test_a_new_kind_of_model_is_not_taken_for_a_flow():
    with pytest.raises(NotImplementedError, match="No kind of model is delayed and discrete"):
        kind_of(SimpleNamespace(traits=frozenset({"delayed", "discrete"}), n=3))


CYCLE = {"reason": Reason.return_map_converged, "period": 5.0, "period_count": 1, "multiplier": 0.5}
TORUS = {"reason": Reason.invariant_torus, "lyapunov_exponent": 1e-5}
REST = {"reason": Reason.stable_equilibrium, "eigenvalue_real": -1.0}
CHAOS = {"reason": Reason.positive_lyapunov_exponent, "lyapunov_exponent": 0.1}


@pytest.mark.parametrize(
    ("sound", "fault"),
    [
        (REST, {"low": -1e17, "high": -1e17}),
        (REST, {"eigenvalue_real": 0.1}),
        (CYCLE, {"multiplier": 2.2}),
        (CYCLE, {"low": DECLINED, "high": DECLINED}),
        (CYCLE, {"low": 2.0}),
        (CYCLE, {"period": np.nan}),
        (TORUS, {"lyapunov_exponent": 1e-3}),
        (CHAOS, {"lyapunov_exponent": -0.1}),
    ],
)
def test_a_verdict_that_contradicts_its_own_values_is_not_stored(sound, fault):
    u = np.zeros((2, 2))
    result = Result.blank(u, np)._replace(low=u - 1, high=u + 1, mean=u + 1)
    for name, value in sound.items():
        getattr(result, name)[:] = value
    for name, value in fault.items():
        getattr(result, name)[..., 1] = value
    found = outcomes(PLANE, result, SimpleNamespace(u=u, t=np.full(2, 6e4), steps=np.ones(2)))

    assert reasons(found) == [sound["reason"].name, "inconsistent"]
    assert regimes(found)[1] == "undecided"
    assert np.isnan([found[name][1] for name in ("x_max", "period", "multiplier")]).all()
    assert not found["x_survives"][1]
