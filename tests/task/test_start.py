"""Which leaves of `x0` are searched."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import flax_nnx

import cblso_jax as cb
from cblso_jax.task.bounds import make_space

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAINS = {"gains": np.array([1, 0, 0]), "lag": 0.5}


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Design:
    teeth: int
    width: float


class Lookup(eqx.Module):
    rows: jax.Array
    weights: jax.Array


LOOKUP = Lookup(jnp.arange(3), jnp.ones(2))


def variables(x0, lower=None, upper=None, sigma0=1.0, **more):
    return make_space(lower, upper, x0, sigma0=sigma0, **more).dim


@pytest.mark.parametrize(
    ("x0", "arguments", "count"),
    [
        (GAINS, {"lower": -5, "upper": 5}, 4),
        (GAINS, {"lower": {"gains": [0, 0, 0], "lag": None}}, 4),
        (GAINS, {"integrality": {"gains": True, "lag": False}}, 4),
        (GAINS, {"sigma0": {"gains": 0, "lag": 1}}, 1),
        (GAINS | {"name": "pump"}, {"lower": -5, "upper": 5, "sigma0": None}, 4),
        ({"w": [1, 2.5], "f": np.tanh}, {}, 2),
        ([np.int64(1), 0.5], {}, 2),
        ({"on": np.array([True, False]), "x": 0.5}, {"integrality": {"on": True, "x": False}}, 3),
        ({"key": jax.random.PRNGKey(0), "on": True, "x": 0.5}, {"lower": -5, "upper": 5}, 1),
        (Design(12, 0.5), {"lower": Design(8, 0.0), "upper": Design(20, 1.0)}, 2),
        (LOOKUP, {"lower": -5, "upper": 5}, 2),
        (LOOKUP, {"integrality": Lookup(True, False)}, 5),
    ],
)
def test_whole_numbers_are_searched_where_the_call_says_so(x0, arguments, count):
    assert variables(x0, **arguments) == count


@pytest.mark.parametrize(
    ("x0", "arguments", "name"),
    [
        (GAINS, {}, "gains"),
        (GAINS, {"lower": {"gains": None, "lag": 0}}, "gains"),
        ({"x": 0.5, "log": {"step": np.int32(900)}}, {"lower": -1, "upper": 1}, "log.step"),
        (Design(12, 0.5), {}, "teeth"),
    ],
)
def test_whole_numbers_that_are_held_are_named(x0, arguments, name):
    with pytest.warns(UserWarning, match=f"whole numbers in {name}, which"):
        assert variables(x0, **arguments) == 1


def test_the_state_of_an_equinox_model_is_held():
    def norm():
        return eqx.nn.BatchNorm(3, "batch", mode="batch")

    assert variables(norm()) == variables(eqx.nn.make_with_state(norm)()) == 6


@pytest.mark.slow
def test_only_the_parameters_of_a_flax_model_are_searched(tmp_path):
    nnx = flax_nnx()

    class Net(nnx.Module):
        def __init__(self):
            self.norm = nnx.BatchNorm(2, use_running_average=True, rngs=nnx.Rngs(0))
            self.shift, self.table = nnx.Variable(jnp.ones(2)), jnp.ones(2)

        def __call__(self):
            return ((self.norm(self.table) + self.shift[...] - 4) ** 2).sum()

    net, key = Net(), jax.random.key(0)
    assert variables(net) == variables(net, -5, 5, None) == variables(nnx.state(net)) == 4
    with pytest.warns(UserWarning, match="no parameter"):
        assert variables(nnx.state(net, nnx.BatchStat), 0, 2) == 4

    options = {"x0": net, "sigma0": 0.5, "method": "pso", "population": 12, "generations": 60}
    cb.minimize(Net.__call__, **options).save(tmp_path / "result")
    optimizer = cb.pso(Net.__call__, x0=net, sigma0=0.5)
    solved = jax.jit(lambda x0: cb.solve(Net.__call__, key=key, **options | {"x0": x0}).best_x)
    fronts = cb.pareto(lambda m: (m(), m.norm.bias[0]), x0=net, sigma0=0.5, generations=20)
    fronts.save(tmp_path / "fronts")
    for found in (
        cb.load(tmp_path / "result", like=net).x,
        cb.load(tmp_path / "fronts", like=net).compromise([1, 1e-3])[0],
        optimizer.step(optimizer.init(key), key)[0].best_x,
        solved(net),
    ):
        assert found() < net() and found.norm.var[...].tolist() == found.table.tolist() == [1, 1]
