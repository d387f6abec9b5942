"""What the compiler for CPUs does with memory, calls and processors, against XLA and NumPy."""

import mmap
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from refugia.kernels.compile.building import build
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.compile.hints import subroutine
from refugia.kernels.compile.native import compile_native, traced
from refugia.kernels.compile.native.targets import cpu
from refugia.kernels.ensemble import cell_queue, plans
from refugia.kernels.vector_field.formulas import compute
from refugia.schemas.expressions.evaluation import NUMPY
from refugia.schemas.expressions.tree import Name, call
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver

LANES = 8


@pytest.fixture(autouse=True)
def double_precision():
    with kernel_config():
        yield


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, LANES))


def assert_as_xla(program, *arrays, donated=()):
    expected = jax.jit(program)(*arrays)
    found = compile_native(program, arrays, LANES, donated)(*map(np.array, arrays))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("name", sorted(set(NUMPY) - {"delay"}))
def test_every_function_of_a_model_is_compiled_with_its_derivative(name):
    count = 3 if name == "if" else getattr(NUMPY[name], "nin", None)
    count = count or (1 if name in ("not", "heaviside", "erf", "erfc") else 2)
    tree, x = call(name, *map(Name, "abc"[:count])), np.tanh(normal(3))
    x[0, :2], x[1, 1:3] = 0, x[0, 1:3]

    def value(x):
        return compute([tree], dict(zip("abc", x, strict=True)))[0]

    def both(x):
        return jax.jvp(value, [x], [normal(3, seed=1)])

    found, slope = compile_native(both, [x], LANES)(x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, NUMPY[name](*x[:count]), 1e-13)
    np.testing.assert_allclose(slope, jax.jit(both)(x)[1], 1e-12)


# Each takes the turn's number and three arrays that are too large for registers, and gives three.
HAZARDS = [
    lambda i, a, b, c: (b, c, a),
    lambda i, a, b, c: (a[::-1], a + b, c),
    lambda i, a, b, c: (lax.dynamic_update_index_in_dim(a, b[i], i, 0), b - a, c),
    lambda i, a, b, c: (c, lax.dynamic_update_index_in_dim(a, a[i + 1] + 1, i, 0), b),
    lambda i, a, b, c: (a.at[jnp.array([3, 1]) + i].set(a[:2] + c[:2]), b, a[:, ::-1] / 2),
    lambda i, a, b, c: (lax.fori_loop(0, i, lambda _, x: jnp.roll(x, 1, 0) - b / 2, a), a, c),
    lambda i, a, b, c: (a, *lax.fori_loop(0, 2, lambda _, x: (x[1], x[0] - a), (b, b))),
    lambda i, a, b, c: (a.reshape(5, 6, -1).swapaxes(0, 1).reshape(a.shape), c, b + a[i]),
    lambda i, a, b, c: (subroutine(lambda x, y: x[::-1] - y)(a, b), jnp.sin(a), c),
]


@pytest.mark.parametrize("seed", range(8))
def test_large_arrays_are_overwritten_only_once_nothing_will_read_them(seed):
    moves = [HAZARDS[k] for k in np.random.default_rng(seed).permutation(len(HAZARDS))]

    def program(*arrays):
        def turn(some):
            def apply(i, arrays):
                for move in some:
                    arrays = move(i, *arrays)
                return arrays

            return apply

        later = lax.fori_loop(0, 3, turn(moves[:1]), arrays)
        return [*lax.fori_loop(0, 2, turn(moves[1:]), later), arrays[seed % 3], later[1]]

    assert_as_xla(program, *normal(3, 30, seed=seed), donated=range(seed % 4))


