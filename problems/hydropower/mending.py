"""Mending one period: from the storage that is aimed at to a near one that keeps the limits.

The storage is known at one end of the period, and chosen at the other. Arrays have a row for each
plant. The model treats its periods independently, so its other axis holds alternatives here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from problems.hydropower import model

_SECANT_STEPS = 2
_SECANT_STEPS_WITH_UPPER_LIMITS = 6  # full turbines put kinks and flats on the way down to them
# In m3/s or MW. Ways to mend may differ by rounding alone, as when a release reaches the plant
# below only in a later period. Rounding must not choose among them.
_NOISE = 1e-7
_OVERSHOOT = 2e-3  # of a shortfall, so that the secant's error leaves the limit kept
_ROUNDING = 16  # the room left at a limit, in units of the last place
_EVAPORATION_PASSES = 3


class River(NamedTuple):
    """What mending needs of a cascade, besides its `System`."""

    level_of_storage: model.Curves
    upstream_first: Any  # the plants' rows
    at_head: Any  # whether no pool lies above a plant
    widest_turbines: Any  # the most turbine flow of a plant and those below it
    upper_limits: Any  # of `_outputs`; None if there are none


def river_of(system: model.System, level_of_storage: model.Curves) -> River:
    pools_above = (system.drains_through - np.eye(len(system.capacity))) @ (
        system.variable_row >= 0
    )
    unlimited = np.full_like(system.capacity, np.inf)
    upper = np.vstack([system.max_outflow, unlimited, system.max_power])
    return River(
        level_of_storage,
        model.upstream_first(np, system),
        pools_above[:, None] == 0,
        (system.drains_through * system.max_turbine_flow).max(axis=0)[:, None],
        upper if np.isfinite(upper).any() else None,
    )


class Period(NamedTuple):
    """One period. `least` and `most` limit the storage that is chosen, in hm3."""

    system: model.System
    flows: model.Flows
    river: River
    direction: Any  # 1 if the storage is known at the start, and -1 if at the end
    known: Any
    known_level: Any
    least: Any
    most: Any

    def level(self, storage: Any) -> Any:
        return model.interpolate(jnp, self.river.level_of_storage, storage)

    def operate(self, chosen: Any) -> model.Operation:
        # Flows and power follow from the mean level and the storage given up, in either direction.
        storage = self.direction * self.known, self.direction * chosen
        levels = self.known_level, self.level(chosen)
        return model.operate(jnp, self.system, self.flows, levels, storage)


def mended(period: Period, aim: Any, furthest: Any, spill: Any) -> Any:
    """The storage near `aim` that keeps the period's limits, or comes closest to them.

    Args:
        period: What is known.
        aim: The storage that is wanted.
        furthest: How far a pool may go to give more water for the other plants' limits.
        spill: The share that is kept of any spill which the pool could avoid.
    """
    system, upper = period.system, period.river.upper_limits
    options = _options(period, aim, furthest, spill)
    room = 1 + _ROUNDING * jnp.finfo(aim.dtype).eps
    need = model.least_outflow(system, period.flows)
    lower = jnp.vstack([need, room * system.min_power, room * system.firm_power])

    outputs = _outputs(period.operate(options))
    sign: Any
    if upper is None:
        sign, limits, steps = np.int8(1), lower, _SECANT_STEPS
    else:  # a lack of water is mended first, and an excess only if there is none
        short = (outputs[:, :1] < lower - _NOISE).any()
        sign, limits = jnp.where(short, 1, -1), jnp.where(short, lower, upper / room)
        steps = _SECANT_STEPS_WITH_UPPER_LIMITS

    # Take the first option that misses least. Then go back towards the one before, as far as the
    # limits allow.
    found = sign * (outputs - limits)
    missed = model.combine(jnp, np.ones((1, len(found))), jnp.maximum(-found, 0))[0]
    best = jnp.argmax(missed <= missed.min() + _NOISE)
    best = jnp.where((sign < 0) & (best > 0), options.shape[1] - 1, best)
    before = jnp.where(sign < 0, 0, jnp.maximum(best - 1, 0))
    near, far = (_picked(options, at) for at in (before, best))

    def margins(share: Any) -> Any:
        return sign * (_outputs(period.operate(near + share * (far - near))) - limits)

    share = _least_share(margins, _picked(found, before), _picked(found, best), steps)
    return near + share * (far - near)


def _outputs(operation: model.Operation) -> Any:
    """All that has a limit: each outflow, each plant's power and their total."""
    return jnp.vstack([operation.outflow, operation.power, operation.power.sum(axis=0)])


