"""The PTX that a GPU is given, executed on an emulated one, with the launch's real buffers."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from gpu_tools import ENDLESS, GPU, mapped_on_the_gpu
from kernel_tools import ZOO, draws, holling2_regime, model_of, reasons, regimes
from refugia.kernels import classify
from refugia.kernels.compile import cuda
from refugia.kernels.compile.building import Program, build
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.compile.programs import compile_for_a_gpu
from refugia.kernels.ensemble import cell_queue
from refugia.schemas.expressions.evaluation import complete
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver
from speed.tables import faults, table_of, values_of
from speed.tables import model_of as zoo_model

pytestmark = pytest.mark.usefixtures("emulated_gpu")
HOLLING = builtin_model("holling2_refuge")
CELLS = draws(0, 3000, m=(0, 0.99), gamma=(0.5, 1.5), a=(0.01, 0.4))
QUICK = ["fear", "gestation", "host_parasitoid"]


@pytest.mark.parametrize(
    "name",
    [
        name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
        for name in sorted(path.stem for path in ZOO.glob("*.toml"))
    ],
)
def test_ptx_matches_a_sample_of_the_zoo(name, emulated_gpu):
    """The cells are more than the card's four warps hold, so threads must take new ones."""
    table = table_of(name).sample(frac=1, random_state=0)[:160]
    found = classify(zoo_model(name), values_of(table), device=GPU)

    assert [list(table.index[cells]) for cells in faults(name, table, found)] == [[], [], []]
    assert set(emulated_gpu.launches) == {(2, 64)}


def test_ptx_takes_a_whole_batch_in_one_launch(emulated_gpu, monkeypatch):
    monkeypatch.setattr(cell_queue, "_FIRST_STEPS", 2**20)
    found = classify(HOLLING, CELLS, device=GPU)

    np.testing.assert_array_equal(found["regime"], holling2_regime(**complete(HOLLING, CELLS)))
    assert len(emulated_gpu.launches) == 1
    assert not emulated_gpu.allocations


def test_ptx_results_do_not_depend_on_where_launches_end(emulated_gpu, monkeypatch):
    whole = classify(HOLLING, CELLS, device=GPU)
    emulated_gpu.launches.clear()
    monkeypatch.setattr(cell_queue, "_SECONDS_A_CALL", 0)
    backwards = classify(HOLLING, {name: x[::-1] for name, x in CELLS.items()}, device=GPU)

    np.testing.assert_equal({name: x[::-1] for name, x in backwards.items()}, whole)
    assert len(emulated_gpu.launches) > 100


def test_ptx_launches_are_bounded_so_that_an_interrupt_is_heard(emulated_gpu):
    def interrupt():
        if len(emulated_gpu.launches) == 5:
            raise KeyboardInterrupt

    solver = Solver(max_steps=10**9, method="explicit")
    with pytest.raises(KeyboardInterrupt):
        classify(model_of(**ENDLESS), {"x_0": 1, "y_0": 2}, solver, device=GPU, pause=interrupt)


@pytest.mark.parametrize(
    ("model", "values", "solver"),
    [
        pytest.param("holling2_refuge", {"m": [0.6, 0.85, 0.95]}, {"method": "implicit"}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("stage_fixed_refuge", {"tau": [0.5, 6, 40]}, {"method": "implicit"}),
                ("stage_proportional_refuge", {"tau": [0, 0.5, 6, 40]}, {}),
                ("herd_refuge", {"m": [0.1, 0.5, 0.9]}, {}),
                ("immigration_refuge", {"predator_0": [0, 1]}, {}),
                ("holling2_refuge", {"m": [0, 0.7]}, {"extinction_threshold": (1e-2, 1e-2)}),
            ]
        ),
    ],
)
def test_ptx_agrees_with_the_cpu_in_the_rarer_passes(model, values, solver):
    model, solver = builtin_model(model), Solver(**solver)
    ours, theirs = classify(model, values, solver, device=GPU), classify(model, values, solver)

    assert reasons(ours) == reasons(theirs)
    for name in ["period", *(f"{species.name}_max" for species in model.species)]:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-3, err_msg=name)


@pytest.mark.slow
def test_ptx_follows_a_delay_into_chaos():
    """Mackey and Glass's equation is steady below 4.7, and chaotic from 16.8."""
    model = model_of(x="0.2*delay(x, tau)/(1 + delay(x, tau)^10) - 0.1*x", defaults={"tau": 1})
    found = classify(model, {"tau": [2, 10, 30], "x_0": 1.2}, device=GPU)
    assert regimes(found) == ["coexistence", "cycles", "chaos"]


def test_ptx_sums_across_a_warp():
    flags = np.random.default_rng(0).random((256, 1)) < np.repeat([0, 0.5, 1, 0.1], 64)[:, None]

    def votes(x):
        return [jnp.sum(x > 0, dtype=jnp.int32), jnp.any(x > 0), jnp.all(x > 0)]

    with kernel_config():
        found = mapped_on_the_gpu(votes, 1.0 * flags)
    warps = flags.reshape(-1, 32)
    np.testing.assert_equal(found, np.repeat([warps.sum(1), warps.any(1), warps.all(1)], 32, 1))


def test_a_shared_array_that_ptx_cannot_change_in_place_is_refused():
    with kernel_config(), pytest.raises(NotImplementedError, match="not changed in place"):
        compile_for_a_gpu(Program("sum", lambda x: [x + 1], [np.zeros(3)], 1, donated=[0]))


def test_a_pool_of_ptx_threads_fits_a_small_card(emulated_gpu, monkeypatch):
    monkeypatch.setattr(emulated_gpu, "MEMORY", 2**28 + 2**27)
    found = classify(builtin_model("stage_fixed_refuge"), {"tau": [2, 40]}, device=GPU)

    assert regimes(found) == ["coexistence", "extinction"]
    assert set(emulated_gpu.launches) == {(1, 64)}


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (r"(st\.global\.b64\s+\[%rd\d+)[^\]]*", r"\1+100000", "outside every allocation"),
        (r"(st\.global\.b64\s+\[%rd\d+)[^\]]*", r"\1+4", "misaligned"),
        (r"%ctaid\.x", "0", "another thread has written"),
        (
            r"(\tvote\.sync)",
            r"mov.u32 %q, %laneid;\nsetp.eq.u32 %o, %q, 3;\n@%o ret;\n\1",
            "a part",
        ),
    ],
)
def test_the_emulator_notices_faulty_ptx(monkeypatch, old, new, fault):
    load = cuda.Card.load
    monkeypatch.setattr(
        cuda.Card, "load", lambda card, text, entry: load(card, re.sub(old, new, text), entry)
    )

    def count(x):
        return [x + jnp.any(x >= 0)]

    with kernel_config(), pytest.raises(Exception, match=fault):
        build(Program(repr(count), count, [np.zeros(1)], 1, [0], [0]), GPU).workspace(128).run()
