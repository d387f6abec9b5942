"""The fused kernel's own elementary functions, against NumPy's in extended precision."""

import math
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from gpu_tools import mapped_on_the_gpu
from jax import lax
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.compile.native import compile_native

LANES = 2**14
UNARY = ["exp", "expm1", "tanh", "log", "log1p", "sin", "cos", "tan", "ceil"]
UNARY += ["arctan", "arcsin", "arccos", "sinh", "cosh", "erf", "erfc"]
BINARY = {"power": lax.pow, "fmod": lax.rem, "arctan2": lax.atan2}
OF_PYTHON = {"erf": math.erf, "erfc": math.erfc}
"""NumPy has neither, so these are the C library's, in double precision."""
SPECIAL = [0.0, 1e-300, 1e-17, 0.5, 1, 1.5, 2, 2.5, 3, 711, 2**53 - 1, 1e300, np.inf, np.nan]


def everything(x, y):
    found = [getattr(lax if name in OF_PYTHON else jnp, name)(x) for name in UNARY]
    return found + [function(x, y) for function in BINARY.values()]


@cache
def compiled():
    return compile_native(everything, [np.zeros(LANES)] * 2, LANES)


def both(name, x, y=1.0):
    x, y = (np.resize(np.asarray(v, float), LANES) for v in (x, y))
    function = np.vectorize(OF_PYTHON[name]) if name in OF_PYTHON else getattr(np, name)
    with kernel_config(), np.errstate(all="ignore"):
        arguments = [v.astype(np.longdouble) for v in ([x, y] if name in BINARY else [x])]
        return compiled()(x, y)[[*UNARY, *BINARY].index(name)], function(*arguments).astype(float)


def spread(low, high, signed=True, seed=0):
    """Half of them evenly, and half evenly in the logarithm."""
    random, half = np.random.default_rng(seed), LANES // 2
    sizes = [random.uniform(low, high, half), np.exp(random.uniform(*np.log([low, high]), half))]
    return np.concatenate(sizes) * random.choice([1, -1 if signed else 1], LANES)


@pytest.mark.parametrize(
    ("name", "units", "arguments"),
    [
        ("exp", 2, [spread(1e-9, 708)]),
        ("expm1", 3, [spread(1e-30, 708)]),
        ("expm1", 3, [spread(1e-3, 2)]),
        ("tanh", 4, [spread(1e-9, 3)]),
        ("log", 2, [spread(1e-307, 1e308, signed=False)]),
        ("log", 2, [1 + spread(1e-15, 0.9)]),
        ("log1p", 2, [spread(1e-30, 1)]),
        ("log1p", 2, [spread(1, 1e30, signed=False)]),
        *((name, 2, [spread(1e-9, top)]) for name in ("sin", "cos") for top in (10, 1e6, 4e15)),
        *((name, 2, [np.arange(LANES) * np.pi / 2]) for name in ("sin", "cos")),
        ("tan", 4, [spread(1e-9, 100)]),
        ("arctan", 3, [spread(1e-9, 5)]),
        ("arctan2", 4, [spread(1e-9, 5), spread(1e-9, 5, seed=1)]),
        *((name, 4, [spread(1e-9, 1)]) for name in ("arcsin", "arccos")),
        ("arccos", 4, [1 - spread(1e-15, 1, signed=False)]),
        *((name, 4, [spread(1e-9, top)]) for name in ("sinh", "cosh") for top in (3, 710)),
        ("erf", 4, [spread(1e-9, 7)]),
        *(("erfc", 8, [spread(1e-9, top)]) for top in (3, 26)),
        ("power", 3, [spread(1e-12, 1e3, signed=False), spread(1e-3, 20, seed=1)]),
        ("power", 30, [spread(0.7, 1.42, signed=False), spread(1, 1900, seed=1)]),
        ("power", 3, [spread(1e-3, 1e3), np.arange(-20, 21)]),
        ("fmod", 0, [spread(1e-3, 1e6), spread(0.1, 400, seed=1)]),
        ("fmod", 0, [np.arange(LANES) * 0.1, 0.1]),
        ("fmod", 1, [spread(1e6, 1e14), spread(0.1, 400, seed=1)]),
    ],
)
def test_errors_are_within_a_few_units_in_the_last_place(name, units, arguments):
    np.testing.assert_array_max_ulp(*both(name, *arguments), units)


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_special_values_are_as_in_c(name):
    x, y = (v.ravel() for v in np.meshgrid(*[np.r_[SPECIAL, np.negative(SPECIAL)]] * 2))
    with np.errstate(all="ignore"):  # These have no digits left, as the functions say.
        lost = {"fmod": (abs(x / y) > 2**50) & (y != 0)} | dict.fromkeys(
            ["sin", "cos", "tan"], abs(x) > 2**52
        )
    kept = ~(lost.get(name, False) & np.isfinite(x))
    found, expected = both(name, x[kept], y[kept])

    expected = np.where(abs(expected) < 1e-307, np.copysign(0, expected), expected)
    np.testing.assert_allclose(found, expected, rtol=1e-14)
    assert (np.signbit(found) == np.signbit(expected))[~np.isnan(expected)].all()


def test_ptx_gives_the_same_values_as_the_cpu(emulated_gpu):
    special = [v.ravel() for v in np.meshgrid(*[np.r_[SPECIAL, np.negative(SPECIAL)]] * 2)]
    x, y = (np.r_[v, spread(1e-3, 30, seed=k)][:LANES] for k, v in enumerate(special))
    with kernel_config():
        found, expected = mapped_on_the_gpu(everything, x, y), compiled()(x, y)

    for name, ours, theirs in zip([*UNARY, *BINARY], found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-14, 1e-307, err_msg=name)
