"""The fused kernel is an optimisation that can fail, and the plain kernel then takes its place."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from refugia.kernels.compile import building, cache, native, self_check
from refugia.kernels.compile.barriers import barrier, jit
from refugia.kernels.compile.building import Program, build
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.compile.native import elementary, primitives
from refugia.kernels.ensemble.plans import default_lanes
from refugia.schemas.models.catalogue import builtin_model

X = np.linspace(-1, 1, 16)


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    monkeypatch.setattr(cache, "store", None)
    monkeypatch.setattr(building, "notices", {})
    monkeypatch.setattr(building, "distrusted", set())
    monkeypatch.delenv(building.SWITCH, raising=False)
    self_check._problem.cache_clear()
    with kernel_config():
        yield
    self_check._problem.cache_clear()


def exp_kernel(function=jnp.exp):
    return build(Program("exp", lambda x: [function(x)], [X], 1, len(X)), jax.devices("cpu")[0])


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

    monkeypatch.setattr(native, "translate", translate)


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
    assert (
        default_lanes(builtin_model("holling2_refuge"), "cpu") == 64
    )  # As the plain kernel needs.


def test_a_fault_in_the_program_itself_is_not_blamed_on_the_fusion(monkeypatch, caplog):
    monkeypatch.setattr(building, "check_fusion", lambda _: None)
    with pytest.raises(ZeroDivisionError):
        exp_kernel(lambda _: 1 / 0)
    assert caplog.messages == []
