"""What follows from a cell's verdict without being part of it: rates of totals, and patterns."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ...schemas.cube import TURING_RATE, TURING_WAVENUMBER
from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import (
    JUMPING,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    names,
    walk,
)
from ...schemas.models.model import Model, Parameter, Species
from ...schemas.regimes import Motion, Reason, Regime
from ..continuation.system import System
from ..stability.dispersion import diffusion_matrices, fastest_growth

Cells = Mapping[str, np.ndarray]

_MEMORY = "memory of the totals"
"""The parameter m below. No model can spell it."""
_LAPS_A_MEMORY = 0.2
"""On a cycle, m is this share of the period. An offset then decays 150-fold in each lap."""
_TIME_A_MEMORY = 1e-3
"""On any other attractor, m is this share of the time that its verdict took."""


def turing(model: Model, values: Cells, found: Cells) -> dict[str, np.ndarray]:
    """NaN unless a cell is steady. A pseudo-equilibrium has no Jacobian, so it is NaN there too."""
    system = System(model)
    rows = np.flatnonzero(
        (found["motion"] == Motion.steady) & (found["reason"] != Reason.pseudo_equilibrium)
    )
    given = {name: column[rows] for name, column in values.items()}
    means = np.transpose([found[f"{one.name}_mean"][rows] for one in model.species])
    jacobian = system.density_jacobian(means, system.constants(given, len(rows)))
    rate, wavenumber = np.full((2, len(found["motion"])), np.nan)
    rate[rows], wavenumber[rows] = fastest_growth(
        jacobian, diffusion_matrices(model, given, len(rows))
    )
    return {TURING_RATE: rate, TURING_WAVENUMBER: wavenumber}


def total_rates(
    model: Model, values: Cells, found: Cells, classify: Callable[[Model, Cells], Cells]
) -> dict[str, np.ndarray]:
    """The mean of each total's rate f over the attractor.

    At rest it is read off. Otherwise the cell is classified again with a variable z for each total,
    where z' = (f - z) / m, or in a map z = f. That is bounded, and has the same mean as f.
    """
    state = {one.name: found[f"{one.name}_mean"] for one in model.species} | {TIME: np.zeros(())}
    bounded = np.isfinite(state[model.species[0].name]) & (found["regime"] != Regime.heteroclinic)
    signed = any(one.signed for one in model.species)
    at_rest = (found["motion"] == Motion.steady) | (
        (found["regime"] == Regime.collapse) & (not signed)
    )
    nodes = [node for total in model.totals for node in walk(total.expression)]
    if any(
        TIME in names(node) or (isinstance(node, Call) and node.function in JUMPING)
        for node in nodes
    ):
        at_rest &= False  # Its rate may then change, or be a mixture, although the state stays put.
    rates = {
        x.name: np.where(at_rest, evaluate(x.expression, {**values, **state}), np.nan)
        for x in model.totals
    }
    if (rows := np.flatnonzero(bounded & ~at_rest)).size:
        memory = np.where(
            found["period"] > 0,
            _LAPS_A_MEMORY * found["period"],
            _TIME_A_MEMORY * found["decided_at"],
        )
        memory = np.where(memory > 0, np.minimum(memory, 1e12), 1.0)
        again = classify(
            _with_means(model), {name: x[rows] for name, x in {**values, _MEMORY: memory}.items()}
        )
        same = [
            again[f"{one.name}_survives"] == found[f"{one.name}_survives"][rows]
            for one in model.species
        ]
        moves = np.maximum(again["motion"], Motion.periodic) == np.maximum(
            found["motion"][rows], Motion.periodic
        )
        for name, rate in rates.items():
            rate[rows] = np.where(np.all(same, axis=0) & moves, again[f"{name}_mean"], np.nan)
    return {f"{name}_rate": rate for name, rate in rates.items()}


@cache
def _with_means(model: Model) -> Model:
    def following(name: str, rate: Expression) -> Species:
        equation = rate if model.discrete else call("/", call("-", rate, Name(name)), Name(_MEMORY))
        return Species(name, equation, Number(0.0), signed=True)

    means = tuple(following(total.name, total.expression) for total in model.totals)
    parameters = (*model.parameters, Parameter(_MEMORY, None))
    return replace(
        model,
        species=(*model.species, *means),
        parameters=parameters,
        totals=(),
        diffusion=(),
        outputs=(),
    )
