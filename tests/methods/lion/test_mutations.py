import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same_runs, bowl

import cblso_jax as cb


@cb.Method
def outward(arena, *, reach=3.0):
    """Always leaves the box, and counts its own calls."""

    def propose(counts, turn):
        return counts + jnp.array([1, 0]), reach * jnp.ones(arena.shape)

    def accept(counts, trial, turn):
        return counts + jnp.array([0, 1])

    return cb.Algorithm(lambda first, draws: jnp.zeros(2, int), [cb.Phase(propose, accept)])


def test_the_boundary_mutation_lands_just_inside():
    method = cb.with_boundary_mutation(outward, depth=0.5)
    search = cb.AskTell([-2] * 9, 2, method=method)
    search.tell(np.zeros(50))
    points = search.ask()
    assert 1.5 <= points.min() < 1.55 and 1.95 < points.max() < 2


def test_mutants_come_on_stagnation_and_each_proposal_is_accepted_once():
    search = cb.AskTell(
        [-2, -2], 2, method=cb.with_chaotic_mutation(outward), reach=0.5, generations=10, noisy=True
    )
    asked = []
    while not search.done:
        asked.append(search.ask())
        search.tell(np.ones(50))
    mutated = [bool((points != 0.5).any()) for points in asked[1:]]
    assert mutated == [False, False, *[False, True] * 7, False, False]  # the last has no strength
    assert search.state.swarm.inner.tolist() == [10, 10]
    assert all(((points >= 0) & (points <= 1)).all() for points in asked[1:])


@pytest.mark.slow
def test_a_mutation_that_never_comes_changes_nothing():
    options = {"runs": 3, "generations": 30, "inertia": 0.6}
    never = cb.with_chaotic_mutation("pso", tolerance=0)
    assert pickle.loads(pickle.dumps(never)) is never and never.name == "pso+chaos[0.0, 3]"
    assert_same_runs(*(cb.minimize(bowl, [-5, -5], 5, method=m, **options) for m in (never, "pso")))


@pytest.mark.parametrize("name", ["etlbo", "ga", "cblso", "auto"])
@pytest.mark.slow
def test_both_on_methods_of_every_shape(name):
    method = cb.with_chaotic_mutation(cb.with_boundary_mutation(name))
    options = {"constraints": lambda x: 1 - x[0], "max_evaluations": 7001, "runs": 3}
    result = cb.minimize(bowl, [-5, -5], 5, method=method, **options)
    assert result.feasible.all() and result.evaluations.max() <= 7001
    assert 0.09 - 1e-6 <= result.fun < 0.15
