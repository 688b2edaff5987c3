"""The model's slopes at a schedule. Three directional derivatives give them all, at any size."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.compiler.placement import host_device
from problems.hydropower import Case, model


class Slopes(NamedTuple):
    """Arrays end in the axes (plant, period).

    Attributes:
        ceilings: The terms whose minimum is a plant's power. The first is the capacity. Then each
            of `model.heads` has two: the power at full turbine flow, and at the outflow.
        by_pool: Their slopes with respect to the plant's mean level.
        by_outflow: Their slopes with respect to its outflow.
        by_pool_below: Their slopes with respect to the mean level of the pool below.
        evaporation: The slope of the evaporation with respect to the mean level.
    """

    ceilings: np.ndarray
    by_pool: np.ndarray
    by_outflow: np.ndarray
    by_pool_below: np.ndarray
    evaporation: np.ndarray


def slopes_at(case: Case, levels: np.ndarray, outflow: np.ndarray) -> Slopes:
    pool = (levels[:, :-1] + levels[:, 1:]) / 2
    with jax.enable_x64(True), jax.default_device(host_device()):
        values, slopes = map(np.asarray, _differentiate(case.system, case.flows, pool, outflow))
    return Slopes(values[1:], slopes[0, 1:], slopes[1, 1:], slopes[2, 1:], slopes[0, 0])


# Optimising this code would take XLA longer than all the calls to it take.
@functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def _differentiate(system: model.System, flows: model.Flows, pool: Any, outflow: Any) -> Any:
    below = model.level_below(jnp, system, pool)

    # Each entry depends on its own plant and period alone, so one shift of all gives all slopes.
    def shifted(shift: Any) -> Any:
        level, flow = pool + shift[0], outflow + shift[1]
        place = jnp, system, level, flow, None if below is None else below + shift[2]
        _, capacity = model.rating(jnp, system, flows, model.net_head(*place))
        terms = [model.evaporated(jnp, system, flows, level), capacity]
        for head in model.heads(*place):
            per_flow, _ = model.rating(jnp, system, flows, head)
            terms += [per_flow * system.max_turbine_flow, per_flow * flow]
        return jnp.stack(jnp.broadcast_arrays(*terms))

    def along(direction: Any) -> Any:
        return jax.jvp(shifted, (jnp.zeros(3),), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(3))
