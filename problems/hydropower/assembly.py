"""Turns plants and a stretch of periods into the arrays that the model takes."""

from collections.abc import Sequence

import numpy as np

from problems.hydropower import model
from problems.hydropower.plant import Plant, area_curve, by_period, curves, curves_by_head

_COLUMNS = (
    *("head_loss", "power_coefficient", "capacity", "max_turbine_flow"),
    *("min_outflow", "max_outflow", "min_power"),
)


def flows_into(plants: Sequence[Plant]) -> np.ndarray:
    return np.array([[float(p.downstream == q.name) for p in plants] for q in plants])


def flows(
    plants: Sequence[Plant], boundaries: np.ndarray, inflow: np.ndarray, prices: np.ndarray | None
) -> model.Flows:
    return model.Flows(
        inflow,
        np.diff(boundaries) / np.timedelta64(1, "s"),
        by_period(plants, "evaporation", boundaries),
        by_period(plants, "withdrawal", boundaries),
        by_period(plants, "min_outflows", boundaries, "min_outflow"),
        by_period(plants, "available_capacity", boundaries, "capacity"),
        prices,
    )


def system(
    plants: Sequence[Plant],
    boundaries: np.ndarray,
    *,
    firm_power: float,
    max_power: float,
    backwater: bool,
    ends_free: bool,
) -> model.System:
    direct = flows_into(plants)
    columns = {name: np.array([[getattr(p, name)] for p in plants], float) for name in _COLUMNS}
    stores = np.array([plant.min_level < plant.max_level for plant in plants])
    months = boundaries[:-1].astype("datetime64[M]").astype(int) % 12 + 1
    lowest, highest = np.stack([_level_limits(p, months, ends_free).T for p in plants], axis=1)
    evaporates = any(plant.evaporation for plant in plants)
    return model.System(
        curves([plant.level_storage for plant in plants]),
        curves([plant.tailwater for plant in plants]),
        np.linalg.inv(np.eye(len(plants)) - direct).round(),
        direct.T if backwater else None,
        firm_power=np.float64(firm_power),
        max_power=np.float64(max_power),
        lowest=lowest,
        highest=highest,
        variable_row=np.where(stores, np.cumsum(stores) - 1, -1),
        area=curves([area_curve(plant) for plant in plants]) if evaporates else None,
        coefficient_by_head=curves_by_head(plants, "coefficient_by_head", "power_coefficient"),
        capacity_by_head=curves_by_head(plants, "capacity_by_head", "capacity"),
        **columns,
    )


def gwh_per_hm3(plants: Sequence[Plant], system: model.System, flows: model.Flows) -> np.ndarray:
    """What stored water yields on its way down, with pools at mid level and full turbines."""
    pool = np.array([[(plant.min_level + plant.max_level) / 2] for plant in plants])
    below = model.level_below(np, system, pool)
    head = model.net_head(np, system, pool, system.max_turbine_flow, below)
    return system.drains_through.T @ model.rating(np, system, flows, head)[0] / 3.6


def _level_limits(plant: Plant, months: np.ndarray, ends_free: bool) -> np.ndarray:
    """The lowest and highest level at each boundary of the periods."""
    limits = [plant.level_limits.get(m, (plant.min_level, plant.max_level)) for m in months]
    if ends_free:
        return np.array([[plant.initial_level] * 2, *limits], float)
    if not limits[-1][0] <= plant.final_level <= limits[-1][1]:
        raise ValueError(
            f"The final level of {plant.name}, {plant.final_level:g} m, is outside its limits "
            f"for month {months[-1]}, {limits[-1][0]:g} to {limits[-1][1]:g} m."
        )
    return np.array([[plant.initial_level] * 2, *limits[:-1], [plant.final_level] * 2], float)
