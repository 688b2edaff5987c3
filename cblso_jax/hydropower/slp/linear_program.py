"""One step of successive linear programming: the program near a schedule, and its duals."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cblso_jax.hydropower.slp.linearisation import slopes_at
from problems.hydropower import Case, Schedule, model

STRICT_PENALTY = 5e3  # for where keeping a limit costs more than the default penalty


class Goal(NamedTuple):
    """What to maximise. Its unit is one MW for a period of mean length, at the highest price.

    Attributes:
        firm_power: The firm power of each period, in MW.
        penalty: The cost of each MW or m3/s by which a limit is violated.
        firm_penalty: The same for the firm power.
        earnings: The weight of the case's own objective.
        max_min: Count only the worst shortfall of firm power, which raises the weakest period.
    """

    firm_power: np.ndarray
    penalty: float = 50.0
    firm_penalty: float = 50.0
    earnings: float = 1.0
    max_min: bool = False


class Step(NamedTuple):
    """The solution of a program. Arrays have the axes (plant, period).

    Attributes:
        change: The change of the storage at each period's end, in hm3.
        merit: The goal's value that the linear model predicts.
        violation: The worst violation of a limit that it predicts.
        shortfall: The shortfall of firm power that it predicts for each period.
        water_values: The goal's gain from one more hm3 of inflow.
        limit_values: The gain from easing each limit by one m3/s or MW. A level is eased by the
            storage of one m3/s over a period.
    """

    change: np.ndarray
    merit: float
    violation: float
    shortfall: np.ndarray
    water_values: np.ndarray
    limit_values: dict[str, np.ndarray]


def goal_unit(case: Case) -> float:
    """The size of a goal's unit, in the units of `model.earnings`."""
    return float(case.flows.seconds.mean() / 3.6e6 * case.price_scale)


def margins_for(case: Case, goal: Goal, operation: model.Operation) -> dict[str, np.ndarray]:
    return model.margins(case.system._replace(firm_power=goal.firm_power), case.flows, operation)


def storage_limits(case: Case) -> tuple[np.ndarray, np.ndarray]:
    curves = case.system.storage
    lowest = model.interpolate(np, curves, case.system.lowest)
    return lowest, model.interpolate(np, curves, case.system.highest)


def levels_at(case: Case, storage: np.ndarray) -> np.ndarray:
    return np.clip(case.levels_at(storage), case.system.lowest, case.system.highest)


class _Program:
    """A linear program that maximises.

    Columns and rows are added an array at a time. Each call returns an array of their indices.
    """

    def __init__(self) -> None:
        self.columns: list[np.ndarray] = []
        self.entries: list[np.ndarray] = []
        self.limits: list[np.ndarray] = []
        self.width = self.height = 0

    def add_columns(self, gain: Any, lower: Any = -np.inf, upper: Any = np.inf) -> np.ndarray:
        block = np.stack(np.broadcast_arrays(gain, lower, upper))
        self.columns.append(block.reshape(3, -1))
        self.width += block[0].size
        return np.arange(self.width - block[0].size, self.width).reshape(block.shape[1:])

    def add_rows(self, limit: np.ndarray, wanted: Any = True) -> np.ndarray:
        """Add rows that must be at most `limit`. Rows that are not wanted get the index -1."""
        wanted = np.broadcast_to(wanted, limit.shape)
        rows = np.where(wanted, self.height + wanted.cumsum().reshape(limit.shape) - 1, -1)
        self.limits.append(limit[wanted])
        self.height += int(wanted.sum())
        return rows

    def put(self, rows: np.ndarray, columns: np.ndarray, values: Any) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows >= 0) & (values != 0)
        self.entries.append(np.stack([rows[kept], columns[kept], values[kept]]))

    def solve(
        self, equalities: int, other_method: str
    ) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """The solution, its gain, and the duals of rows and of bounds. Row -1 has the dual 0."""
        gain, lower, upper = np.concatenate(self.columns, axis=1)
        rows, columns, values = np.concatenate(self.entries, axis=1)
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.csr_array((values, places), (self.height, self.width))
        limits = np.concatenate(self.limits)
        parts = matrix[equalities:], limits[equalities:], matrix[:equalities], limits[:equalities]
        bounds = np.column_stack([lower, upper])
        # HiGHS's presolve can fail on the long chains of equalities that travel times make.
        for presolve, method in itertools.product((True, False), ("highs-ds", "highs-ipm")):
            found = linprog(-gain, *parts, bounds, method, options={"presolve": presolve})
            if found.success:
                duals = np.concatenate([found.eqlin.marginals, found.ineqlin.marginals, [0]])
                return found.x, -found.fun, -duals, -found.lower.marginals - found.upper.marginals
        raise ValueError(
            f"HiGHS could not solve a step of this dispatch: {found.message} Check the tables for "
            f"extreme values, or use the method {other_method}."
        )