def _picked(columns: Any, at: Any) -> Any:
    return jnp.where(np.arange(columns.shape[1]) == at, columns, 0).sum(axis=1, keepdims=True)


def _options(period: Period, aim: Any, furthest: Any, spill: Any) -> Any:
    """Storages to try in turn, as columns. In each, every pool keeps its own limits on outflow."""
    system, river, forward = period.system, period.river, period.direction > 0
    pool = (period.known_level + period.level(aim)) / 2
    below = model.level_below(jnp, system, pool)
    head = model.net_head(jnp, system, pool, system.max_turbine_flow, below)
    per_flow, capacity = model.rating(jnp, system, period.flows, head)
    useful = jnp.minimum(system.max_turbine_flow, capacity / per_flow)
    useful = jnp.where(useful > 0, useful, river.widest_turbines)  # a dam with no power

    furthest = jnp.where(forward, jnp.minimum(furthest, aim), jnp.maximum(furthest, aim))
    # Water drawn at the head of a river passes the most plants, and costs the least head. So those
    # pools are drawn first, and going backward they are raised last.
    first = jnp.where(river.at_head == forward, furthest, aim)
    options = [
        (aim, useful, spill),
        (first, useful, 0),
        (furthest, useful, 0),
        (furthest, river.widest_turbines, 0),  # spill, to fill the turbines below
    ]
    if river.upper_limits is not None:  # the last option releases as little as it can
        options.append((jnp.where(forward, period.most, period.least), useful, 0))
    storage, useful, spill = (
        jnp.hstack(jnp.broadcast_arrays(aim, *part)[1:]) for part in zip(*options, strict=True)
    )
    storage = _within_outflows(period, storage, useful, spill)
    if system.area is not None:  # the evaporation changes with the levels
        for _ in range(_EVAPORATION_PASSES - 1):
            storage = _within_outflows(period, storage, useful, jnp.ones_like(spill))
    return storage


def _within_outflows(period: Period, aim: Any, useful: Any, spill: Any) -> Any:
    """The storage nearest to `aim` at which each pool keeps its own outflow within its limits.

    Of an outflow beyond `useful` that the pool could avoid, the share `spill` remains.
    """
    system, per_hm3 = period.system, 1e6 / period.flows.seconds
    room = _ROUNDING * jnp.finfo(aim.dtype).eps * period.most.sum() * per_hm3
    need, greatest = model.least_outflow(system, period.flows) + room, system.max_outflow - room
    # In m3/s from here on: what each pool gives up beyond its aim, and the outflows.
    rate, outflow = period.direction * per_hm3, period.operate(aim).outflow
    ends = (aim - period.most) * rate, (aim - period.least) * rate
    low, high = jnp.minimum(*ends), jnp.maximum(*ends)

    def own_pool(drawn: Any, row: Any) -> tuple[Any, None]:
        flow = outflow[row] + model.combine(jnp, system.drains_through[row][None], drawn)[0]
        given = (1 - spill[row]) * jnp.clip(useful[row] - flow, low[row], 0)
        given = jnp.maximum(jnp.minimum(given, greatest[row] - flow), need[row] - flow)
        given = jnp.clip(given, low[row], high[row])
        return jnp.where(np.arange(len(drawn))[:, None] == row, given, drawn), None

    return aim - lax.scan(own_pool, jnp.zeros_like(aim), period.river.upstream_first)[0] / rate


def _least_share(margins: Callable[[Any], Any], at_zero: Any, at_one: Any, steps: int) -> Any:
    """Roughly the least share in [0, 1] at which no margin is negative, by the secant method."""
    mendable = (at_zero < -_NOISE) & (at_one > at_zero + _NOISE)
    goal = -_OVERSHOOT * at_zero

    def root(before: Any, at_before: Any, share: Any, found: Any) -> Any:
        rise = jnp.where(mendable, found, 0) - jnp.where(mendable, at_before, 0)
        run = share - before
        rises = (rise * run > 0) & (jnp.abs(rise) > _NOISE)
        step = jnp.where(rises, goal - found, 0) * run / jnp.where(rises, rise, 1)
        step = jnp.where(~rises & (found < 0), (1 - share) / 2, step)  # cross a flat
        return jnp.clip(jnp.where(mendable, share + step, 0).max(), 0, 1)

    def improved(_: Any, state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        before, at_before, share = state
        found = margins(share)
        return share, found, root(before, at_before, share, found)

    zero = jnp.zeros((), at_zero.dtype)
    start = zero, at_zero, root(zero, at_zero, zero + 1, at_one)
    return lax.fori_loop(0, steps, improved, start)[2]
