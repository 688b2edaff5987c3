import math
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, bowl

import cblso_jax as cb
from cblso_jax.methods.lion import maps

BOX = np.full(10, -5.0), 5.0  # ten variables are padded
SEARCH = {"runs": 2, "generations": 60, "population": 12}
# As the papers print them, on their own intervals.
PLAIN = {
    "logistic": (0, 1, lambda x: 4 * x * (1 - x)),
    "tent": (0, 1, lambda x: x / 0.7 if x < 0.7 else 10 / 3 * (1 - x)),
    "sine": (0, 1, lambda x: math.sin(math.pi * x)),
    "circle": (0, 1, lambda x: (x + 0.2 - 0.5 / math.tau * math.sin(math.tau * x)) % 1),
    "gauss": (0, 1, lambda x: math.modf(1 / x)[0]),
    "chebyshev": (-1, 1, lambda x: math.cos(4 * math.acos(x))),
    "iterative": (-1, 1, lambda x: math.sin(0.7 * math.pi / x)),
    "piecewise": (0, 1, lambda x: np.interp(x, [0, 0.4, 0.4, 0.5, 0.6, 0.6, 1], [0, 1] * 3 + [0])),
    "bernoulli": (0, 1, lambda x: x / 0.6 if x <= 0.6 else (x - 0.6) / 0.4),
    "singer": (0, 1, lambda x: 1.07 * np.polyval([-13.302875, 28.75, -23.31, 7.86, 0], x)),
    "sinusoidal": (0.45, 0.92, lambda x: 2.3 * x * x * math.sin(math.pi * x)),
}


def test_the_maps_are_the_usual_ones(x64):
    assert PLAIN.keys() == maps.MAPS.keys()
    shares = np.random.default_rng(0).uniform(0.01, 0.99, 50)
    for name, (low, high, plain) in PLAIN.items():
        expected = [plain(x) for x in low + shares * (high - low)]
        found = low + (maps.MAPS[name](2 * shares - 1) + 1) / 2 * (high - low)
        np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    "step", [maps.MAPS["logistic"], maps.MAPS["gauss"], lambda z: 1 - 2 * abs(z)]
)
def test_no_orbit_sticks(step):
    """In float32 the last of these maps falls to -1 within 25 steps."""
    fresh = np.random.default_rng(0).uniform(-1, 1, (300, 5)).astype("f4")
    orbit = np.asarray(maps.iterated(step, jnp.array([-1, 0, 0.5, 1, 0.3]), fresh))
    assert (abs(orbit) <= 1).all() and (orbit[1:] != orbit[:-1]).all()
    assert (orbit[-100:].std(axis=0) > 0.3).all()
    assert np.isclose(orbit[1:], step(jnp.asarray(orbit[:-1])), atol=1e-5).mean() > 0.5


@pytest.mark.slow
def test_parts_that_change_nothing_give_the_published_bits():
    def same(hunt, turn):
        return hunt.published

    parts = {"king_move": same, "lioness_move": same, "cub_move": same}
    parts |= {"chaotic_map": "cubic", "init": "uniform"}
    published = cb.minimize(bowl, *BOX, stagnation_tolerance=1.0, **SEARCH)
    variant = cb.minimize(bowl, *BOX, stagnation_tolerance=1.0, **SEARCH, **parts)
    np.testing.assert_array_equal(variant.history, published.history)
    other = cb.minimize(bowl, *BOX, stagnation_tolerance=1.0, **SEARCH, chaotic_map="tent")
    assert (other.best_f != published.best_f).all()


def test_each_part_moves_its_own_lions_and_its_edits_count():
    place = [1.0]

    def king(hunt, turn):
        assert hunt.mates.shape == hunt.memory.x.shape == hunt.arena.shape == (10, 10)
        return jnp.full(hunt.arena.shape, place[0]) + 0 * hunt.step * turn.best.x

    def to_parents(points, parents, arena, draws):
        return jnp.where(points > arena.upper, parents, points)

    parts = {"king_move": king, "cub_move": lambda hunt, turn: hunt.memory.x + 20}
    for place[0] in 1.0, 2.0:
        strategy = cb.Strategy(*BOX, population=10, boundary_rule=to_parents, **parts)
        first, state = strategy.ask(strategy.init(jax.random.key(0)), jax.random.key(0))
        points = strategy.ask(strategy.tell(state, np.arange(10.0)), jax.random.key(1))[0]
        assert (points[0] == place[0]).all() and (points[1] != first[1]).any()
        np.testing.assert_array_equal(points[2:], first[2:])


@pytest.mark.slow
def test_a_boundary_rule_does_not_trap_a_search_around_a_start():
    def clip(points, parents, arena, draws):
        return jnp.clip(points, arena.lower, arena.upper)

    start = {"x0": np.ones(2), "sigma0": 1.0, "boundary_rule": clip, "generations": 200}
    assert cb.minimize(lambda x: bowl(x - 20), **start).fun < 1


def branches(hunt, turn):
    return hunt.published if turn.progress < 0.5 else hunt.mates


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"chaotic_map": "logistics"}, "Did you mean 'logistic'"),
        ({"chaotic_map": lambda x: 4 * x * (1 - x)}, r"keep to \[-1, 1\]"),
        ({"chaotic_map": lambda z: z if z < 0 else -z}, "jnp.where"),
        ({"cub_move": "levy"}, "must be a function"),
        ({"cub_move": lambda hunt, turn: turn.best.x}, "a point for every lion"),
        ({"cub_move": branches}, r"in branches at line \d+:\n.* if turn.progress.*\n.*jnp.where"),
        ({"cub_move": lambda hunt, turn: hunt.mates if hunt.step > 0 else 0}, "jnp.where"),
        ({"cub_move": lambda hunt, turn: math.exp(turn.progress)}, "jnp.exp"),
        ({"cub_move": lambda hunt, turn: math.exp(hunt.mates)}, "jnp.exp"),
        ({"cub_move": lambda hunt, turn: np.sin(hunt.mates)}, "jnp.sin"),
        ({"cub_move": lambda hunt, turn: range(turn.generation)}, "fori_loop"),
        ({"cub_move": lambda hunt, turn: hunt.mates[hunt.mates > 0]}, "traced mask"),
    ],
)
def test_a_mistake_gets_a_short_error(part, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        cb.minimize(bowl, *BOX, **part)
    assert len(str(caught.value)) < 400


def test_a_move_that_makes_nan_gets_a_warning():
    def levy(hunt, turn):
        return hunt.mates + turn.draws.normal(hunt.arena.shape) ** (1 / 1.5)

    with pytest.warns(UserWarning, match="proposes NaN"):
        cb.cblso(bowl, *BOX, cub_move=levy)


def test_a_checkpoint_of_0_2_was_not_made_with_another_map(tmp_path):
    shutil.copy(ROOT / "tests/saved/checkpoint-2-cblso.npz", tmp_path / "c")
    with pytest.raises(ValueError, match="chaotic_map"):
        cb.minimize(bowl, *BOX, chaotic_map="tent", checkpoint=tmp_path / "c")
