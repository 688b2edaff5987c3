import jax
import jax.numpy as jnp
import numpy as np
from support import bowl

import cblso_jax as cb
from cblso_jax.engine import history


def test_even_slots_are_exact():
    horizons = np.random.default_rng(0).integers(1, 10 ** np.repeat([2, 4, 7, 9], 2000))
    times = np.random.default_rng(1).integers(1, horizons + 1)
    times[::3] = np.maximum(horizons[::3] // 100 * 37, 1)
    with jax.numpy_dtype_promotion("strict"):
        found = history.even_slot(jnp.asarray(times), jnp.asarray(horizons), 100)
    np.testing.assert_array_equal(found, -(-times * np.minimum(horizons, 100) // horizons))


def test_detailed_slots_are_close_on_a_log_axis():
    times = np.arange(1, 100_000)
    slots = np.asarray(history.detailed_slot(jnp.asarray(times)))
    kept = times[np.diff(slots, append=0) != 0]
    assert set(np.diff(slots)) == {0, 1} and kept[:128].tolist() == list(range(1, 129))
    assert (kept[128:] / kept[127:-1]).max() < 1.016
    assert [history.detailed_slots(int(t)) for t in times[::97]] == slots[::97].tolist()


def test_the_diversity_of_lshade_is_that_of_all_its_members():
    optimizer = cb.lshade(bowl, np.zeros(10), 3)
    first = jax.jit(lambda key: optimizer.diversity(optimizer.first_state(key)))(jax.random.key(0))
    np.testing.assert_allclose(first, 12**-0.5, rtol=0.05)


def test_the_diversity_is_that_of_the_points_that_were_evaluated():
    seen = []

    @cb.Method
    def shrinking(arena):
        phase = cb.Phase(lambda swarm, turn: (swarm, 0.9 * swarm.x), lambda _, trial, __: trial)
        return cb.Algorithm(lambda first, draws: first, [phase])

    def fun(x):
        seen.append(x)
        return bowl(x)

    search = {"method": shrinking, "population": 5, "generations": 4, "history": "detailed"}
    result = cb.minimize(fun, [-4, -1, 0], [4, 1, 0], host=True, **search)
    first = np.mean(np.std(seen[:5], axis=0)[:2] / [8, 2])
    np.testing.assert_allclose(result.history_diversity[0], first * 0.9 ** np.arange(5))
