"""Fused programs compute what NumPy does, and what XLA does when left to itself."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from gpu_tools import mapped_on_the_gpu
from jax import lax
from kernel_tools import ZOO, regimes, zoo_model
from refugia.kernels import classify
from refugia.kernels.compile import building, native
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.ensemble.plans import programs
from refugia.schemas.models.catalogue import builtin_model

LANES = 16


@pytest.fixture(autouse=True)
def double_precision():
    with kernel_config():
        yield


def for_a_cpu(function, *arrays, lanes=LANES):
    return native.compile_native(function, arrays, lanes)(*arrays)


def for_a_gpu(function, *arrays):
    """Each thread computes the whole program, so the lanes are an axis like any other."""
    found = mapped_on_the_gpu(function, *(np.stack([x] * 40) for x in arrays))
    return [x[-1] for x in found]


@pytest.fixture(params=["cpu", "ptx"])
def run(request):
    if request.param == "cpu":
        return for_a_cpu
    request.getfixturevalue("emulated_gpu")
    return for_a_gpu


# Each takes numpy or jax.numpy, and two arrays of shape [3, LANES], and gives another.
MOVES = [
    lambda xp, a, b: a * b + 1,
    lambda xp, a, b: a / (1 + b * b) - b / 3,
    lambda xp, a, b: xp.exp(-xp.abs(a)) * xp.sign(b),
    lambda xp, a, b: xp.where((a > b) & ~(a[0] <= 0.25) | xp.isnan(b), a, -b),
    lambda xp, a, b: xp.where(np.array([[True], [False], [True]]), a, b),
    lambda xp, a, b: xp.maximum(a, b[::-1]) + xp.minimum(a[1], 0.5),
    lambda xp, a, b: xp.stack([a[2], b[0], xp.sqrt(xp.abs(a[1]))]),
    lambda xp, a, b: xp.concatenate([a, b])[1::2],
    lambda xp, a, b: (a[:, None] * b[None]).swapaxes(0, 1)[1] + xp.eye(3)[:, :1],
    lambda xp, a, b: a + xp.log1p(b * b) + xp.sin(b[0]),
    lambda xp, a, b: a[:, ::-1] + xp.roll(b, 1, axis=1),
    lambda xp, a, b: a + b[:, :1] * b[1, 2] + xp.arange(LANES) / 8,
    lambda xp, a, b: a + (b > 0.25).sum(axis=0),
    lambda xp, a, b: a.ravel()[(b > 0.25) * 7 + xp.arange(LANES)],
    lambda xp, a, b: ((a + 1j * b) * (b[0] - 2j) / (3 + 1j * a)).imag + xp.abs(b + 1j),
    lambda xp, a, b: xp.roll(xp.where(a > 0, a + 1j, -(b * 1j)), 1, axis=1).real,
    lambda xp, a, b: xp.tanh(a) * b.max(axis=0) + (a > 0).sum(axis=0) % 2 - (a > b).any(axis=0),
    lambda xp, a, b: xp.ceil(4 * a) - xp.floor(3 * b) + xp.clip(a, -0.5, b[0] ** 2),
]


def random_program(seed, xp, loop):
    random = np.random.default_rng(seed)
    before, within, after = (
        [(MOVES[i], *random.integers(3, size=3)) for i in part]
        for part in np.array_split(random.permutation(len(MOVES)), 3)
    )

    def apply(moves, arrays):
        arrays = list(arrays)
        for move, a, b, target in moves:
            # Bounded, and with nothing overwritten unread.
            mixed = move(xp, arrays[a], arrays[b]) + arrays[target]
            arrays[target] = mixed / (1 + xp.abs(mixed))
        return arrays

    def program(*arrays):
        first = apply(before, arrays)

        def turn(_, state):
            x, y, z = apply(within, state)
            return [y, x + first[2], loop(0, 2, lambda _, inner: inner * x[0] + first[1], z)]

        return apply(after, loop(0, 3, turn, first))

    return program


def python_loop(start, stop, turn, state):
    for i in range(start, stop):
        state = turn(i, state)
    return state


def check_a_random_program(run, seed):
    arrays = list(np.random.default_rng(seed).normal(size=(3, 3, LANES)))
    found = run(random_program(seed, jnp, lax.fori_loop), *arrays)

    np.testing.assert_allclose(found, random_program(seed, np, python_loop)(*arrays), atol=1e-12)


@pytest.mark.parametrize("most_rows", [20, 2])
@pytest.mark.parametrize("width", [1, 3, 4, 8, 16])
def test_random_programs_match_numpy_on_a_cpu(width, most_rows, monkeypatch):
    """With 2, arrays are held in memory, as a large model's are. A width of 3 is that of the
    species and not of the lanes."""
    monkeypatch.setattr(native.tensors, "_MOST_ROWS", most_rows)
    check_a_random_program(partial(for_a_cpu, lanes=width), seed=width + most_rows)


@pytest.mark.parametrize("most_rows", [60, 20, 2])
def test_random_programs_match_numpy_in_ptx(most_rows, monkeypatch, emulated_gpu):
    monkeypatch.setattr(native.tensors, "_MOST_ROWS", most_rows)
    check_a_random_program(for_a_gpu, seed=most_rows)


def test_a_changing_index_reads_and_writes_rows_within_the_loop(run):
    x = np.random.default_rng(0).normal(size=(4, 2, LANES))

    def program(x):
        def turn(i, x):
            pair = lax.dynamic_slice_in_dim(x, i, 2, allow_negative_indices=False)
            x = lax.dynamic_update_slice_in_dim(x, pair[::-1] + 1, i + 1, 0)
            return lax.dynamic_update_index_in_dim(x, x[0] + 0.5 * pair[0], i, 0)

        return [lax.fori_loop(0, 6, turn, 2 * x)]  # The index runs past the end.

    np.testing.assert_allclose(run(program, x)[0], jax.jit(program)(x)[0], atol=1e-14)


def matrix_algebra(u, matrix):
    slopes = jax.vmap(jax.linearize(lambda v: jnp.stack([r * v[0] for r in v]), u)[1])(matrix)
    square = sum(slopes[:, j, None] * matrix[None, j] for j in range(len(u)))
    return [square.swapaxes(0, 1).sum(axis=0) + u, square.swapaxes(0, 1)]


def test_large_matrices_stay_whole(run):
    def arrays(n):
        random = np.random.default_rng(n)
        return [random.normal(size=(n, LANES)), random.normal(size=(n, n, LANES))]

    def code(n):
        return len(native.compile_native(matrix_algebra, arrays(n), LANES).binary.object_code)

    found = run(matrix_algebra, *arrays(8))
    for ours, plain in zip(found, jax.jit(matrix_algebra)(*arrays(8)), strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-12)
    assert code(42) < 2.5 * code(21)  # Code for each entry would give 2^3 = 8.


def test_a_program_that_transposes_its_lanes_is_still_right():
    table = np.random.default_rng(0).normal(size=(LANES, 3))

    def program(table):
        rows = jax.lax.optimization_barrier(table.T)
        return [rows[0] + rows[2], rows[1] * 2]

    found = for_a_cpu(program, table)

    np.testing.assert_array_equal(found, [table[:, 0] + table[:, 2], table[:, 1] * 2])


def test_a_nan_prevails_in_a_maximum_or_a_minimum(run):
    a, b = (v.ravel() for v in np.meshgrid(*[[np.nan, -1, 2, np.inf]] * 2))

    def program(a, b, xp=jnp):
        return [xp.maximum(a, b), xp.minimum(a, b), xp.maximum(a, 0.0), xp.minimum(1.0, b)]

    np.testing.assert_array_equal(run(program, a, b), program(a, b, np))


@pytest.mark.parametrize("name", ["holling2_refuge", "stage_fixed_refuge"])
def test_the_built_in_kernels_are_fused(name):
    kernel = building.build(programs(builtin_model(name), "cpu")["first"])
    assert isinstance(kernel.compiled(), native.Function)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fear", "two_prey", "gestation", "host_parasitoid"])
def test_the_plain_kernel_agrees_with_the_fused_one(monkeypatch, name):
    table = pd.read_csv(ZOO / f"{name}.csv").filter(regex="^(?!expected_)")[:32]
    values, model = {key: table[key].to_numpy() for key in table}, zoo_model(name)
    fused = classify(model, values)
    monkeypatch.setenv("REFUGIA_FUSION", "0")
    plain = classify(model, values)

    assert regimes(plain) == regimes(fused)
    assert len(set(regimes(fused))) >= 3
    np.testing.assert_allclose(plain["period"], fused["period"], rtol=1e-4)
