"""The pure ask/tell, against `step`, which evaluates the points itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import bowl, compilations

import cblso_jax as cb
from cblso_jax.methods.registry import METHODS

BOX, KEY = (np.full(3, -2.0), 2.0), jax.random.key(0)
QUICK = "cblso", "pso"


def drive(strategy, rounds, key=KEY, fun=bowl, constraints=None):
    """Each round gets the key that `step` would get in the same generation."""

    def one_round(state, _):
        x, state = strategy.ask(state, jax.random.fold_in(key, state.generation))
        told = None if constraints is None else jax.vmap(constraints)(x)
        return strategy.tell(state, jax.vmap(fun)(x), told), x

    return jax.lax.scan(one_round, strategy.init(key), length=rounds)


def stepped(optimizer, generations):
    def step(state, generation):
        return optimizer.step(state, jax.random.fold_in(KEY, generation))

    return jax.lax.scan(step, optimizer.init(KEY), jnp.arange(generations))[0]


@pytest.mark.parametrize(
    "method", [m if m in QUICK else pytest.param(m, marks=pytest.mark.slow) for m in METHODS]
)
def test_it_finds_what_step_finds_and_shows_its_members(method, x64):
    options = {"population": 8, "max_evaluations": 300}
    options |= {"stagnation_tolerance": 0.1} if method == "cblso" else {}
    strategy = cb.Strategy(*BOX, method=method, **options)

    def without_gradient(x):  # a strategy without jac has none either
        return jax.pure_callback(
            lambda a: ((a - 0.7) ** 2).sum(), x[0], x, vmap_method="sequential"
        )

    reads_gradients = "gradients" in METHODS[method].traits.reads
    optimizer = METHODS[method](without_gradient if reads_gradients else bowl, *BOX, **options)
    (state, asked), expected = drive(strategy, 130), stepped(optimizer, 45)
    assert asked.shape == (130, 8, 3) and (abs(asked) <= 2).all()
    assert strategy.done(state) and state.violation == 0
    assert (state.evaluations, state.generation) == (expected.evaluations, expected.generation)
    np.testing.assert_allclose(state.best_x, expected.best_x, rtol=1e-6)
    for x, f in (strategy.members(state), optimizer.members(expected)):
        assert x.shape == ((4, 3) if method == "abc" else (8, 3))
        np.testing.assert_allclose(jax.vmap(bowl)(x), f, rtol=1e-9, atol=1e-14)

    x, later = strategy.ask(state, KEY)
    jax.tree.map(np.testing.assert_array_equal, strategy.tell(later, -jnp.ones(8)), state)


@cb.Method
def uneven(arena):
    """Its phases have more points than the population, and fewer."""

    def phase(count):
        def propose(swarm, turn):
            return swarm, turn.best.x + 0.2 * turn.draws.normal((count, arena.dim))

        return cb.Phase(propose, lambda swarm, trial, turn: swarm + trial.score.value.sum())

    return cb.Algorithm(lambda first, draws: jnp.zeros(()), [phase(10), phase(3)])


@pytest.mark.slow
def test_phases_of_other_sizes_and_the_values_of_their_fillers(x64):
    strategy = cb.Strategy(*BOX, method=uneven, population=4, generations=3)
    state, own_points = strategy.init(KEY), [4, *[4, 4, 2, 3] * 3]
    for own in own_points:
        assert not strategy.done(state)
        x, state = strategy.ask(state, jax.random.fold_in(KEY, state.generation))
        np.testing.assert_array_equal(strategy.ask(state, KEY)[0], x)
        state = strategy.tell(state, jax.vmap(bowl)(x).at[own:].set(-9))
    expected = stepped(uneven(bowl, *BOX, 4, 3), 3)
    assert strategy.done(state) and state.evaluations == sum(own_points)
    assert state.best_f == pytest.approx(float(expected.best_f))
    with pytest.raises(TypeError, match="no Scored population"):
        strategy.members(state)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "count"), [("adaptive_cblso", None), ("auto", 1)])
def test_constraints_inside_a_scan(method, count):
    strategy = cb.Strategy(*BOX, method=method, max_evaluations=2500, constraint_count=count)
    state, _ = drive(strategy, 400, constraints=lambda x: x[0] - 0.2)
    assert state.violation == 0 and state.best_f == pytest.approx(0.25, rel=2e-2)


@pytest.mark.slow
def test_runs_of_a_batch_end_at_their_own_targets():
    def run(target):
        strategy = cb.Strategy(*BOX, method="jde", population=10, target=target, maximize=True)
        state, _ = drive(strategy, 80, fun=lambda x: -bowl(x))
        return state, strategy.done(state)

    states, done = jax.jit(jax.vmap(run))(jnp.array([-1.0, -1e-2, 1.0]))
    assert done.tolist() == [True, True, False] and (np.diff(states.evaluations) > 0).all()
    assert (states.best_f[:2] >= np.array([-1, -1e-2])).all()


@pytest.mark.slow
def test_variables_in_a_python_loop_compile_once():
    bounds = {"rate": cb.Real(1e-4, 1, log=True), "depth": cb.Integer(1, 8), "n": cb.Choice([3, 9])}
    strategy = cb.Strategy(bounds=bounds, method="pso", population=12, generations=30)

    def one_round(state, key):
        x, state = strategy.ask(state, key)
        assert list(x) == list(bounds)
        return strategy.tell(
            state, list(np.log(x["rate"] / 0.01) ** 2 + abs(x["depth"] - 3) + x["n"])
        )

    keys = list(jax.random.split(KEY, 31))
    state = one_round(strategy.init(KEY), keys[0])
    with compilations() as events:
        for key in keys[1:]:
            state = one_round(state, key)
    assert not events and strategy.done(state)
    assert (state.best_x["depth"], state.best_x["n"]) == (3, 3)
    assert state.best_x["rate"] == pytest.approx(0.01, rel=0.1)


def test_misuse_is_refused():
    strategy = cb.Strategy(*BOX, method="pso", population=4, constraint_count=2)
    assert repr(strategy) == "<Strategy pso, variables=3, population=4, generations=1000>"
    asked = strategy.ask(strategy.init(KEY), KEY)[1]
    with pytest.raises(ValueError, match="needs 4 values"):
        strategy.tell(asked, np.zeros(5))
    with pytest.raises(ValueError, match="2 entries a point, not 0"):
        strategy.tell(asked, np.zeros(4))
    told = strategy.tell(asked, np.zeros(4), np.zeros((4, 2)))
    with pytest.raises(ValueError, match="state that ask returned"):
        strategy.tell(told, np.zeros(4), np.zeros((4, 2)))
    for name in ("seed", "constraints", "args"):
        with pytest.raises(TypeError, match=f"no {name}"):
            cb.Strategy(*BOX, **{name: 1})


def test_the_estimate_of_a_batch_of_states_keeps_runs_and_leaves_apart():
    box = {"a": 0.0, "b": -5.0}, {"a": 5.0, "b": -1.0}
    optimizer = cb.pso(lambda x: x["a"] * x["b"], *box, population=4)
    states = jax.vmap(optimizer.init)(jax.random.split(jax.random.key(0), 3))
    np.testing.assert_equal(*jax.device_get((optimizer.estimate(states), states.best_x)))
