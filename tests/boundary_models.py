"""Small models whose boundaries are known exactly, and the closed forms of the built-in ones."""

from refugia.sweeps import run

# An Allee effect under harvesting. Its equilibria solve (x - 0.2)(1 - x) = h: a fold at h = 0.16.
ALLEE = {"equations": {"x": "x * ((x - 0.2) * (1 - x) - h)"}}

# Two competitors. For a < 1 they coexist between r = a and r = 1/a; for a > 1 the start decides.
RIVALS = {"equations": {"x": "x * (r - x - a * y)", "y": "y * (1 - y - a * x)"}}

# In the logarithms of u and v, a circle of squared radius s grows at the rate mu + b s - s^2.
# The Hopf point at mu = 0 is subcritical for b > 0. z can invade where g + s / 2 > 0.
RING = {
    "equations": {
        "u": "u * (growth * log(u) - log(v))",
        "v": "v * (growth * log(v) + log(u))",
        "z": "z * (g + log(u)^2 - z)",
    },
    "define": {"s": "log(u)^2 + log(v)^2", "growth": "mu + b * s - s^2"},
}

# A Hopf point at u = 0, where circles of squared radius q grow at the rate u + b q - q^2.
BAUTIN = {
    "equations": {"x": "growth * x - y", "y": "growth * y + x"},
    "define": {"q": "x^2 + y^2", "growth": "u + b * q - q^2"},
    "species": {"x": {"signed": True}, "y": {"signed": True}},
}

# The predator invades at d = 4/3. The fixed point flips at 12/7, and gives a circle at 8/3.
PREDATOR_MAP = {"time": "discrete", "equations": {"x": "4 * x * (1 - x) - x * y", "y": "d * x * y"}}

SEASONAL = {
    "equations": {"x": "6.28 * x * (1 - x) - eaten * y", "y": "eaten * y - 6.28 * y"},
    "define": {"eaten": "12.56 * x / (b * (1 + e * cos(2 * pi * t)) + x)"},
}

# Hastings and Powell's food chain, in which the plant has a refuge m.
CHAIN = {
    "equations": {
        "x": "x * (1 - x) - grazing * y",
        "y": "grazing * y - hunting * z - 0.4 * y",
        "z": "hunting * z - d * z",
    },
    "define": {
        "grazing": "5 * (1 - m) * x / (1 + b * (1 - m) * x)",
        "hunting": "0.1 * y / (1 + 2 * y)",
    },
}
CHAIN_START = {"x": 0.76, "y": 0.16, "z": 9.9}

BAZYKIN = {
    "equations": {"x": "x - eaten - 0.01 * x^2", "y": "eaten - y - delta * y^2"},
    "define": {"eaten": "x * y / (1 + alpha * x)"},
}
BAZYKIN_START = {"x": 4, "y": 2.5}

# Liu, Liu and Wang's delayed Holling-Tanner model, with a constant harvest of the prey.
HOLLING_TANNER = {
    "equations": {
        "x": "(x + 0.02) * (0.98 - x) - x * y / (0.5 * y + x) - 0.098",
        "y": "delta * y * (beta - delay(y, 0.78125) / delay(x, 0.78125))",
    }
}

# Bai and Zhang's model, whose equilibrium regains its stability for a moment as the delay grows.
SWITCHES = {
    "equations": {
        "u": "u * (1.2 * (1 - delay(u, tau) / 45) - 1.25 / (1 + 1.5 * u) - 0.2 * v)",
        "v": "v * (0.04 * u - d)",
    }
}


def sweep(model, initial=None, out=None, solver=None, **parameters):
    spec = {"model": model, "parameters": parameters, "initial": initial or {}}
    return run(spec | ({"solver": solver} if solver else {}), out, workers=1, progress=False)


def evenly(low, high, count):
    return {"from": low, "to": high, "count": count}


def changes(table):
    return list(table[["regime_below", "regime_above", "kind"]].itertuples(index=False, name=None))


def holling2_thresholds(a, beta=1.2, gamma=1.0, c=0.4, k=60):
    """The refuges of the Hopf and the transcritical bifurcation."""
    exposed_prey = gamma / (c * beta - gamma * a)
    return 1 - (2 * exposed_prey + 1 / a) / k, 1 - exposed_prey / k
