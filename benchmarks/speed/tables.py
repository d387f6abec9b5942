"""The models of the zoo, and their tables of cells with independent outcomes."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from refugia.schemas.models.file import read_model
from refugia.schemas.models.model import Model
from refugia.schemas.regimes import Motion, Regime

FOLDERS = [Path(__file__).parents[2] / "tests/zoo", Path(__file__).with_name("zoo")]


class Faults(NamedTuple):
    """Which cells fall short, in each of three ways."""

    wrong: np.ndarray
    """In regime, motion or survivors."""
    open: np.ndarray
    off: np.ndarray
    """On a steady or periodic orbit, by over 1e-3 in the period or 2e-3 in a maximum."""


def names() -> list[str]:
    return sorted(path.stem for folder in FOLDERS for path in folder.glob("*.toml"))


def model_file(name: str) -> Path:
    if name not in names():
        sys.exit(f"{name} is not in the zoo. Choose among {', '.join(names())}.")
    return next(path for folder in FOLDERS for path in folder.glob(f"{name}.toml"))


def model_of(name: str) -> Model:
    return read_model(model_file(name))


def table_of(name: str) -> pd.DataFrame:
    return pd.read_csv(model_file(name).with_suffix(".csv"))


def random_rows(name: str) -> pd.DataFrame:
    """A table's later rows lie near boundaries. Its first 45% are sure to be drawn at random."""
    table = table_of(name)
    return table[: int(0.45 * len(table))]


def points(table: pd.DataFrame) -> pd.DataFrame:
    return table.filter(regex="^(?!expected_)")


def values_of(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: table[name].to_numpy() for name in points(table).columns}


def faults(name: str, table: pd.DataFrame, found: Mapping[str, np.ndarray]) -> Faults:
    species = [one.name for one in model_of(name).species]
    motions = table.expected_motion.mask(table.expected_regime == "collapse", "none")
    wrong = found["regime"] != [Regime[regime] for regime in table.expected_regime]
    wrong |= found["motion"] != [Motion[motion] for motion in motions]
    survivors = [words.split() for words in table.expected_survivors.fillna("")]
    off = ~np.isclose(found["period"], table.expected_period, 1e-3, 0, equal_nan=True)
    for s in species:
        wrong |= found[f"{s}_survives"] != [s in kept for kept in survivors]
        off |= ~np.isclose(found[f"{s}_max"], table[f"expected_{s}_max"], 2e-3, 0)
    off &= table.expected_motion.isin(["steady", "periodic"]).to_numpy()
    left = np.isin(found["regime"], [Regime.undecided, Regime.failed])
    return Faults(wrong & ~left, left, off & ~wrong & ~left)
