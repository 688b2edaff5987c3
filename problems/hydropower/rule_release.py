"""One period under an operating rule: from the present storage and inflow to the next storage.

The model treats its periods independently, so here that axis holds candidates instead. Arrays are
(plant, candidate), and one call to the model serves a whole swarm. Storage is in hm3.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from problems.hydropower import model

_SECANT_STEPS = 4
_POWER_ROOM = 2e-4  # aim this share inside a power limit, so that the limit is really kept
_FLOW_ROOM = 1e-4  # the same for an outflow, in m3/s


class River(NamedTuple):
    """What is the same in every period, and known when compiling."""

    level_of_storage: model.Curves
    upstream_first: np.ndarray  # the plants' rows
    # Routing passes. One is exact, unless the levels change the water balance or the flow needed.
    passes: int
    limits_outflow: bool
    limits_power: bool


class Period(NamedTuple):
    """All that a rule may know of a period. `least` and `most` limit the storage at its end."""

    system: model.System
    flows: model.Flows
    least: Any
    most: Any


class _Pools(NamedTuple):
    level: Any
    storage: Any


def release(
    river: River, period: Period, storage: Any, target: Any, lower: Any, cutback: Any
) -> tuple[Any, model.Operation]:
    """The storage at the period's end, and the operation that leads there.

    The pools move towards `target`. If that gives less than the firm power they are drawn further,
    but not below `lower`. If that is not enough either, they give `cutback` times the firm power.
    """
    system, start = period.system, _pools(river, storage)
    aims = [target, lower, period.least] + [period.most] * river.limits_power
    aims = [jnp.broadcast_to(aim, storage.shape) for aim in aims]
    starts = _Pools(*(jnp.tile(part, len(aims)) for part in start))
    ends = _towards(river, period, starts, jnp.concatenate(aims, axis=1))
    powers = jnp.split(_operate(river, period, starts, ends).power.sum(axis=0), len(aims))
    ends = jnp.split(ends, len(aims), axis=1)

    affordable = jnp.maximum(powers[0], powers[1]) >= system.firm_power
    far, far_power = (jnp.where(affordable, some[1], some[2]) for some in (ends, powers))
    goal, sign = jnp.where(affordable, 1, cutback) * system.firm_power, jnp.ones_like(far_power)
    if river.limits_power:
        over = powers[0] > system.max_power
        far, far_power = jnp.where(over, ends[3], far), jnp.where(over, powers[3], far_power)
        goal, sign = jnp.where(over, system.max_power, goal), jnp.where(over, -1, sign)

    # Both ends keep the limits on levels and outflows, and so does the line between them.
    def surplus(share: Any) -> Any:
        end = ends[0] + share * (far - ends[0])
        return sign * (_operate(river, period, start, end).power.sum(axis=0) - goal)

    at_ends = sign * (powers[0] - goal), sign * (far_power - goal)
    end = ends[0] + _least_share(surplus, *at_ends, _POWER_ROOM * goal) * (far - ends[0])
    if river.passes > 1:  # evaporation and the heads bend that line a little
        end = _towards(river, period, start, end, may_spill=True)
    return end, _operate(river, period, start, end)


def _least_share(surplus: Any, at_zero: Any, at_one: Any, room: Any) -> Any:
    """Roughly the least share in [0, 1] that has a surplus. If none has, the better end."""

    def step(_: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        short, enough, before, at_before, last, at_last = state
        rise = at_last - at_before
        share = last + (room - at_last) * (last - before) / jnp.where(rise == 0, 1, rise)
        share = jnp.where((short <= share) & (share <= enough), share, (short + enough) / 2)
        found = surplus(share)
        short = jnp.where(found < 0, share, short)
        enough = jnp.where(found >= 0, share, enough)
        return short, enough, last, at_last, share, found

    zero, one = jnp.zeros_like(at_zero), jnp.ones_like(at_zero)
    enough = lax.fori_loop(0, _SECANT_STEPS, step, (zero, one, one, at_one, zero, at_zero))[1]
    return jnp.where((at_zero >= 0) | (at_one <= at_zero), 0, jnp.where(at_one < 0, 1, enough))


def _pools(river: River, storage: Any) -> _Pools:
    return _Pools(model.interpolate(jnp, river.level_of_storage, storage), storage)


def _operate(river: River, period: Period, start: _Pools, end: Any) -> model.Operation:
    levels, storage = zip(start, _pools(river, end), strict=True)
    return model.operate(jnp, period.system, period.flows, levels, storage)


def _towards(river: River, period: Period, start: _Pools, aim: Any, may_spill: bool = False) -> Any:
    """The storage nearest to `aim` that the limits allow.

    Unless `may_spill` is set, the turbines' capacity counts as a limit.
    """
    system, aim = period.system, jnp.clip(aim, period.least, period.most)
    per_hm3 = 1e6 / period.flows.seconds[0]
    rounding = 4 * jnp.finfo(aim.dtype).eps * period.most.sum() * per_hm3
    room = jnp.maximum(_FLOW_ROOM, rounding)
    at_aim = _operate(river, period, start, aim)
    useful = jnp.where(at_aim.outflow > at_aim.turbine, at_aim.turbine, system.max_turbine_flow)

    def route(end: Any, near: model.Operation) -> Any:
        """Route the water once, taking the outflows as linear in the storage near `end`."""
        flow_per_mw = near.turbine / jnp.maximum(near.power, 1e-9)
        least = model.least_outflow(system, period.flows)
        need = jnp.maximum(least, system.min_power * flow_per_mw) + room
        # In m3/s from here on: the storage given up beyond the aim, and the outflows.
        outflow = near.outflow + _passed_on(system, (end - aim) * per_hm3)
        span = (aim - period.most) * per_hm3, (aim - period.least) * per_hm3
        limits = need, jnp.inf if may_spill else useful, system.max_outflow - room
        return aim - _drawn(river, system, outflow, span, *limits) / per_hm3

    def again(_: Any, end: Any) -> Any:
        return route(end, _operate(river, period, start, end))

    end = route(aim, at_aim)
    return lax.fori_loop(1, river.passes, again, end) if river.passes > 1 else end


def _passed_on(system: model.System, drawn: Any) -> Any:
    return sum(system.drains_through[:, [row]] * drawn[row] for row in range(len(drawn)))


def _drawn(
    river: River, system: model.System, outflow: Any, span: Any, need: Any, useful: Any, most: Any
) -> Any:
    """What each pool gives up, within `span`, to bring `outflow` within its limits."""
    drains, plants = jnp.asarray(system.drains_through, outflow.dtype), len(outflow)
    need, useful, most = (jnp.broadcast_to(limit, outflow.shape) for limit in (need, useful, most))

    def own_pool(state: tuple[Any, Any], row: Any) -> tuple[tuple[Any, Any], None]:
        drawn, flow = state
        wanted = jnp.maximum(jnp.minimum(flow[row], jnp.minimum(useful[row], most[row])), need[row])
        given = jnp.clip(wanted - flow[row], span[0][row], span[1][row])
        return (drawn.at[row].set(given), flow + drains[:, row, None] * given), None

    def pools_above(direction: int) -> Any:
        """Let the pools above a plant help with its limit, in proportion to their room."""

        def helped(state: tuple[Any, Any], row: Any) -> tuple[tuple[Any, Any], None]:
            drawn, flow = state
            if direction > 0:
                missing, spare = need[row] - flow[row], span[1] - drawn
            else:
                missing, spare = flow[row] - most[row], jnp.minimum(drawn - span[0], flow - need)
            spare = drains[row, :, None] * jnp.maximum(spare, 0)
            share = jnp.clip(
                missing / jnp.maximum(sum(spare[k] for k in range(plants)), 1e-9), 0, 1
            )
            given = direction * share * spare
            return (drawn + given, flow + _passed_on(system, given)), None

        return helped

    state = jnp.zeros_like(outflow), outflow
    # The minimum outflows come last, and so win over the maximum ones.
    for sweep in [own_pool, *[pools_above(-1)] * river.limits_outflow, pools_above(1)]:
        state, _ = lax.scan(sweep, state, river.upstream_first)
    return state[0]
