"""The kernel's small parts against diffrax and NumPy."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kernel_tools import model_of
from refugia.kernels.integrate.dense_output import polynomial, value
from refugia.kernels.integrate.runge_kutta import explicit_step, implicit_step
from refugia.kernels.stability.linear import invert
from refugia.kernels.stability.spectrum import leading_eigenvalue
from refugia.kernels.vector_field.field import field_of

FIELD = field_of(model_of(("x", "y"), x="y - x^3", y="-sin(x)"))


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def rates(_, u):
    return FIELD.rates([], u, [])


def stage(_, u):
    return FIELD.rates_and_densities([], u, [], 0.0)


def step_of(method, h):
    u = jnp.stack([jnp.full_like(h, 0.7), jnp.full_like(h, -0.4)])
    return u, jax.jit(lambda h: method(FIELD, stage, u, rates(0, u), h))(h)


def exactly(until):
    from scipy.integrate import solve_ivp

    def field(_, u):
        return [u[1] - u[0] ** 3, -np.sin(u[0])]

    return solve_ivp(field, (0, until), [0.7, -0.4], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


def test_a_step_is_diffraxs_own():
    term, solver = diffrax.ODETerm(lambda _, u, __: rates(0, u)), diffrax.Tsit5()
    start = jnp.array([0.7, -0.4])
    end, error, *_ = solver.step(
        term, 0, 0.3, start, None, solver.init(term, 0, 0.3, start, None), False
    )
    _, step = step_of(explicit_step, jnp.array([0.3]))

    np.testing.assert_allclose(np.ravel(step.end), end, 1e-14)
    np.testing.assert_allclose(np.ravel(step.error), error, 1e-8)


@pytest.mark.parametrize("method", [explicit_step, implicit_step])
def test_the_error_of_a_step_falls_with_its_sixth_power(method):
    h = np.array([0.1, 0.05])
    ends = np.array(step_of(method, jnp.array(h))[1].end).T
    errors = [np.abs(end - exactly(size)).max() for end, size in zip(ends, h, strict=True)]
    assert np.log2(errors[0] / errors[1]) > 5.5


def test_the_error_within_a_step_falls_with_its_fifth_power():
    h = jnp.array([0.1, 0.05])
    u, step = step_of(explicit_step, h)
    terms = polynomial(u[0], rates(0, u)[0], h, step.end[0], step.slope[0], step.correction[0])
    errors = np.abs(value(terms, 0.3) - np.array([exactly(0.3 * size)[0] for size in h]))
    assert np.log2(errors[0] / errors[1]) > 4.5


@pytest.mark.parametrize("n", [1, 2, 3, 4, 9])
def test_inverses_and_eigenvalues_are_numpys(n):
    matrices = np.random.default_rng(n).normal(size=(200, n, n))
    lanes = jnp.asarray(matrices.transpose(1, 2, 0))
    (inverse, determinant), (real, imaginary) = jax.jit(
        lambda m: (invert(m), leading_eigenvalue(m, np.ones(200, bool)))
    )(lanes)
    leading = np.sort_complex(np.linalg.eigvals(matrices))[:, -1]

    np.testing.assert_allclose(inverse.transpose(2, 0, 1), np.linalg.inv(matrices), 1e-7)
    np.testing.assert_allclose(determinant, np.linalg.det(matrices), 1e-9)
    np.testing.assert_allclose(real, leading.real, atol=1e-9)
    np.testing.assert_allclose(imaginary, leading.imag, atol=1e-4)


@pytest.mark.parametrize(
    ("equation", "limit"),
    [
        ("x * (3 - x) / (1 + x)", 3),
        ("1 - exp(-2 * x)", 2),
        ("5 - 5 * exp(-x) * (1 - x)", 10),
        ("1 - (1 + x / 4)^(-2)", 0.5),
        ("log(1 + 3 * x)", 3),
        ("sqrt(4 + x) - 2", 0.25),
        ("2 - 2 / (1 + x)", 2),
        ("tanh(7 * x) + x^2.5", 7),
    ],
)
def test_a_per_capita_rate_keeps_its_limit_in_any_trough(equation, limit):
    field = field_of(model_of(x=equation))
    (rate,) = field.growth(field.constants({}), [jnp.array([-40.0, -400, -4000, -1e9])])
    np.testing.assert_allclose(rate, limit, 1e-12)


def test_a_quotient_of_densities_is_exact_at_any_depth():
    field = field_of(model_of(x="2 * (y - x) + x * z", y="3 * x * z - y", z="-z"))
    u = jnp.array([[-900.0, -1.0], [-901.0, -5002.0], [-4.0, -5000.0]])
    rates = field.growth(field.constants({}), u)

    assert not field.singular
    np.testing.assert_allclose(rates[0], [2 / np.e - 2 + np.exp(-4), -2], 1e-12)
    np.testing.assert_allclose(rates[1], [3 * np.exp(-3) - 1, 3 * np.e - 1], 1e-12)


@pytest.mark.parametrize(
    ("equation", "logarithm"),
    [
        ("x * exp(2 * (1 - y))", lambda u, v: u + 2 * (1 - np.exp(v))),
        ("x * (0 * y + exp(-y))", lambda u, v: u - np.exp(v)),
        ("0.5 * x + 3 * y", lambda u, v: np.logaddexp(np.log(0.5) + u, np.log(3) + v)),
        ("x * y / (x + y)", lambda u, v: u + v - np.logaddexp(u, v)),
        ("sqrt(x) * y^2", lambda u, v: u / 2 + 2 * v),
        ("y * (1 - (0.2 + 0.8 * exp(-3 * x)))", lambda u, v: v + np.log(2.4) + u),
    ],
)
def test_a_map_is_exact_in_logarithms_where_densities_underflow(equation, logarithm):
    field = field_of(model_of(keys={"time": "discrete"}, x=equation, y="y"))
    u = np.array([[-40.0, -900, -5000, -60], [1.0, -2000, -4999, 8]])

    np.testing.assert_allclose(field.image(field.constants({}), u)[0], logarithm(*u), 1e-12)
