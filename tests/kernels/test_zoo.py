"""Models of the kinds that users bring, against tables computed without jax: see tests/zoo."""

import pytest
from kernel_tools import ZOO
from refugia.kernels import classify
from speed.tables import faults, model_of, table_of, values_of

NAMES = sorted(path.stem for path in ZOO.glob("*.toml"))


def check(name, table):
    """The README claims that no cell is wrong, and that none is left open."""
    found = classify(model_of(name), values_of(table))
    assert [list(table.index[cells]) for cells in faults(name, table, found)] == [[], [], []]


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_of_each_outcome_is_matched(name):
    table = table_of(name).sample(frac=1, random_state=0)
    check(name, table.groupby(["expected_regime", "expected_motion"]).head(6))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_whole_table_is_matched(name):
    check(name, table_of(name))
