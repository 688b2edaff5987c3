"""DE, L-SHADE and jSO, against their papers' rules in plain NumPy, and against other code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from support import bowl

import cblso_jax as cb
import problems
from cblso_jax.methods.lion.adaptation import SuccessHistory, note
from cblso_jax.methods.rivals import lshade

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("method", "variables", "budget", "size"),
    [
        ("lshade", 30, 300_000, 540),
        ("lshade", 1, 10_000, 18),
        ("lshade", 30, 1000, 100),
        ("lshade", 30, 10, 4),
        ("jso", 10, 100_000, 182),
        ("jso", 30, 300_000, 466),
        ("jso", 1, 10_000, 25),
        ("de", 30, 300_000, 150),
    ],
)
def test_the_first_size(method, variables, budget, size):
    optimizer = getattr(cb, method)(bowl, [-5] * variables, 5, max_evaluations=budget)
    assert optimizer.first_population == size


def test_the_population_cannot_grow():
    with pytest.raises(ValueError, match="first_size must be at least 8"):
        cb.lshade(bowl, [-5], 5, population=8, first_size=7)


@pytest.mark.parametrize("as_jso", [False, True])
def test_the_memory(as_jso):
    @jax.jit
    def one_round(memory, slot, tried, gains):
        return lshade.remember(note(memory, tried, gains), slot, as_jso)

    random, means, slot = np.random.default_rng(0), np.full((3, 2), 0.5), 0
    ours = SuccessHistory(means.copy(), np.zeros((2, 2))), np.int32(0)
    for turn in range(12):
        tried, gains = random.random((2, 6)), random.random(6) * (random.random(6) < 0.6)
        gains, tried[1] = gains * (turn != 2), tried[1] * (turn != 4)
        ours = one_round(*ours, tried, gains)
        if gains.any():
            weights = gains / gains.sum()
            new = [weights @ a**2 / (weights @ a) if a.any() else -1 for a in tried]
            if not as_jso:
                means[slot] = new
            elif slot != 2:
                means[slot] = (means[slot] + new) / 2
            slot = (slot + 1) % 3
        np.testing.assert_allclose(ours[0].means, means)
        assert ours[1] == slot


def test_f_is_cauchy_and_a_terminal_cr_is_zero():
    memory = SuccessHistory(np.array([[0.3, -0.05]] * 6), np.zeros((2, 2)))
    step, rate = np.array(jax.jit(lambda a: lshade.draw_controls(a, cb.Draws(KEY), 5000))(memory))
    cauchy = stats.cauchy(0.3, 0.1).rvs(6000, random_state=0)
    assert stats.ks_2samp(step, np.minimum(cauchy[cauchy > 0], 1)).pvalue > 0.01
    assert not rate.any()


def test_jsos_limits():
    found = jax.jit(lshade.limited)(1.0, 0.0, np.array([0.1, 0.22, 0.3, 0.45, 0.55, 0.6]))
    expected = [0.7] * 5 + [1], [0.7, 0.7, 0.6, 0.6, 0, 0], [0.49, 0.56, 0.56, 0.84, 0.84, 1.2]
    np.testing.assert_allclose(found, expected)


def test_gains_in_violation_come_first_and_nan_has_none():
    parent = cb.Score(np.array([5, 5, 5, np.inf, np.inf]), np.array([0, 3, 0, np.inf, np.inf]))
    trial = cb.Score(np.array([4, 9, 1, 1, np.inf]), np.array([0, 1, 2, 0, np.inf]))
    np.testing.assert_array_equal(jax.jit(lshade.gains)(parent, trial), [1, 2, 0, 0, 0])


def test_mates_are_distinct_and_uniform():
    own = np.full(6000, 2)
    first, second = np.array(jax.jit(lambda: lshade.two_others(cb.Draws(KEY), own, 4, 2))())
    assert (first != second).all()
    np.testing.assert_allclose(np.bincount(first) / 2000, [1, 1, 0, 1], atol=0.08)
    np.testing.assert_allclose(np.bincount(second) / 1000, [1, 1, 0, 1, 1.5, 1.5], atol=0.12)


@pytest.mark.parametrize("count", [4, 10])
def test_the_archive_fills_and_then_replaces(count):
    losers, lost = np.arange(1.0, count + 1)[:, None], np.arange(count) % 2 == 1
    add = jax.jit(
        lambda used: lshade.with_losers(jnp.zeros((21, 1)), used, 20, losers, lost, cb.Draws(KEY))
    )
    archive, used = jax.device_get(add(3))
    assert used == 3 + count // 2 and (archive[3:used] == losers[lost]).all()
    archive, used = jax.device_get(add(20))
    assert used == 20 and losers[-1] in archive[:20] and not (archive[:20] % 2).any()


@pytest.mark.parametrize(
    ("method", "batch", "budget"),
    [
        ("lshade", 4, {"max_evaluations": 837}),
        pytest.param("jso", 1, {"generations": 800}, marks=pytest.mark.slow),
    ],
)
def test_the_schedule_and_who_survives(method, batch, budget):
    """Follows the members in NumPy, from nothing but the values that were evaluated."""
    seen = []

    def watched(xs):
        jax.debug.callback(lambda a: seen.append(np.array(a)), jax.vmap(bowl)(xs), ordered=True)
        return jax.vmap(bowl)(xs)

    options = {"population": batch, "first_size": 37, "vectorized": True, **budget}
    optimizer = getattr(cb, method)(watched, [-5] * 6, 5, **options)
    state, values, cursor = optimizer.init(KEY), None, 37
    for key in jax.random.split(KEY, 800 // batch):
        spent, (state, _) = int(state.evaluations), optimizer.step(state, key)
        jax.effects_barrier()
        values = seen[0] if values is None else values
        if cursor == len(values):
            values, cursor = np.sort(values)[: int((4 - 37) / 837 * spent + 37.5)], 0
        cursor = min(cursor + batch, len(values))
        values[cursor - batch : cursor] = np.minimum(values[cursor - batch : cursor], seen[-1])
        assert int(state.swarm.round.size) == len(values)
        assert int(state.swarm.archived) <= {"lshade": 2.6, "jso": 1}[method] * len(values) + 0.5
    assert len(values) == 4 and state.evaluations == sum(map(len, seen)) == 837
    np.testing.assert_allclose(optimizer.members(state)[1], np.sort(values)[:batch])


@pytest.mark.parametrize("archive", ["parents", "trials"])
@pytest.mark.slow
def test_what_the_archive_holds(archive):
    optimizer = cb.lshade(bowl, [-5] * 3, 5, population=8, first_size=8, archive=archive)
    first = optimizer.init(KEY)
    swarm = jax.device_get(optimizer.step(first, KEY)[0].swarm)
    is_parent = np.isin(swarm.archive[: swarm.archived], first.swarm.buffers.x).all(axis=1)
    assert len(is_parent) and (is_parent == (archive == "parents")).all()


@pytest.mark.slow
def test_integers_nan_and_a_constraint_with_small_budgets():
    search = cb.AskTell([-5] * 3, 5, method="jso", integrality=[1, 0, 0], max_evaluations=600)
    while not search.done:
        x = search.ask()
        search.tell(np.where(x[:, 2] > 3, np.nan, ((x - 0.7) ** 2).sum(axis=1)))
    np.testing.assert_allclose(search.state.best_x, [1, 0.7, 0.7], atol=0.02)
    options = {"integrality": [1, 0, 0], "constraints": lambda x: x[1] + 1, "generations": 300}
    result = cb.minimize(bowl, [-5] * 3, 5, method="lshade", **options)
    np.testing.assert_allclose(result.x, [1, -1, 0.7], atol=0.02)


@pytest.mark.slow
def test_de_against_scipy():
    def theirs(seed):
        rules = {"mutation": 0.5, "recombination": 0.9, "updating": "deferred", "init": "random"}
        run = {"popsize": 5, "maxiter": 100, "tol": 0, "polish": False, "seed": seed}
        return optimize.differential_evolution(
            lambda x: ((x - 0.7) ** 2).sum(axis=0),
            [(-5, 5)] * 10,
            strategy="rand1bin",
            vectorized=True,
            **rules,
            **run,
        ).fun

    ours = cb.minimize(bowl, [-5] * 10, 5, method="de", runs=30, generations=100)
    assert 0.5 < np.median(ours.best_f) / np.median([theirs(seed) for seed in range(9)]) < 2


@pytest.mark.slow
def test_lshade_against_its_published_mean():
    """Table I of Tanabe and Fukunaga (2014) has 6.8, with a deviation of 1.5."""
    problem = problems.get("cec2014/F09", 30)
    result = cb.minimize(problem, method="lshade", runs=3, max_evaluations=300_000)
    assert result.best_f.mean() - problem.f_min == pytest.approx(6.8, abs=2.6)