def best_step(
    case: Case, goal: Goal, at: Schedule, radius: np.ndarray, flow_radius: Any = np.inf
) -> Step:
    """The best change of the storages and outflows, within `radius` hm3 and `flow_radius` m3/s.

    A plant's power is the least of several ceilings. The program bounds it by each of them, so it
    finds their kinks exactly and needs no variable for spill. Every limit except those on levels
    has a slack variable, so the start need not be feasible.
    """
    system, flows, operation = case.system, case.flows, at.operation
    slopes = slopes_at(case, at.levels, operation.outflow)
    volume = flows.seconds.mean() / 1e6  # the hm3 in a unit of storage, which keeps entries near 1
    drawn = flows.seconds.mean() / flows.seconds
    storage = operation.end_storage
    room_down, room_up = (limit[:, 1:] - storage for limit in storage_limits(case))
    down, up = np.clip(room_down, -radius, 0), np.clip(room_up, 0, radius)
    # The pool's mean level follows a chord of the storage curve, which smooths its small bends.
    rise = case.levels_at(storage + up) - case.levels_at(storage + down)
    by_end = volume / 2 * rise / np.maximum(up - down, 1e-12)
    by_start = _earlier(by_end)

    weight = goal.earnings / goal_unit(case)
    price = weight * model.earnings(np.ones_like(storage), flows)
    kept = np.zeros_like(storage)
    if system.final_worth is not None:
        kept[:, -1:] = weight * volume * system.final_worth

    program = _Program()
    end = program.add_columns(kept, down / volume, up / volume)
    start = np.roll(end, 1, axis=1)  # the first period's coefficients are all zero
    outflow = program.add_columns(np.zeros_like(storage), -flow_radius, flow_radius)
    power = program.add_columns(np.maximum(price, 0))

    def put_pool(rows: np.ndarray, slope: np.ndarray, plants: Any = slice(None)) -> None:
        program.put(rows, end[plants], slope * by_end[plants])
        program.put(rows, start[plants], slope * by_start[plants])

    lower_plants, upper_plants = np.nonzero(case.cascade.flows_into())
    balance = program.add_rows(np.zeros_like(storage))
    program.put(balance, outflow, 1.0)
    if flows.travel is None:
        program.put(balance[lower_plants], outflow[upper_plants], -1.0)
    else:
        source, share = (part[:, upper_plants] for part in flows.travel)
        program.put(balance[lower_plants], outflow[upper_plants[:, None], source], -share)
    program.put(balance, end, drawn)
    program.put(balance[:, 1:], start[:, 1:], -drawn[1:])
    put_pool(balance, slopes.evaporation)

    # Leave out rows that no step of this size can reach. Near convergence, that is most rows.
    reach = np.maximum(up, -down) / volume
    pool_reach = by_end * reach + _earlier(by_end * reach)
    own_reach = drawn * (reach + _earlier(reach)) + np.abs(slopes.evaporation) * pool_reach
    flow_reach = np.minimum(model.routed(np, system, flows, own_reach), flow_radius)
    swing = np.abs(slopes.by_pool) * pool_reach + np.abs(slopes.by_outflow) * flow_reach
    if system.pool_below is not None:
        swing += np.abs(slopes.by_pool_below) * (system.pool_below @ pool_reach)
    reachable = slopes.ceilings - swing <= (slopes.ceilings + swing).min(axis=0)

    def put_ceilings(rows: np.ndarray, factor: Any) -> None:
        rows = np.broadcast_to(rows, slopes.ceilings.shape)
        put_pool(rows, factor * slopes.by_pool)
        program.put(rows, outflow, factor * slopes.by_outflow)
        below = (factor * slopes.by_pool_below)[:, upper_plants]
        put_pool(rows[:, upper_plants], below, lower_plants)

    ceilings = program.add_rows(slopes.ceilings, reachable)
    program.put(ceilings, power, 1.0)
    put_ceilings(ceilings, -1.0)
    # The model always turbines all that it can, so the program must not choose less power where
    # that would pay. There it uses the ceiling that is active now, which is never too low.
    holds = np.arange(len(ceilings))[:, None, None] == slopes.ceilings.argmin(axis=0)
    least = slopes.ceilings.min(axis=0)
    if (price < 0).any():
        floors = program.add_rows(-least, price < 0)
        forced = program.add_columns(np.minimum(price, 0), np.where(price < 0, -np.inf, 0))
        program.put(floors, forced, -1.0)
        put_ceilings(floors, 1.0 * holds)

    margins = margins_for(case, goal, operation)
    ones, total = np.ones_like(storage), least.sum(axis=0, keepdims=True)
    limits = {
        "firm power": program.add_rows(-goal.firm_power[None], goal.firm_power > 0),
        **{
            name: program.add_rows(margins[name], margins[name] <= flow_reach)
            for name in ("minimum outflow", "maximum outflow")
        },
        "minimum power": program.add_rows(-system.min_power * ones, system.min_power > 0),
        "maximum power": program.add_rows(system.max_power - total, np.isfinite(system.max_power)),
    }
    program.put(limits["minimum outflow"], outflow, -1.0)
    program.put(limits["maximum outflow"], outflow, 1.0)
    program.put(limits["minimum power"], power, -1.0)
    program.put(limits["firm power"], power, -1.0)
    put_ceilings(limits["maximum power"], 1.0 * holds)
    slacks: list[int] = []
    for name, rows in limits.items():
        wanted, firm = rows[rows >= 0], name == "firm power"
        cost = np.full(len(wanted), goal.firm_penalty if firm else goal.penalty)
        shared = firm and goal.max_min
        columns = program.add_columns(-cost[:1] if shared else -cost, 0)
        program.put(wanted, columns, -1.0)
        slacks += [] if shared else columns.tolist()

    other_method = "dddp" if flows.travel is None else "adaptive_cblso"
    x, gain, duals, bound_duals = program.solve(balance.size, other_method)
    values = {name: duals[rows] for name, rows in limits.items()}
    values["minimum level"] = np.where(room_down >= -radius, np.maximum(-bound_duals[end], 0), 0)
    values["maximum level"] = np.where(room_up <= radius, np.maximum(bound_duals[end], 0), 0)
    values["capacity"], values["turbine limit"] = duals[ceilings[0]], duals[ceilings[1::2]].sum(0)
    merit = gain + weight * model.worth_left(np, system, storage)
    shortfall = np.maximum(goal.firm_power - x[power].sum(axis=0), 0) * (goal.firm_power > 0)
    water_values = duals[balance] * 1e6 / flows.seconds
    return Step(x[end] * volume, merit, x[slacks].max(initial=0), shortfall, water_values, values)


def _earlier(values: np.ndarray) -> np.ndarray:
    """Each period gets the value of the one before, and the first gets 0."""
    return np.concatenate([np.zeros_like(values[:, :1]), values[:, :-1]], axis=1)
