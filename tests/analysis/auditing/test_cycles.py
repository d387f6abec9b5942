"""Cubes of one cycle whose count and multiplier have closed forms, sound and corrupted."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from refugia import Regime, audit, open_cube, run
from refugia.analysis.auditing.comparison import Checker
from refugia.schemas.regimes import Motion
from scipy.special import lambertw
from synthetic import write_cube

ZOO = Path(__file__).parents[2] / "zoo"


def circle(growth, **others):
    """A circle of radius 1 and period pi, if the radial `growth` vanishes there."""
    equations = {"u": f"u * {growth} - 2 * v", "v": f"v * {growth} + 2 * u"} | others
    return {"equations": equations, "species": {name: {"signed": True} for name in equations}}


PLAIN = "0.1 * (1 - u^2 - v^2)"
STRONG = "(1 - u^2 - v^2)"
# Each has a model, its period, its `period_count` and its leading multiplier.
CYCLES = {
    "planar": (circle(PLAIN), math.pi, 1, math.exp(-0.2 * math.pi)),
    "last species peaks twice": (
        circle(STRONG, w="u * v - 0.3 * w"),
        *(math.pi, 2, math.exp(-0.3 * math.pi)),
    ),
    "last species is still": (
        circle(STRONG, w="u * v - w", z="0.2 * (1 - z)"),
        *(math.pi, 2, math.exp(-0.2 * math.pi)),
    ),
    "complex": (
        circle(STRONG, w="u - 0.3 * w - 0.4 * z", z="0.4 * w - 0.3 * z"),
        *(math.pi, 1, np.exp((-0.3 + 0.4j) * math.pi)),
    ),
    "conserved total": (
        circle(STRONG, w="u + 0.2 * (z - w)", z="-u - 0.2 * (z - w)"),
        *(math.pi, 1, math.exp(-0.4 * math.pi)),
    ),
    "seasons": ({"equations": {"x": "x * (0.5 + sin(2 * pi * t) - x)"}}, 1, 1, math.exp(-0.5)),
    "map": (
        {"time": "discrete", "equations": {"x": "3.4 * x * (1 - x)"}},
        *(2, 2, 4 + 2 * 3.4 - 3.4**2),
    ),
    "counter on a switch": (
        {"time": "discrete", "equations": {"n": "if(n >= 3, 1, n + 1)", "x": "n + 0.8 * x"}},
        *(3, 3, 0.8**3),
    ),
    "delay": (
        circle("0.25 * (1 - delay(u^2 + v^2, 2))"),
        *(math.pi, 1, np.exp(lambertw(-1) / 2 * math.pi)),
    ),
    "delay and seasons": (
        {"equations": {"x": "2 + sin(pi * t) - delay(x, 1)"}},
        *(2, 1, np.exp(2 * lambertw(-1))),
    ),
}
QUICK = {"planar", "complex", "seasons", "map", "counter on a switch", "delay"}


def results(period, count, multiplier):
    return {
        **{"regime": Regime.cycles, "motion": Motion.periodic},
        **{"period": period, "period_count": count, "multiplier": abs(multiplier)},
        **{"multiplier_real": multiplier.real, "multiplier_imag": abs(multiplier.imag)},
    }


def sound_cube(name, folder):
    model, *known = CYCLES[name]
    initial = {name: 1 if name == "n" else 0.7 for name in model["equations"]}
    stored = results(*known)
    path = write_cube(folder / "c.zarr", {"model": model, "initial": initial}, lambda _: stored)
    return open_cube(path)[list(stored)].load()


@pytest.fixture(autouse=True)
def only_the_cells_own_start(monkeypatch):
    """Trying other starts triples the cost, and has no bearing on a verdict."""
    monkeypatch.setattr(Checker, "_is_sensitive", lambda *_: False)


def verdict(cube):
    (cell,) = audit(cube, time_limit=math.inf, progress=False).cells
    return cell["verdict"], cell["detail"]


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CYCLES],
)
def test_a_sound_cycle_agrees_and_a_corrupted_one_does_not(name, tmp_path):
    cube = sound_cube(name, tmp_path)
    assert verdict(cube) == ("agree", "")
    count, size = int(cube.period_count), float(cube.multiplier)
    found, detail = verdict(cube.assign(period_count=count + 1, multiplier=size + 0.06))
    of_count, of_size = detail.split("; ")
    assert (found, of_count) == ("disagree", f"period_count is {count}, not {count + 1}")
    assert of_size.startswith("multiplier is ")
    assert float(of_size.split()[2].rstrip(",")) == pytest.approx(size, abs=1e-3)


def test_a_multiplier_that_is_not_known_is_no_fault(tmp_path):
    cube = sound_cube("map", tmp_path).assign(multiplier_real=np.nan, multiplier_imag=np.nan)
    assert verdict(cube) == verdict(cube.assign(multiplier=np.nan)) == ("agree", "")
    assert verdict(cube.assign(multiplier=0.7)) == ("disagree", "multiplier is 0.76, not 0.7")


@pytest.mark.parametrize(("name", "expected"), [("planar", "agree"), ("seasons", "disagree")])
def test_only_a_planar_multiplier_may_be_out_in_its_second_digit(name, expected, tmp_path):
    cube = sound_cube(name, tmp_path)
    assert verdict(cube.assign(multiplier=cube.multiplier + 0.03))[0] == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_patches", "host_parasitoid"])
def test_the_kernels_own_cycles_agree(name):
    table = pd.read_csv(ZOO / f"{name}.csv").query("expected_motion == 'periodic'").head(4)
    spec = {"model": str(ZOO / f"{name}.toml"), "points": table.filter(regex="^(?!expected_)")}
    cube = run(spec, progress=False, workers=1)
    assert np.isfinite(cube.multiplier).all()
    assert audit(cube, time_limit=math.inf).agree == 4
