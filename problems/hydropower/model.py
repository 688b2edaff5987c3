"""The physics and the constraints (Eqs. 22-32), for `jax.numpy` or NumPy.

Arrays end in the axes (plant, period). Units: m, m3/s, hm3, MW and seconds.
"""

import collections
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from problems.hydropower.travel import Travel, arriving

PENALTY = 1e6  # M1 and M2, which the paper does not give
_SHORT_CURVE, _FEW_PLANTS = 32, 16


class Curves(NamedTuple):
    """A row of points for each plant. A short row is padded with points at its last height."""

    x: Any
    y: Any


class System(NamedTuple):
    """A cascade and its limits. A field with one number for each plant is a column vector."""

    storage: Curves
    tailwater: Curves
    drains_through: Any  # [i, j] is 1 if plant j's water passes plant i
    pool_below: Any  # [i, j] is 1 if plant j's pool may raise plant i's tailwater
    head_loss: Any
    power_coefficient: Any
    capacity: Any
    max_turbine_flow: Any
    min_outflow: Any
    max_outflow: Any
    min_power: Any
    firm_power: Any
    max_power: Any
    lowest: Any  # the level at each boundary of the periods; the first and last are the given ones
    highest: Any
    variable_row: Any  # each plant's row among the variables; -1 for run-of-river
    area: Curves | None = None  # km2 by level
    coefficient_by_head: Curves | None = None
    capacity_by_head: Curves | None = None
    final_worth: Any = None  # of each hm3 left at the end; None if the final levels are fixed


class Flows(NamedTuple):
    """Everything that changes with the period, which is the last axis. Unused fields are None."""

    local_inflow: Any
    seconds: Any
    evaporation: Any = None  # mm/s
    withdrawal: Any = None
    min_outflow: Any = None  # in place of the system's
    available_capacity: Any = None
    prices: Any = None  # only where the objective is revenue

    @property
    def travel(self) -> Travel | None:
        return None


# A type of its own, because a checkpoint knows a problem by the fields of its data.
DelayedFlows = collections.namedtuple("DelayedFlows", [*Flows._fields, "travel"])  # type: ignore[misc]


def delayed(flows: Flows, travel: Travel) -> Any:
    return DelayedFlows._make([*flows, travel])


class Operation(NamedTuple):
    end_storage: Any
    inflow: Any
    outflow: Any
    turbine: Any
    head: Any
    power: Any
    evaporation: Any = 0.0


def interpolate(xp: Any, curves: Curves, at: Any) -> Any:
    """Interpolate each plant's curve linearly. Beyond its ends, a curve is constant."""
    if xp is np:
        rows = zip(np.moveaxis(at, -2, 0), curves.x, curves.y, strict=True)
        return np.stack([np.interp(*row) for row in rows], axis=-2)
    if curves.x.shape[1] > _SHORT_CURVE:
        return jax.vmap(jnp.interp)(at, curves.x, curves.y)
    # A sum over the curve's bends vectorizes, where a search for the right segment does not. The
    # loop over plants keeps XLA from computing it again for each use.
    bends = jnp.diff(jnp.pad(jnp.diff(curves.y) / jnp.diff(curves.x), ((0, 0), (1, 1)))) / 2

    def one_plant(row: tuple[Any, ...]) -> Any:
        values, corners, bend, middle = row
        return sum((bend[k] * jnp.abs(values - corners[k]) for k in range(len(corners))), middle)

    return jax.lax.map(one_plant, (at, curves.x, bends, (curves.y[:, 0] + curves.y[:, -1]) / 2))


def combine(xp: Any, weights: Any, values: Any) -> Any:
    """A matrix over the plants, times values for each plant and period."""
    if xp is np:
        return weights @ values
    if len(values) > _FEW_PLANTS:
        return (weights[:, :, None] * values[None]).sum(axis=1)
    # XLA adds a few rows much faster than it reduces them.
    return sum(weights[:, row, None] * values[row] for row in range(len(values)))


def upstream_first(xp: Any, system: System) -> Any:
    """The plants' rows, each after all those above it."""
    return xp.argsort(system.drains_through.sum(axis=1))


