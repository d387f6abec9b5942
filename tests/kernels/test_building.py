"""The fused kernel is an optimisation that can fail, and the plain kernel then takes its place."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from refugia.kernels.compile import building, cache, native, notices, self_check
from refugia.kernels.compile.building import Program, build
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.compile.hints import barrier
from refugia.kernels.compile.native import elementary, primitives
from refugia.kernels.compile.plain import jit
from refugia.kernels.ensemble.plans import first_plan
from refugia.kernels.vector_field.field import field_of
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver

MODEL, OTHER = map(builtin_model, ["holling2_refuge", "herd_refuge"])
X = np.linspace(-1, 1, 16)


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    monkeypatch.setattr(cache, "store", None)
    monkeypatch.setattr(notices, "notices", {})
    monkeypatch.setattr(building, "distrusted", set())
    monkeypatch.delenv(building.SWITCH, raising=False)
    self_check.fusion_problem.cache_clear()
    with kernel_config():
        yield
    self_check.fusion_problem.cache_clear()


def exp_kernel(function=jnp.exp, model=MODEL):
    return build(Program("exp", lambda x: [function(x)], [X], len(X), model=repr(field_of(model))))


def is_fused(kernel):
    return isinstance(kernel.compiled(), native.Function)


def test_the_switch_turns_fusion_off_without_a_word(monkeypatch, caplog):
    kernel = exp_kernel()
    assert is_fused(kernel)
    monkeypatch.setenv("REFUGIA_FUSION", "0")

    assert not is_fused(kernel)
    np.testing.assert_allclose(kernel(X)[0], np.exp(X))
    assert caplog.messages == []


def test_a_tiny_loop_may_hold_a_barrier():
    def doubled(times, x):
        return jax.lax.fori_loop(0, times, lambda _, x: barrier(x + x) * 1.0, x)

    assert jit(doubled)(5, np.ones(1)) == 32


def break_the_rewrite(monkeypatch):
    def translate(*_):
        raise AttributeError("no such dialect\nand a long dump")

    monkeypatch.setattr(native.cpu, "translate", translate)


def forget_a_primitive(monkeypatch):
    monkeypatch.setattr(primitives, "ELEMENTWISE", primitives.ELEMENTWISE - {"exp"})


def break_the_arithmetic(monkeypatch):
    monkeypatch.setitem(elementary.FUNCTIONS, "exp", lambda x: elementary.exp(x + 1e-9))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (break_the_rewrite, "no such dialect)"),
        (break_the_arithmetic, "results differ"),
        (forget_a_primitive, "the primitive exp"),
    ],
)
def test_a_fault_gives_the_plain_kernel_and_one_notice(monkeypatch, caplog, fault, reason):
    fault(monkeypatch)
    for kernel in (exp_kernel(), exp_kernel()):
        np.testing.assert_allclose(kernel(X)[0], np.exp(X), rtol=1e-14)

    (notice,) = caplog.messages
    assert reason in notice
    assert "REFUGIA_FUSION=0" in notice
    assert first_plan(MODEL, Solver()).lanes == 64  # As the plain kernel needs.


def test_a_model_that_cannot_be_fused_leaves_the_others_fused(caplog):
    unknown = exp_kernel(jnp.sort)

    np.testing.assert_array_equal(unknown(-X)[0], np.sort(-X))
    assert "the primitive sort" in caplog.text
    assert not is_fused(exp_kernel())
    assert is_fused(exp_kernel(model=OTHER))
    assert first_plan(OTHER, Solver()).lanes <= 16


def test_a_fault_in_the_program_itself_is_not_blamed_on_the_fusion(monkeypatch, caplog):
    monkeypatch.setattr(building, "fusion_problem", lambda: None)
    with pytest.raises(ZeroDivisionError):
        exp_kernel(lambda _: 1 / 0)
    assert caplog.messages == []