def test_a_donated_table_is_updated_in_place_and_any_other_is_left_alone():
    def program(table, rows, places):
        def turn(i, table):
            return table.at[places + i].set(rows.T + table[places].sum(), mode="drop")

        return [lax.fori_loop(0, 2, turn, table)]

    table, rows, places = np.zeros((1000, 3)), normal(3), np.array([5, 999, 40, 2000, 0, 8, 70, 20])
    assert_as_xla(program, table, rows, places)
    compile_native(program, [table, rows, places], LANES)(table, rows, places)
    assert not table.any()

    in_place = compile_native(program, [table, rows, places], LANES, donated=[0])
    assert in_place(table, rows, places)[0] is table
    assert in_place.binary.scratch_bytes < table.nbytes


def test_a_delay_kernel_never_copies_its_history():
    program = plans.programs(builtin_model("stage_fixed_refuge"), "cpu")["first"]
    history = 8 * max(np.prod(x.shape) for x in program.example)
    assert build(program).compiled().binary.scratch_bytes < history


def test_a_subroutine_is_compiled_once():
    waves = subroutine(lambda x, unread: jnp.sin(x) * jnp.exp(x))

    def size(calls):
        def program(x):
            for _ in range(calls):
                x = waves(x, x + 1)
            return [x]

        assert_as_xla(program, normal(4) / 10)
        return len(compile_native(program, [normal(4)], LANES).binary.object_code)

    assert size(5) < 1.3 * size(1)


def test_lanes_can_be_counted_and_summed():
    def program(x):
        flags = x > 0
        return [jnp.cumsum(flags, dtype=jnp.int32), flags.sum(), flags.any(), flags.all(), x.max()]

    assert_as_xla(program, normal(3).ravel())


def test_tiny_numbers_count_as_zero_within_a_kernel_only():
    x = np.full(LANES, 1e-300)
    assert not compile_native(lambda x, y: [x * y], [x, x], LANES)(x, x * 1e290)[0].any()
    assert (x * 1e-10).all()


def test_an_argument_of_another_shape_is_refused():
    with pytest.raises(TypeError, match=r"shape \(4,\), not \(8,\)"):
        compile_native(lambda x: [x + 1], [normal()], LANES)(np.zeros(4))


def test_a_kernel_survives_pickling_and_serves_several_threads():
    def program(x):
        return [lax.fori_loop(0, 2001, lambda _, x: x[::-1] + 1, x)]

    kernel = pickle.loads(pickle.dumps(compile_native(program, [normal(30)], LANES)))
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(kernel, arrays := normal(16, 30)))

    np.testing.assert_allclose(np.concatenate(found), arrays[:, ::-1] + 2001)


def test_a_kernel_loads_however_scattered_the_free_addresses_are():
    x = normal(10)
    kernel = compile_native(lambda x: [jnp.sin(jnp.exp(x)) + lax.erf(x)], [x], LANES)
    random, kept = np.random.default_rng(0), []
    for _ in range(50):
        holes = []
        for pages in random.integers(1, 13, size=3):
            holes.append(mmap.mmap(-1, mmap.PAGESIZE * pages))
            kept.append(mmap.mmap(-1, 5 << 30, mmap.MAP_PRIVATE, prot=0))  # It takes no memory.
        for hole in holes:
            hole.close()
        kept.append(cpu.Function(kernel.binary))
        np.testing.assert_array_equal(kept[-1](x), kernel(x))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("triple", "name", "width"),
    [
        ("x86_64-unknown-linux-gnu", "x86-64", 8),
        ("x86_64-unknown-linux-gnu", "sapphirerapids", 16),
        ("aarch64-unknown-linux-gnu", "neoverse-v1", 8),
        ("arm64-apple-darwin", "apple-m1", 8),
    ],
)
def test_the_kernels_compile_for_other_processors(triple, name, width):
    model = builtin_model("stage_fixed_refuge")
    program = cell_queue.program(plans.first_plan(model, Solver(), lanes=width))
    body = traced(program.function, program.example)
    binary = cpu.assemble(body, width, program.donated, cpu.Processor(triple, name, []))

    assert binary.object_code[:4] == (b"\xcf\xfa\xed\xfe" if "apple" in triple else b"\x7fELF")