def flows_into(xp: Any, system: System) -> Any:
    """A matrix whose entry [i, j] is 1 if plant j lies just above plant i."""
    above = system.drains_through - xp.eye(len(system.drains_through))
    return xp.where(above @ above > 0, 0, above)


def routed(xp: Any, system: System, flows: Flows, own: Any) -> Any:
    """The outflows, from what each plant adds to the river (Eqs. 27-28 and 31)."""
    if flows.travel is None:
        return combine(xp, system.drains_through, own)
    outflow, links = own, flows_into(xp, system)
    travel = Travel(*map(xp.asarray, flows.travel))
    for row in upstream_first(xp, system):
        arrived = arriving(travel, row, outflow[..., row, :])
        outflow = outflow + links[:, row, None] * arrived[..., None, :]
    return outflow


def evaporated(xp: Any, system: System, flows: Flows, pool: Any) -> Any:
    """The evaporation in m3/s from pools at these mean levels."""
    if system.area is None:
        return 0.0
    return 1e3 * flows.evaporation * interpolate(xp, system.area, pool)


def net_inflow(flows: Flows, evaporation: Any) -> Any:
    """The local inflow, less what leaves the pool other than by the river."""
    return flows.local_inflow - evaporation - (0 if flows.withdrawal is None else flows.withdrawal)


def least_outflow(system: System, flows: Flows) -> Any:
    return system.min_outflow if flows.min_outflow is None else flows.min_outflow


def level_below(xp: Any, system: System, pool: Any) -> Any:
    """The level of the pool that backs up to each plant; None without backwater."""
    return None if system.pool_below is None else combine(xp, system.pool_below, pool)


def heads(xp: Any, system: System, pool: Any, outflow: Any, below: Any) -> list[Any]:
    """The net head over the tailwater curve and, with backwater, over the pool below."""
    tailwaters = [interpolate(xp, system.tailwater, outflow)]
    if below is not None:
        has_pool_below = system.pool_below.sum(axis=1, keepdims=True) > 0
        tailwaters.append(xp.where(has_pool_below, below, tailwaters[0]))
    return [pool - tailwater - system.head_loss for tailwater in tailwaters]


def net_head(xp: Any, system: System, pool: Any, outflow: Any, below: Any) -> Any:
    return functools.reduce(xp.minimum, heads(xp, system, pool, outflow, below))


def rating(xp: Any, system: System, flows: Flows, head: Any) -> tuple[Any, Any]:
    """The MW that each m3/s gives at this head, and the capacity in MW."""
    coefficient, capacity = system.power_coefficient, system.capacity
    if system.coefficient_by_head is not None:
        coefficient = xp.maximum(interpolate(xp, system.coefficient_by_head, head), 1e-9)
    if system.capacity_by_head is not None:
        capacity = xp.minimum(capacity, interpolate(xp, system.capacity_by_head, head))
    if flows.available_capacity is not None:
        capacity = xp.minimum(capacity, flows.available_capacity)
    return coefficient * xp.maximum(head, 1e-9) / 1000, capacity


def operate(xp: Any, system: System, flows: Flows, levels: Any, storage: Any) -> Operation:
    """The flows and power of each period.

    `levels` and `storage` are pairs: the values at the start and at the end of each period.
    """
    drawn = (storage[0] - storage[1]) * (1e6 / flows.seconds[None, :])
    pool = (levels[0] + levels[1]) / 2
    evaporation = evaporated(xp, system, flows, pool)
    own = net_inflow(flows, evaporation) + drawn
    outflow = routed(xp, system, flows, own)
    head = net_head(xp, system, pool, outflow, level_below(xp, system, pool))
    per_flow, capacity = rating(xp, system, flows, head)
    most = xp.where(head > 0, xp.minimum(system.max_turbine_flow, capacity / per_flow), 0)
    turbine = xp.clip(outflow, 0, most)
    inflow = outflow - own + flows.local_inflow
    return Operation(storage[1], inflow, outflow, turbine, head, per_flow * turbine, evaporation)


