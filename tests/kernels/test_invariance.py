"""An answer does not depend on how its model is written, or on the tolerance."""

from functools import cache, partial

import numpy as np
import pytest
from invariance.models import KINDS, generated
from invariance.variants import VARIANTS, answers, differ, is_open, unexcused
from refugia.schemas.solver import Solver

QUICK = ("planar", "stages")
# A hundredth of the tolerance takes 100^(1/5) times the steps to cover the same time.
TIGHTER = Solver(tolerance=1e-7, max_steps=500_000)


@cache
def usual(kind):
    model = generated(kind, seed=1)
    cells = model.cells(200, seed=1)
    return model, cells, answers(model, cells)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
def test_a_variant_gives_the_same_answers(kind, variant):
    model, cells, expected = usual(kind)
    rerun = partial(answers, solver=TIGHTER) if variant == "tolerance" else VARIANTS[variant]
    found = rerun(model, cells)

    assert list(unexcused(model, cells, expected, differ(model, expected, found))) == []
    # Three cells of the model with delays and seasons are still settling when the budget ends.
    assert (is_open(expected) | is_open(found)).sum() <= (4 if kind == "delay and seasons" else 2)
    assert len(np.unique(expected["regime"])) >= 2


def test_a_model_that_is_not_the_same_is_seen_to_differ():
    model, cells, expected = usual("planar")
    found = answers(model, cells | {"K": 1.01 * cells["K"]})
    assert len(unexcused(model, cells, expected, differ(model, expected, found))) > 50


@pytest.mark.slow
def test_the_least_period_is_found_when_the_section_peaks_on_a_plateau():
    """The prey rests at its capacity for most of this cycle, so its peak wanders far along it."""
    model = generated("flow", seed=0)
    cell = {name: column[55_625] for name, column in model.cells(100_000, seed=0).items()}
    found = answers(model, cell | {"x_0": np.linspace(0.37, 0.44, 200)})
    assert set(found["period_count"]) == {1}
    np.testing.assert_allclose(found["period"], found["period"].min(), rtol=1e-5)
