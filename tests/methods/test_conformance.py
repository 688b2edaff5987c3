"""What every method promises. A new method is tested here by being in METHODS."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import bowl, scan

from cblso_jax.engine import run_table
from cblso_jax.engine.compiled import batches
from cblso_jax.entry import request
from cblso_jax.methods.registry import METHODS


def case(method):
    is_quick = method.name in ("cblso", "adaptive_cblso", "auto", "cma_es", "lbfgs", "pso", "abc")
    return pytest.param(method, id=method.name, marks=() if is_quick else pytest.mark.slow)


pytestmark = pytest.mark.parametrize("method", [case(method) for method in METHODS.values()])


def shapes(tree):
    return jax.tree.map(jax.typeof, tree)


def test_purity_box_counts_nan_and_fixed_variables(method):
    lower, upper = np.array([-2.0, 0.1, 3.0, 1e-3]), np.array([5.0, 0.1, 3.001, 700.0])
    seen = []

    def values_of(xs):
        values = jnp.where(xs[:, 0] < -1, -jnp.inf, jnp.abs(xs - 1).max(axis=1))
        return jnp.where(xs[:, 0] > 4, jnp.nan, values)

    def watched(xs):
        jax.debug.callback(lambda points: seen.append(np.array(points)), xs)
        return values_of(xs)

    with jax.numpy_rank_promotion("raise"):
        optimizer = method(watched, lower, upper, 11, max_evaluations=500, vectorized=True)
        run = jax.jit(lambda key: scan(optimizer, key, 60))
        state, info = jax.block_until_ready(run(jax.random.key(0)))
    jax.effects_barrier()
    points = np.concatenate(seen)
    values = np.asarray(values_of(points))

    assert 500 - 11 < len(points) == state.evaluations <= 500
    assert (points[:, 1] == np.float32(0.1)).all()
    assert ((points >= lower) & (points <= upper))[:, [0, 2, 3]].all()
    assert state.best_f == values[np.isfinite(values)].min() == values_of(state.best_x[None])[0]
    assert (np.diff(info.best_f) <= 0).all()
    jax.tree.map(np.testing.assert_array_equal, state, run(jax.random.key(0))[0])
    assert (run(jax.random.key(1))[0].best_x != state.best_x).any()


@pytest.mark.slow
def test_one_variable_and_the_smallest_population_in_float64(method, x64):
    def run(poison):
        optimizer = method(
            lambda x: bowl(x) + poison, [-3], 2, method.traits.smallest_population, 200
        )
        return scan(optimizer, jax.random.key(0), 220)[0]  # also past the last generation

    state = jax.jit(jax.vmap(run))(jnp.array([0, jnp.nan]))
    assert state.best_f.dtype == jnp.float64
    assert state.best_f[0] < 0.1
    assert state.best_f[1] == jnp.inf
    assert ((state.best_x >= -3) & (state.best_x <= 2)).all()


@pytest.mark.slow
def test_1000_variables_with_a_constraint(method):
    options = {"constraints": lambda x: x[0] + 1, "x0": np.full(1000, -4.0)}
    optimizer = method(bowl, -5, 5, population=8, generations=150, **options)

    def run(keys):
        first = optimizer.init(keys[0])
        return first, jax.lax.scan(optimizer.step, first, keys[1:])[0]

    first, state = jax.jit(run)(jax.random.split(jax.random.key(0), 151))
    assert state.violation == 0 and state.best_x[0] <= -1
    assert state.best_f < first.best_f <= bowl(options["x0"]) * (1 + 1e-5)  # so it has moved
    assert state.best_f == pytest.approx(float(bowl(state.best_x)), rel=1e-5)


def test_stable_types_and_lowering_for_accelerators(method):
    optimizer = method(bowl, [-5] * 12, 5, population=8, generations=10)
    key = jax.random.key(0)
    first = jax.eval_shape(optimizer.init, key)
    assert shapes(jax.eval_shape(optimizer.step, first, key)[0]) == shapes(first)

    job = request.make_job(optimizer, 0, history=5)
    blank = jax.eval_shape(lambda: job.single(np.int32(0)).begin())
    advance = jax.jit(lambda *batch: batches.advance_in_lockstep(job, *batch))
    arguments = run_table.zeros(blank, 4), np.arange(4, dtype=np.int32), np.int32(10)
    text = jax.export.export(advance, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "stablehlo.while" in text
    assert "f64" not in text
    assert "custom_call" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)
