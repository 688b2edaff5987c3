import jax
import numpy as np
import pytest
from scipy import stats

from cblso_jax import Arena, Draws
from cblso_jax.core.draws import nth_key
from cblso_jax.methods.lion.boundary import draw_depths

SAMPLERS = {
    "hash": lambda draws: draws.uniform((20, 10)),
    "boundary": lambda draws: draw_depths(draws, Arena(np.zeros(10), np.ones(10), 20, 10)),
}


def by_run_and_generation(sampler):
    """Shape (run, generation, lion, coordinate), with keys derived as the runner derives them."""

    def one(run, generation):
        key = Draws(nth_key(jax.random.key(0), run)).keys(1)[0]
        return sampler(Draws(nth_key(key, generation)))

    grid = jax.vmap(jax.vmap(one, (None, 0)), (0, None))
    return np.asarray(jax.jit(grid)(np.arange(100), np.arange(100)), float)


@pytest.mark.parametrize("name", SAMPLERS)
def test_neighbours_along_every_axis_are_uniform_and_independent(name):
    sample = by_run_and_generation(SAMPLERS[name])
    assert sample.min() >= 0 and sample.max() < 1
    # The boundary's numbers are independent along a row or a column, not over a whole table.
    lines = [sample] * 4 if name == "hash" else [sample[..., :1]] * 3 + [sample[:, :, :1]]
    for axis, line in enumerate(lines):
        first, second = (np.moveaxis(line, axis, 0)[start::2].ravel() for start in (0, 1))
        counts = np.histogram2d(first, second, bins=16, range=[[0, 1]] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


def test_successive_calls_and_neighbouring_seeds_are_uncorrelated():
    streams = [Draws(jax.random.key(seed), channel) for seed in range(3) for channel in range(2)]
    sample = np.array([draws.uniform(50_000) for draws in streams for _ in range(3)])
    assert np.abs(np.corrcoef(sample) - np.eye(18)).max() < 4.5 / np.sqrt(50_000)


def test_normal_and_whole_numbers():
    draws = Draws(jax.random.key(3))
    assert stats.kstest(np.asarray(draws.normal(200_000), float), "norm").pvalue > 1e-3
    assert stats.chisquare(np.bincount(draws.integers(7, 70_000), minlength=7)).pvalue > 1e-3
    assert set(np.asarray(draws.others(4, np.full(200, 2))).tolist()) == {0, 1, 3}


@pytest.mark.parametrize("key", [jax.random.PRNGKey(1), jax.random.key(1, impl="rbg")])
def test_other_kinds_of_key(key):
    assert abs(Draws(key).uniform(10_000).mean() - 0.5) < 0.02
