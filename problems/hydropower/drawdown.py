"""A case in the unit box, whose points are mended to keep the limits.

Each variable says how far a pool is drawn down at the start of a period. A sweep back through the
periods holds back the water that later ones need, and makes room for floods. A sweep forward then
releases what each period needs. Storage is in hm3.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from problems.hydropower import mending, model
from problems.hydropower.schedule import TOLERANCE
from problems.hydropower.travel import Travel

# What a variable means. A good schedule is mostly full, or empty, or just short of spilling. Each
# of those has a stretch of its own, because a swarm cannot hit a single value in every coordinate.
_FULL, _EMPTY = 0.3, 0.8  # between them, the aim falls from the most storage to the least
_ROOM_FOR_FLOODS = 0.1  # below it, a pool makes ever less room for water that it would spill
_NO_SPILL = 0.15  # from here on, it spills only when it is full


class Periods(NamedTuple):
    """What the sweeps need of the periods. The storages are for each of their boundaries.

    Attributes:
        flows: The inflows, and all else that changes with the period.
        least: The storage at the lowest level.
        most: The storage at the highest level.
        floor: The lowest path that keeps the minimum outflows and reaches the final levels.
        ceiling: The highest path that keeps them from the initial levels on.
        passes_at_once: With travel times, the share of each plant's water that passes each other
            plant within the period.
        least_outflow: With travel times, each plant's minimum outflow or what it must send ahead.
    """

    flows: model.Flows
    least: Any
    most: Any
    floor: Any
    ceiling: Any
    passes_at_once: Any
    least_outflow: Any


def size(system: model.System) -> int:
    """The number of variables. The first levels are given, so theirs only allow spill."""
    boundaries = model.chosen_boundaries(system).stop
    return int((system.variable_row >= 0).sum()) * boundaries if boundaries > 1 else 0


def periods_of(system: model.System, flows: model.Flows) -> Periods:
    least, most = model.interpolate(np, system.storage, np.stack([system.lowest, system.highest]))
    floor, ceiling = (_sparing_path(system, flows, least, most, back) for back in (True, False))
    at_once = need = None
    if flows.travel is not None:
        source, share = flows.travel
        prompt = (share * (source == np.arange(len(flows.seconds)))).sum(axis=0)
        links = model.flows_into(np, system) * prompt.T[:, None, :]
        at_once = np.moveaxis(np.linalg.inv(np.eye(len(least)) - links), 0, -1)
        need = _sent_ahead(system, flows, flows.travel, prompt)
    return Periods(flows, least, most, floor, ceiling, at_once, need)


def _sent_ahead(
    system: model.System, flows: model.Flows, travel: Travel, prompt: np.ndarray
) -> np.ndarray:
    """The minimum outflows, raised for a run-of-river plant that a release reaches too late."""
    need = model.least_outflow(system, flows) * np.ones_like(prompt)
    own = model.net_inflow(flows, 0.0)
    for below in model.upstream_first(np, system)[::-1]:
        feeders = np.flatnonzero(model.flows_into(np, system)[below])
        if system.variable_row[below] < 0 and len(feeders) == 1:
            row = feeders[0]
            late = (travel.share[:, row] > 0) & (prompt[row, 1:].min(initial=1) < 0.5)
            lacking = np.where(late, need[below] - own[below], 0)
            np.maximum.at(need[row], travel.source[:, row], lacking)
    return need


def _sparing_path(
    system: model.System, flows: model.Flows, least: np.ndarray, most: np.ndarray, backward: bool
) -> np.ndarray:
    """The storages when each pool releases only what it must, from the start or up to the end."""
    path, volume = (least if backward else most).copy(), flows.seconds / 1e6
    own, need = model.net_inflow(flows, 0.0), model.least_outflow(system, flows)
    for row in model.upstream_first(np, system):
        gain = (model.routed(np, system, flows, own) - need)[row] * volume
        for at in range(len(gain) - 1, 0, -1) if backward else range(1, len(gain) + 1):
            free = path[row, at + 1] - gain[at] if backward else path[row, at - 1] + gain[at - 1]
            path[row, at] = min(max(free, least[row, at]), most[row, at])
        own[row] -= np.diff(path[row]) / volume
    return path


@jax.jit
def storages(x: Any, system: model.System, river: mending.River, periods: Periods) -> Any:
    """The storage of each plant at each boundary of the periods, for a point of the unit box."""
    if not x.size:
        return periods.most
    count, chosen = len(periods.flows.seconds), model.chosen_boundaries(system).stop
    x = jnp.pad(x.reshape(-1, chosen)[system.variable_row], ((0, 0), (0, count + 1 - chosen)))
    # No pool can help one at the head of a river, so it has no use for aims beyond its two paths.
    full = jnp.where(river.at_head, periods.ceiling, periods.most)
    empty = jnp.where(river.at_head, periods.floor, periods.least)
    aims = full - _ramp(x, _FULL, _EMPTY) * (full - empty)

    def sweep(state: tuple[Any, Any], forward: Any) -> tuple[tuple[Any, Any], None]:
        return _swept(x, system, river, periods, *state, forward), None

    outflows, rounds = None, 1
    if periods.flows.travel is not None:
        # The sweep back must guess what is under way, and guesses better in a second round.
        outflows, rounds = _operation_at(aims, system, river, periods).outflow, 2
    return lax.scan(sweep, (aims, outflows), np.array([False, True] * rounds))[0][0]


def _swept(
    x: Any,
    system: model.System,
    river: mending.River,
    periods: Periods,
    aims: Any,
    outflows: Any,
    forward: Any,
) -> tuple[Any, Any]:
    """Mend the periods in turn. Both directions share this code, which halves its compilation."""
    count, steps = len(periods.flows.seconds), model.chosen_boundaries(system).stop - 1
    furthest = jnp.where(forward, periods.floor, periods.ceiling)
    spill = 1 - jnp.where(
        forward, _ramp(x, _ROOM_FOR_FLOODS, _NO_SPILL), _ramp(x, 0, _ROOM_FOR_FLOODS)
    )

    def step(state: tuple[Any, Any], at: Any) -> tuple[tuple[Any, Any], Any]:
        (known, outflows), chosen = state, at + forward
        period = mending.Period(
            *_alone(system, periods, at, outflows),
            river,
            jnp.where(forward, 1, -1).astype(known.dtype),
            known,
            model.interpolate(jnp, river.level_of_storage, known),
            _column(periods.least, chosen),
            _column(periods.most, chosen),
        )
        found = mending.mended(
            period, _column(aims, chosen), _column(furthest, chosen), _column(spill, at)
        )
        if outflows is not None:
            outflow = period.operate(found).outflow
            outflows = lax.dynamic_update_index_in_dim(outflows, outflow, at, 1)
        return (found, outflows), found[:, 0]

    first, last, order = aims[:, :1], aims[:, -1:], np.arange(steps, dtype=np.int32)
    start = jnp.where(forward, first, last), outflows
    (_, outflows), found = lax.scan(step, start, jnp.where(forward, order, count - 1 - order))
    ahead = jnp.hstack([first, found.T, aims[:, steps + 1 :]])
    back = jnp.hstack([aims[:, : count - steps], found[::-1].T, last])
    return jnp.where(forward, ahead, back), outflows


def _ramp(x: Any, start: Any, end: Any) -> Any:
    return jnp.clip((x - start) / (end - start), 0, 1)


def _column(series: Any, at: Any) -> Any:
    return lax.dynamic_index_in_dim(series, at, series.ndim - 1)


def _alone(
    system: model.System, periods: Periods, at: Any, outflows: Any
) -> tuple[model.System, model.Flows]:
    """One period as a case of its own. Water that left in earlier periods is a local inflow."""
    flows = jax.tree.map(lambda series: _column(series, at), periods.flows)
    if flows.travel is None:
        return system, flows
    source, share = flows.travel
    left = outflows[np.arange(len(outflows))[:, None], source]
    earlier = jnp.where(source < at, share * left, 0).sum(axis=0)
    inflow = flows.local_inflow + model.combine(jnp, model.flows_into(jnp, system), earlier)
    system = system._replace(drains_through=_column(periods.passes_at_once, at)[..., 0])
    need = _column(periods.least_outflow, at)
    return system, model.Flows(*flows[:-1])._replace(local_inflow=inflow, min_outflow=need)


def _operation(x: Any, system: model.System, river: mending.River, periods: Periods) -> Any:
    storage = storages(jnp.asarray(x, float), system, river, periods)
    return _operation_at(storage, system, river, periods)


def _operation_at(
    storage: Any, system: model.System, river: mending.River, periods: Periods
) -> Any:
    levels = model.interpolate(jnp, river.level_of_storage, storage)
    pairs = ((series[:, :-1], series[:, 1:]) for series in (levels, storage))
    return model.operate(jnp, system, periods.flows, *pairs)


def negative_energy(x: Any, system: model.System, river: mending.River, periods: Periods) -> Any:
    return -model.worth(system, periods.flows, _operation(x, system, river, periods))


def shortfalls(x: Any, system: model.System, river: mending.River, periods: Periods) -> Any:
    """What is still missed in each period. Many points lie on a limit, so rounding is forgiven."""
    return (
        model.missed(system, periods.flows, _operation(x, system, river, periods)) - TOLERANCE / 2
    )
