import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import bowl, scan

import cblso_jax as cb
import problems


def plain_cblso(generator, fun, low, high, size, generations):
    """Algorithm 1 in NumPy, with NumPy's own random numbers."""
    dim, adults = 5, size // 5
    memory = generator.uniform(low, high, (size, dim))
    values, past, evaluations = fun(memory), [np.inf] * 3, size

    def attempt(x):
        inset = 0.01 * generator.random(x.shape)
        x = np.where(x > high, high - inset, np.where(x < low, low + inset, x))
        better = fun(x) < values
        memory[better], values[better] = x[better], fun(x)[better]
        return x

    for t in range(1, generations + 1):
        if t % 10 == 1:
            order = np.argsort(values)
        past.append(values.min())
        best, x, step = memory[values.argmin()], np.empty_like(memory), 0.1 * (high - low)
        for rank, (lion, gamma) in enumerate(zip(order, generator.normal(size=size), strict=True)):
            others = [other for other in order[1:adults] if other != lion]
            mate = memory[others[generator.integers(len(others))]]
            if rank == 0:
                x[lion] = best * (1 + gamma * np.linalg.norm(memory[lion] - best))
                continue
            spread = step * np.exp(-30 * (t / generations) ** 10)
            if rank >= adults:
                mate = (best, mate, low + high - best)[generator.integers(3)]
                spread = step * (1 - t / generations)
            x[lion] = (memory[lion] + mate) / 2 * (1 + spread * gamma)
        x, evaluations = attempt(x), evaluations + size
        if abs(past[-3] - values.min()) < 1e-5:
            z = [generator.uniform(-1, 1, dim)]
            while len(z) < size:
                z.append(4 * z[-1] ** 3 - 3 * z[-1])
            attempt(x * (1 + (1 - (t - 1) / (generations - 1)) * np.array(z)))
            evaluations += size
    return values.min(), evaluations


def test_whole_runs_have_the_distribution_of_a_numpy_version():
    def fun(x):
        return ((x - np.linspace(-3, 4.9, 5)) ** 2).sum(axis=-1)

    generator = np.random.default_rng(0)
    values, evaluations = np.transpose(
        [plain_cblso(generator, fun, -4, 5, 20, 40) for _ in range(200)]
    )
    ours = cb.minimize(fun, [-4] * 5, 5, runs=2000, population=20, generations=40)
    assert stats.mannwhitneyu(ours.best_f, values).pvalue > 0.001
    assert stats.mannwhitneyu(ours.evaluations, evaluations).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "mutations"), [("cblso", 8), ("clso", 8), ("lso", 0), ("blso", 0)]
)
def test_stagnation_for_three_generations_sets_off_the_mutation(name, mutations):
    optimizer = getattr(cb, name)(lambda x: 0.0 * x.sum(), [0, 0], 1, population=10)
    state, info = scan(optimizer, jax.random.key(0), 10)
    assert info.evaluations[:2].tolist() == [20, 30]
    assert state.evaluations == 10 * (11 + mutations)


@pytest.mark.parametrize(
    ("name", "clips"), [("cblso", False), ("blso", False), ("lso", True), ("clso", True)]
)
def test_only_the_boundary_mutation_keeps_lions_off_the_bound(name, clips):
    state, _ = scan(getattr(cb, name)(lambda x: -x.sum(), [1, 1], 9), jax.random.key(0), 3)
    assert bool((state.swarm.positions == 9).any()) == clips


def test_roles_change_only_after_every_tenth_generation():
    optimizer = cb.cblso(bowl, [-5] * 3, 5)
    step, state, changed = jax.jit(optimizer.step), optimizer.init(jax.random.key(0)), []
    for generation in range(1, 23):
        before, (state, _) = state.swarm, step(state, jax.random.key(generation))
        if (state.swarm.roles.order != before.roles.order).any():
            changed.append(generation)
            expected = np.argsort(before.memory.score.value, kind="stable")
            np.testing.assert_array_equal(state.swarm.roles.order, expected)
    assert changed == [1, 11, 21]


@pytest.mark.slow
def test_continuous_parameters_can_be_swept_with_vmap():
    def best(adult_fraction, step_fraction, tolerance):
        options = {"adult_fraction": adult_fraction, "step_fraction": step_fraction}
        optimizer = cb.cblso(bowl, [-5] * 3, 5, 20, 30, stagnation_tolerance=tolerance, **options)
        return scan(optimizer, jax.random.key(0), 3)[0].best_f

    swept = jax.jit(jax.vmap(best))(*jnp.array([[0.2, 0.5], [0.1, 0.02], [1e-5, 10]]))
    assert swept[1] == pytest.approx(float(best(0.5, 0.02, 10.0)), rel=1e-3)
    assert swept[0] != swept[1]


@pytest.mark.slow
def test_it_is_drawn_to_the_origin():
    sphere = problems.get("sphere")
    assert cb.minimize(sphere, runs=4, generations=200).best_f.max() == 0
    assert cb.minimize(problems.shifted(sphere), runs=4, generations=200).fun > 100