def simulate(xp: Any, system: System, flows: Flows, levels: Any) -> Operation:
    """The operation that follows from the levels at all boundaries of the periods."""
    storage = interpolate(xp, system.storage, levels)
    pairs = ((series[..., :-1], series[..., 1:]) for series in (levels, storage))
    return operate(xp, system, flows, *pairs)


def margins(system: System, flows: Flows, operation: Operation) -> dict[str, Any]:
    """The margins of the constraints (Eqs. 24-26), negative where one is violated.

    The capacity needs no margin, because the turbines never exceed it.
    """
    total = operation.power.sum(axis=-2, keepdims=True)
    return {
        "minimum outflow": operation.outflow - least_outflow(system, flows),
        "maximum outflow": system.max_outflow - operation.outflow,
        "minimum power": operation.power - system.min_power,
        "firm power": total - system.firm_power,
        "maximum power": system.max_power - total,
    }


def gigawatt_hours(power: Any, flows: Flows) -> Any:
    return power * (flows.seconds[None, :] / 3.6e6)


def earnings(power: Any, flows: Flows) -> Any:
    """Each period's part of the objective: GWh, or with prices, thousands of their money."""
    energy = gigawatt_hours(power, flows)
    return energy if flows.prices is None else energy * flows.prices[None, :]


def worth_left(xp: Any, system: System, end_storage: Any) -> Any:
    """What the water above the lowest final levels adds to the objective."""
    if system.final_worth is None:
        return 0.0
    left = end_storage[..., -1:] - interpolate(xp, system.storage, system.lowest[:, -1:])
    return (system.final_worth * left).sum(axis=(-2, -1))


def chosen_boundaries(system: System) -> slice:
    """The boundaries of the periods at which the levels are variables."""
    return slice(1, system.lowest.shape[1] - (system.final_worth is None))


def levels_of(xp: Any, system: System, x: Any) -> Any:
    """All levels from the variables: the storage plants' chosen levels, plant by plant."""
    columns = chosen_boundaries(system)
    inner = system.lowest[:, columns]
    if x.size:
        chosen = x.reshape(-1, inner.shape[1])[system.variable_row]
        inner = xp.where(system.variable_row[:, None] >= 0, chosen, inner)
    return xp.concatenate([system.lowest[:, :1], inner, system.lowest[:, columns.stop :]], axis=1)


def _operation(x: Any, system: System, flows: Flows) -> Operation:
    return simulate(jnp, system, flows, levels_of(jnp, system, jnp.asarray(x, float)))


def worth(system: System, flows: Flows, operation: Operation) -> Any:
    """Eq. 22, in GWh; or with prices, the revenue in thousands."""
    earned = earnings(operation.power.sum(axis=0, keepdims=True), flows).sum()
    return earned + worth_left(jnp, system, operation.end_storage)


def missed(system: System, flows: Flows, operation: Operation) -> Any:
    """The total violation of the constraints in each period."""
    found = margins(system, flows, operation).values()
    return sum(jnp.maximum(-margin, 0).sum(axis=0) for margin in found)


def negative_energy(x: Any, system: System, flows: Flows) -> Any:
    return -worth(system, flows, _operation(x, system, flows))


def shortfalls(x: Any, system: System, flows: Flows) -> Any:
    return missed(system, flows, _operation(x, system, flows))


def penalized_energy(x: Any, system: System, flows: Flows) -> Any:
    """Eqs. 31-32, to minimize. The power limits that they leave out are treated like firm power."""
    operation = _operation(x, system, flows)
    broken = {name: jnp.maximum(-m, 0) for name, m in margins(system, flows, operation).items()}
    outside = broken["minimum outflow"] + broken["maximum outflow"]
    total = jnp.where(outside > 0, -PENALTY * outside, operation.power).sum(axis=0, keepdims=True)
    squares = jnp.maximum(system.firm_power - total, 0) ** 2 + broken["maximum power"] ** 2
    squares += (broken["minimum power"] ** 2).sum(axis=0, keepdims=True)
    left = worth_left(jnp, system, operation.end_storage)
    return -gigawatt_hours(total - PENALTY * squares, flows).sum() - left
