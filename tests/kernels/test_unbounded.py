"""Swings that grow without limit, and those that only seem to."""

import numpy as np
from kernel_tools import model_of, reasons, regimes
from refugia.kernels import classify


def test_nicholson_and_baileys_swings_grow_without_limit_unless_the_host_limits_itself():
    model = model_of(
        keys={"time": "discrete"},
        host="growth * host * exp(-0.5 * wasp) / (1 + host / limit)",
        wasp="2 * host * (1 - exp(-0.5 * wasp))",
    )
    values = {"growth": np.r_[1.5, 2, 3, np.linspace(1.1, 6, 50)], "host_0": 5, "wasp_0": 3}
    free, limited = (classify(model, values | {"limit": limit}) for limit in (np.inf, 1e30))

    assert set(regimes(free)) == {"unbounded"}
    assert reasons(free)[:2] == ["growing_swings"] * 2
    assert not {"unbounded", "collapse", "extinction"} & set(regimes(limited))


def test_a_spiral_that_quickens_as_it_grows_is_unbounded_unless_something_damps_it():
    """With no damping, the energy v^2/2 + x^2/2 + x^4/4 has the rate gain * v^2."""
    model = model_of(("x", "v"), x="v", v="(gain - damping * x^2) * v - x - x^3")
    values = {"gain": [-0.2, 0.2, 1, 1, 1], "damping": [0, 0, 0, 1e-4, 1e-40], "x_0": 1, "v_0": 0}

    assert regimes(classify(model, values)) == [
        "coexistence",
        "unbounded",
        "unbounded",
        "cycles",
        "undecided",
    ]
