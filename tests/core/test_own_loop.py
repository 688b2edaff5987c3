"""`step` under the user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import bowl, compilations, scan

import cblso_jax as cb
from cblso_jax.compiler import tiling


def run_on(fun, generations):
    """A run as a function of the objective's scale. At 0 it stagnates; at 1e30 it seldom does."""

    def run(scale):
        optimizer = cb.cblso(lambda x: scale * fun(x), [-5] * 3, 5, population=10)
        return scan(optimizer, jax.random.key(0), generations)[0]

    return run


@pytest.mark.parametrize(("generations", "rounds"), [(2, 1 + 2), (3, 1 + 3 + 1)])
def test_a_batch_evaluates_no_mutants_until_one_of_its_runs_stagnates(generations, rounds):
    calls = []

    def counted(x):
        jax.debug.callback(lambda: calls.append(1))
        return bowl(x)

    jax.block_until_ready(jax.jit(jax.vmap(run_on(counted, generations)))(jnp.array([0, 1e30])))
    jax.effects_barrier()
    assert len(calls) == rounds


@pytest.mark.slow
def test_runs_in_nested_batches_mutate_as_they_do_alone(x64):
    run, scales = run_on(bowl, 12), jnp.array([[0, 1e30], [1e-9, 1]])
    together = jax.jit(jax.vmap(jax.vmap(run)))(scales)
    alone = jax.lax.map(run, scales.ravel())
    assert len(set(alone.evaluations.tolist())) > 1
    np.testing.assert_array_equal(together.evaluations.ravel(), alone.evaluations)
    # Normal draws are made in float32, which two programs may round differently.
    np.testing.assert_allclose(together.best_x.reshape(4, 3), alone.best_x, rtol=1e-5)


@pytest.mark.slow
def test_a_batch_of_runs_can_be_differentiated(x64):
    def best(offset):
        optimizer = cb.cblso(lambda x: bowl(x) + offset**2, [-5] * 3, 5, population=10)
        return scan(optimizer, jax.random.key(0), 8)[0].best_f

    slopes = jax.jit(jax.grad(lambda offsets: jax.vmap(best)(offsets).sum()))(jnp.array([1.0, 3.0]))
    np.testing.assert_allclose(slopes, [2, 6])


@pytest.mark.parametrize("method", [cb.cblso, cb.adaptive_cblso])
@pytest.mark.slow
def test_padding_stays_out_of_sight_with_traced_bounds(method):
    def fun(x):
        assert x.shape == (14,)
        return bowl(x)

    def run(lower):
        options = {"x0": jnp.full(14, 4.0), "integrality": np.arange(14) < 2}
        return scan(method(fun, lower, 5, 8, 20, **options), jax.random.key(0), 20)[0]

    lower = jnp.array([1.0, 2.0])
    state = jax.jit(jax.vmap(run))(lower)
    assert state.best_x.shape == (2, 14)
    assert (state.best_x >= lower[:, None]).all() and (state.best_x[:, :2] % 1 == 0).all()
    np.testing.assert_allclose(state.best_f, jax.vmap(bowl)(state.best_x), rtol=1e-5)


@pytest.mark.parametrize("form", ["step", "solve"])
@pytest.mark.slow
def test_a_batch_evaluates_only_the_points_that_it_counts(form):
    calls, options = [], {"population": 10, "max_evaluations": 150, "stagnation_tolerance": 0.1}

    def counted(x):
        jax.debug.callback(calls.append, x)
        return bowl(x)

    def run(key):
        if form == "step":
            return scan(cb.cblso(counted, [-5] * 3, 5, **options), key, 20)[0]
        return cb.solve(counted, [-5] * 3, 5, key=key, target=0.05, **options)

    states = jax.block_until_ready(jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 6)))
    jax.effects_barrier()
    assert len(set(states.generation.tolist())) > 1
    assert len(calls) == states.evaluations.sum()


@pytest.mark.slow
def test_blocks_and_tiles_of_runs_change_no_run(monkeypatch, x64):
    def run(key):
        options = {"population": 6, "generations": 12, "stagnation_tolerance": 0.1}
        return cb.solve(bowl, [-5] * 3, 5, key=key, **options)

    keys = jax.random.split(jax.random.key(0), 101)
    monkeypatch.setattr(tiling, "_BYTES_A_CORE", 6 * 3 * 8 * 30)
    monkeypatch.setattr(tiling, "cores", lambda: 1)
    together, alone = jax.jit(jax.vmap(run))(keys), jax.lax.map(run, keys)
    assert len(set(alone.evaluations.tolist())) > 3
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), together, alone)


@pytest.mark.slow
def test_an_objective_may_name_the_axis_of_the_batch():
    def run(key):
        def own(x):
            return bowl(x) + jax.lax.axis_index("runs")

        return scan(cb.cblso(own, [-5] * 3, 5, 10, stagnation_tolerance=1.0), key, 30)[0].best_f

    values = jax.jit(jax.vmap(run, axis_name="runs"))(jax.random.split(jax.random.key(0), 3))
    assert np.floor(values).tolist() == [0, 1, 2]


def test_a_step_outside_jit_compiles_once_and_a_new_optimizer_sees_a_new_objective():
    offset, key = [0.0], jax.random.key(0)

    def shifted(x):
        return bowl(x) + offset[0]

    optimizer = cb.cblso(shifted, [-5] * 3, 5, 8, 5)
    assert repr(optimizer) == "<Optimizer cblso, variables=3, population=8, generations=5>"
    state, _ = optimizer.step(optimizer.init(key), key)
    with compilations() as events:
        optimizer.step(optimizer.step(state, key)[0], key)
    offset[0] = 1000.0
    assert not events and cb.cblso(shifted, [-5] * 3, 5, 8, 5).init(key).best_f > 1000


@pytest.mark.slow
def test_the_slope_by_a_parameter_is_that_of_differences(x64):
    def final(share, key):
        return scan(cb.cblso(bowl, [-1] * 3, 1, 8, 12, step_fraction=share), key, 12)[0].best_f

    keys = jax.random.split(jax.random.key(0), 16)
    both = jax.jit(jax.vmap(jax.value_and_grad(final), (None, 0)))
    differences = (both(0.3 + 1e-7, keys)[0] - both(0.3 - 1e-7, keys)[0]) / 2e-7
    assert np.count_nonzero(differences) > 8
    np.testing.assert_allclose(both(0.3, keys)[1], differences, rtol=1e-4, atol=1e-8)
