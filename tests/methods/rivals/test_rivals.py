import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cblso_jax as cb
import problems
from cblso_jax.methods.rivals.ga import select

pytestmark = pytest.mark.usefixtures("x64")

# Means in Tables 2-5 of Liu and Wu (2022), on a function where the method does not reach 0.
# The paper's ABC is far weaker than the original, so pygmo's is the yardstick for that one.
PUBLISHED = {
    "ga": ("F02", 0.11995),
    "pso": ("F21", 36.4),
    "cs": ("F21", 27.0),
    "gsa": ("F02", 8.1403e-18),
    "gwo": ("F04", 6.9173e-5),
    "aso": ("F46", 1.191e-27),
    "sma": ("F04", 1.5959e-5),
}


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.slow
def test_against_the_papers_column(method):
    name, mean = PUBLISHED[method]
    result = cb.minimize(problems.get(name), method=method, runs=6, generations=6000)
    least_seen = result.history[:, -1]  # what the paper reports, also on the noisy F04
    assert mean / 2.5 < least_seen.mean() < mean * 2.5


def test_selection_falls_linearly_with_rank():
    shares = np.bincount(select(4, 1600, jnp.asarray(0.5))) / 1600
    np.testing.assert_allclose(shares, np.array([7, 5, 3, 1]) / 16)


@pytest.mark.slow
def test_the_bee_colony_against_pygmo():
    pygmo = pytest.importorskip("pygmo")

    def theirs(seed):
        colony = pygmo.algorithm(pygmo.bee_colony(gen=100, limit=500, seed=seed))
        return colony.evolve(pygmo.population(pygmo.rastrigin(10), 25, seed=seed)).champion_f[0]

    ours = cb.minimize(problems.get("rastrigin", 10), method="abc", runs=60, generations=100)
    assert 0.5 < np.median(ours.best_f) / np.median([theirs(seed) for seed in range(60)]) < 2


def test_particles_do_not_stick_to_a_wall():
    """The optimum is near the wall, so most swarms hit it. None may stay there."""
    result = cb.minimize(
        lambda x: ((x - 0.9) ** 2).sum(), np.full(10, -1), 1, method="pso", runs=50
    )
    assert result.best_f.max() < 1e-6


def test_an_atom_moves_to_the_best_point_only_when_the_search_stalls():
    optimizer = cb.aso(problems.get("rastrigin", 5), population=10, generations=60)
    keys = jax.random.split(jax.random.key(0), 31)
    state, step, stalls = optimizer.init(keys[0]), jax.jit(optimizer.step), 0
    for key in keys[1:]:
        before, (state, _) = state.best_f, step(state, key)
        x, score = jax.device_get(state.swarm.bodies.now)
        stalled = bool(state.best_f == before)
        moved = (x == np.asarray(state.best_x)).all(axis=1) & (score.value > state.best_f)
        assert moved.sum() == stalled
        stalls += stalled
    assert 0 < stalls < 30
