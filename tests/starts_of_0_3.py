"""The calls with which release 0.3 wrote the files in saved/0.3-starts. It searched other leaves.

Those on the host were stopped part of the way. expected.json has what that release ended with.
"""

import enum

import jax.numpy as jnp
import numpy as np
from support import flax_nnx

import cblso_jax as cb

Part = enum.Enum("Part", {name: name for name in ("bolt", "nut", "rivet", "screw")}, type=str)
PARTS = {"part": cb.Choice(list(Part)), "x": (-1, 1)}
SMALL = {"method": "pso", "population": 6, "generations": 20}
INPUTS = np.linspace(-1, 2, 8, dtype=np.float32).reshape(4, 2)


def batch_norm():
    nnx = flax_nnx()
    return nnx.BatchNorm(2, use_running_average=True, rngs=nnx.Rngs(0))


def misfit(model):
    return jnp.mean((model(INPUTS) - 2 * INPUTS - 1) ** 2)


def bowl(p):
    return ((p["w"] - 1.3) ** 2).sum() + p["n"]


def parts(p):
    return (p["part"] != "nut") + p["x"] ** 2


def call(name):
    if name == "model":
        return SMALL | {"fun": misfit, "x0": batch_norm(), "sigma0": 0.5}
    if name == "choice":
        start = {"x0": {"part": Part.bolt, "x": 0.5}, "sigma0": {"part": 0, "x": 0.3}}
        return SMALL | start | {"fun": parts, "bounds": PARTS, "host": True}
    start = {"x0": {"w": np.zeros(2, np.float32), "n": np.int32(1)}, "sigma0": 0.5}
    return SMALL | start | {"fun": bowl, "lower": -5, "upper": 5, "host": True}


def tell(search):
    models = search.ask()
    search.tell(((models.scale[...] - 2) ** 2 + models.mean[...] ** 2).sum(axis=1))
