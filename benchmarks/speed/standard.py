"""The cells of the standard sweep, and their true regimes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from refugia.schemas import Regime, load_spec
from refugia.sweeps.designs import values_at

EXAMPLES = Path(__file__).parents[2] / "examples"
FILE = EXAMPLES / "standard.toml"
SPEC = load_spec(FILE)
Cells = dict[str, np.ndarray]


@dataclass(frozen=True)
class Score:
    method: str
    cells: int
    seconds: float
    wrong: int
    undecided: int

    @property
    def rate(self) -> float:
        return self.cells / self.seconds


def every_cell() -> Cells:
    return values_at(SPEC, np.arange(SPEC.cells))


def sample(count: int) -> Cells:
    return values_at(SPEC, np.random.default_rng(0).permutation(SPEC.cells)[:count])


def score(method: str, cells: Cells, regimes: np.ndarray, seconds: float) -> Score:
    """Against the closed form, which holds from every positive start."""
    exposed, handling = (1 - cells["m"]) * cells["k"], cells["gamma"] * cells["a"]
    gain = cells["c"] * cells["beta"]
    cycles = cells["a"] * exposed * (gain - handling) > gain + handling
    truth = np.where(cycles, Regime.cycles, Regime.coexistence)
    truth = np.where((gain - handling) * exposed > cells["gamma"], truth, Regime.extinction)
    undecided = regimes == Regime.undecided
    wrong = (regimes != truth) & ~undecided
    return Score(method, len(regimes), seconds, int(wrong.sum()), int(undecided.sum()))
