"""Each equation against plain NumPy loops that are fed the same random numbers."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cblso_jax import Arena, Draws, Score
from cblso_jax.methods.lion import boundary, chaos, hunt, roles

pytestmark = pytest.mark.usefixtures("x64")
LOWER, UPPER = np.array([-3.0, 0.0, 2.0, 5.0]), np.array([1.0, 8.0, 2.004, 5.0])


def arena(population):
    return Arena(jnp.asarray(LOWER), jnp.asarray(UPPER), population, 4)


def plain_hunt(memory, best, order, adults, lioness_step, cub_step, luck):
    moved, lionesses = np.empty_like(memory), list(order[1:adults])
    for rank, lion in enumerate(order):
        own, gamma, q = memory[lion], luck.gamma[lion], luck.choice[lion]
        partners = [other for other in lionesses if other != lion] or [order[0]]
        partner = memory[partners[int(luck.partner[lion] * len(partners))]]
        if rank == 0:
            moved[lion] = best * (1 + gamma * np.linalg.norm(own - best))  # Eq. 3
        elif rank < adults:
            moved[lion] = (own + partner) / 2 * (1 + lioness_step * gamma)  # Eq. 4
        else:
            mate = best if q <= 1 / 3 else partner if q < 2 / 3 else LOWER + UPPER - best  # Eq. 9
            moved[lion] = (own + mate) / 2 * (1 + cub_step * gamma)  # Eq. 7
    return moved


@pytest.mark.parametrize("per_lion", [(), (4,)])
@pytest.mark.parametrize(("population", "adults"), [(50, 10), (4, 2), (7, 6)])
def test_the_hunt(population, adults, per_lion):
    generator = np.random.default_rng(population)
    memory, values = generator.uniform(LOWER, UPPER, (population, 4)), generator.random(population)
    best = memory[np.argsort(values)[-1]]  # between two assignments a cub may hold the best
    luck = hunt.HuntDraws.draw(Draws(jax.random.key(1)), population, per_lion)
    assigned = roles.assign(Score(jnp.asarray(values)))
    ours = hunt.hunt(
        arena(population), jnp.asarray(memory), best, assigned, jnp.int32(adults), 0.3, 0.7, luck
    )
    expected = plain_hunt(memory, best, np.argsort(values), adults, 0.3, 0.7, jax.device_get(luck))
    np.testing.assert_allclose(ours.points, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("population", "adults"), [(50, 10), (15, 3), (16, 4), (100, 20), (4, 2)])
def test_the_number_of_adults(population, adults):
    assert roles.count_adults(population, 0.2) == adults


@pytest.mark.parametrize("t", [1, 70, 90, 100])
def test_the_schedules(t):
    progress = jnp.asarray(t / 100)
    assert hunt.largest_step(arena(5), 0.1) == pytest.approx(0.1 * (UPPER.mean() - LOWER.mean()))
    inside, outside = (hunt.lioness_range(progress, 30, 10, form) for form in ("inside", "outside"))
    assert inside == pytest.approx(math.exp(-30 * (t / 100) ** 10), rel=1e-12, abs=0)
    assert outside == pytest.approx(math.exp(-30 * t / 100) ** 10, rel=1e-12, abs=0)
    assert hunt.cub_range(progress) == pytest.approx((100 - t) / 100)
    assert chaos.mutation_strength(float(t), 100.0) == pytest.approx(1 - (t - 1) / 99)


def test_one_generation_mutates_at_full_strength():
    assert chaos.mutation_strength(1.0, 1.0) == 1


def test_the_chaotic_mutation():
    generator = np.random.default_rng(0)
    uniform, positions = generator.random(200), generator.uniform(1, 2, (500, 200))
    orbit = (np.asarray(chaos.mutate(positions, 0.5, jnp.asarray(uniform))) / positions - 1) / 0.5
    np.testing.assert_allclose(orbit[0], 1 - 2 * uniform, atol=1e-7)
    np.testing.assert_allclose(orbit[1:], 4 * orbit[:-1] ** 3 - 3 * orbit[:-1], atol=1e-12)


def test_long_float32_orbits_do_not_stick():
    first = np.r_[0, 1, -1, 0.5, np.random.default_rng(0).uniform(-1, 1, 500)].astype(np.float32)
    orbit = np.asarray(chaos.cubic_orbit(jnp.asarray(first), 2000))
    assert np.abs(orbit).max() <= 1 + 1e-6
    assert orbit[-200:].std(axis=0).min() > 0.5


@given(st.integers(0, 2**31))
def test_the_boundary_mutations(seed):
    generator = np.random.default_rng(seed)
    points, uniform = generator.normal(0, 8, (6, 4)), generator.random((6, 4))
    parents = generator.uniform(LOWER, UPPER, (6, 4))
    published, scale_free = points.copy(), points.copy()
    for (i, j), value in np.ndenumerate(points):
        if not LOWER[j] <= value <= UPPER[j]:
            bound, inward = (UPPER[j], -1) if value > UPPER[j] else (LOWER[j], 1)
            published[i, j] = bound + inward * min(0.01, UPPER[j] - LOWER[j]) * uniform[i, j]
            scale_free[i, j] = parents[i, j] + uniform[i, j] * (bound - parents[i, j])
    np.testing.assert_allclose(boundary.bring_back(points, arena(6), 0.01, uniform), published)
    np.testing.assert_allclose(
        boundary.toward_bound(points, parents, arena(6), uniform), scale_free
    )
