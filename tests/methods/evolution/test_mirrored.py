"""`mirrored_es`, and what `auto` does with noise and with many variables."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cblso_jax as cb


@pytest.mark.slow
def test_auto_beats_an_ideal_one_plus_one_strategy_in_many_variables():
    """On a sphere, that one's value falls by exp(-0.404 evaluations / variables) (Rechenberg)."""
    start = {"x0": np.zeros(400), "sigma0": 0.1, "derivatives": False}
    result = cb.minimize(
        lambda x: ((x - 0.5) ** 2).sum(), method="auto", max_evaluations=12_000, **start
    )
    assert result.fun < 3 * 100 * np.exp(-0.404 * 30)


def test_its_state_is_linear_in_the_variables():
    for derivatives, copies in (False, 32), (True, 300):
        start = {"x0": np.zeros(10**5), "sigma0": 0.1, "derivatives": derivatives}
        state = jax.eval_shape(cb.auto(jnp.sum, population=16, **start).init, jax.random.key(0))
        assert sum(leaf.size for leaf in jax.tree.leaves(state)) < copies * 10**5


@pytest.mark.slow
def test_it_learns_scales_and_follows_a_valley():
    axis, scales = np.resize([1, -1, -1], 200) / 200**0.5, np.logspace(0, 4, 200)

    def cigar(x):
        along = jnp.sum(axis * x)
        return (along - 10) ** 2 + 100 * jnp.sum((x - along * axis) ** 2)

    for fun in (cigar, lambda x: jnp.sum(scales * (x - 1) ** 2)):
        options = {"method": "mirrored_es", "runs": 3, "max_evaluations": 60_000}
        assert cb.minimize(fun, x0=np.zeros(200), sigma0=0.1, **options).best_f.max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("draw", [jax.random.normal, jax.random.cauchy])
def test_under_noise_the_error_falls_like_one_over_the_budget(draw):
    def error(budget):
        options = {"method": "auto", "runs": 32, "max_evaluations": budget}
        result = cb.minimize(
            lambda x, key: jnp.sum((x - 1) ** 2) + draw(key), [-5] * 5, 5, **options
        )
        return np.median(((result.best_x - 1) ** 2).sum(axis=1))

    assert error(40_000) < error(4000) / 5 < 0.01


def test_a_mutation_wraps_the_search_that_auto_chose():
    method = cb.with_boundary_mutation("auto")
    optimizer = method(lambda x, key: x.sum(), np.zeros(200), 1, derivatives=False)
    assert optimizer.population == cb.mirrored_es(jnp.sum, np.zeros(200), 1).population


@pytest.mark.slow
def test_an_optimum_on_many_bounds():
    centre = np.linspace(-6, 6, 320)
    options = {"method": "mirrored_es", "max_evaluations": 32_000}
    result = cb.minimize(lambda x: jnp.sum((x - centre) ** 2), [-5] * 320, 5, **options)
    np.testing.assert_allclose(result.x, centre.clip(-5, 5), atol=0.02)
