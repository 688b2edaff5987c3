"""A saved model comes back whole, even into a new one."""

import jax
import jax.numpy as jnp
import pytest
from support import flax_nnx

import cblso_jax as cb

nnx = flax_nnx()


class Model(nnx.Module):
    def __init__(self, level, seed):
        self.weight, self.level = nnx.Param(jnp.ones(())), nnx.BatchStat(jnp.bfloat16(level))
        self.rngs = nnx.Rngs(seed)


def loss(model):
    return (
        model.weight[...] - model.level[...] - jax.random.normal(model.rngs.default.key[...])
    ) ** 2


@pytest.mark.slow
def test_fixed_numbers_come_from_the_file_and_not_from_like(tmp_path):
    start, path = (
        {"x0": Model(5, 1), "sigma0": 3.0, "population": 12, "generations": 9},
        tmp_path / "a",
    )
    cb.minimize(loss, method="pso", **start).save(path)
    result = cb.load(path, like=Model(0, 2))
    assert loss(result.x) == pytest.approx(result.fun, abs=1e-4)
    cb.pareto(lambda a: (loss(a), a.weight[...]), **start).save(path)
    x, f = cb.load(path, like=Model(0, 2)).compromise()
    assert loss(x) == pytest.approx(f[0], abs=1e-4)
    cb.AskTell(**start).save(path)
    assert (cb.load(path, like=Model(0, 2)).ask().level[...] == 5).all()
