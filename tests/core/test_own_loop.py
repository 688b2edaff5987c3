"""`step` under the user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import bowl, scan

import cblso_jax as cb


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


def test_runs_in_nested_batches_mutate_as_they_do_alone(x64):
    run, scales = run_on(bowl, 12), jnp.array([[0, 1e30], [1e-9, 1]])
    together = jax.jit(jax.vmap(jax.vmap(run)))(scales)
    alone = jax.lax.map(run, scales.ravel())
    assert len(set(alone.evaluations.tolist())) > 1
    np.testing.assert_array_equal(together.evaluations.ravel(), alone.evaluations)
    np.testing.assert_allclose(together.best_x.reshape(4, 3), alone.best_x, rtol=1e-9)


def test_a_batch_of_runs_can_be_differentiated(x64):
    def best(offset):
        optimizer = cb.cblso(lambda x: bowl(x) + offset**2, [-5] * 3, 5, population=10)
        return scan(optimizer, jax.random.key(0), 8)[0].best_f

    slopes = jax.jit(jax.grad(lambda offsets: jax.vmap(best)(offsets).sum()))(jnp.array([1.0, 3.0]))
    np.testing.assert_allclose(slopes, [2, 6])


@pytest.mark.parametrize("method", [cb.cblso, cb.adaptive_cblso])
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
