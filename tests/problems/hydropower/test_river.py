"""The optional terms of the model, against a plain loop that shares no code with it."""

import calendar
import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems import hydropower
from problems.hydropower import Cascade, Plant

MONTHS = range(1, 13)


def river(generator, periods=14):
    plants = []
    for name, below, base in (("a", "c", 300.0), ("b", "c", 280.0), ("c", None, 150.0)):
        plant = Plant(
            *(name, below, base, base + 30, base + 12, base + 20, 250, 400, 8.5),
            np.array([[base, 100], [base + 15, 400], [base + 30, 1300]]),
            np.array([[0, base - 95], [2000, base - 80]]),
            evaporation={month: generator.uniform(-50, 200) for month in MONTHS},
            withdrawal={month: generator.uniform(0, 9) for month in MONTHS[:7]},
            available_capacity={2: 60.0, 7: 0.0},
            coefficient_by_head=np.array([[90, 8.0], [120, 9.0]]) if name != "b" else None,
            capacity_by_head=np.array([[90, 150.0], [115, 260.0]]) if name != "a" else None,
        )
        plants.append(plant)
    months = (np.datetime64("1999-12") + np.arange(periods + 1).astype("m8[M]")).astype("M8[s]")
    inflow, prices = generator.uniform(50, 300, (3, periods)), generator.uniform(20, 90, periods)
    return Cascade("river", tuple(plants), months, inflow, prices=prices)


def plain_revenue(cascade, levels):
    revenue = 0.0
    for t, day in enumerate(cascade.boundaries[:-1].tolist()):
        seconds = 86400 * calendar.monthrange(day.year, day.month)[1]
        arriving = dict(zip("abc", cascade.local_inflow[:, t], strict=True)) | {None: 0}
        for plant, series in zip(cascade.plants, levels, strict=True):
            start, end = np.interp(series[t : t + 2], *plant.level_storage.T)
            pool = series[t : t + 2].mean()
            square_metres = 1e6 * np.interp(pool - plant.min_level, [14.25, 15.75], [20, 60])
            lost = (end - start) * 1e6 + square_metres * plant.evaporation[day.month] / 1000
            outflow = arriving[plant.name] - lost / seconds - plant.withdrawal.get(day.month, 0)
            arriving[plant.downstream] += outflow
            head = pool - np.interp(outflow, *plant.tailwater.T)
            coefficient = 8.5 if plant.name == "b" else np.interp(head, [90, 120], [8, 9])
            most = 250 if plant.name == "a" else min(250, np.interp(head, [90, 115], [150, 260]))
            most = min(most, {2: 60, 7: 0}.get(day.month, most))
            power = min(coefficient * np.clip(outflow, 0, 400) * head / 1000, most)
            revenue += power * seconds / 3600 * cascade.prices[t]
    return revenue


@given(st.integers(0, 2**31), st.sampled_from(["fixed", "free"]))
def test_revenue_and_water_balance(seed, final_level):
    generator = np.random.default_rng(seed)
    case = river(generator).case(final_level=final_level)
    schedule = case.schedule(generator.uniform(*case.bounds()))
    assert schedule.revenue == pytest.approx(plain_revenue(case.cascade, schedule.levels), 1e-12)
    assert (schedule.levels[0, -1] == 320) == (final_level == "fixed")
    rows = schedule.to_dataframe().query("plant == 'c'")
    net = rows.inflow_m3s - rows.outflow_m3s - rows.evaporation_m3s - rows.withdrawal_m3s
    stored = np.diff(rows.end_storage_hm3, prepend=340)
    np.testing.assert_allclose(stored, net * case.flows.seconds / 1e6, atol=1e-9)


def test_a_swarm_sees_the_same_river(x64):
    generator = np.random.default_rng(1)
    cascade = river(generator)
    problem = cascade.case(objective="revenue", final_level="free").problem()
    x = generator.uniform(problem.lower, problem.upper)
    levels = np.column_stack([[312, 292, 162], x.reshape(3, -1)])
    thousands = -jax.jit(problem.fun)(x, *problem.args)
    assert 1e3 * thousands == pytest.approx(plain_revenue(cascade, levels), 1e-12)


def test_a_monthly_minimum_flow_is_checked_in_its_month_alone():
    cascade = river(np.random.default_rng(0))
    plant = dataclasses.replace(cascade.plants[2], min_outflows={3: 5000.0})
    case = dataclasses.replace(cascade, plants=(*cascade.plants[:2], plant)).case()
    (broken,) = case.schedule(np.repeat([316.0, 296, 166], 13)).violations
    assert broken[:3] == ("minimum outflow", "c", "2000-03")


def test_a_week_that_spans_two_months_takes_from_both():
    cascade = river(np.random.default_rng(0), 2)
    weeks = np.array(["2001-07-22", "2001-07-29", "2001-08-05"], "M8[s]")
    flows, plant = dataclasses.replace(cascade, boundaries=weeks).case().flows, cascade.plants[0]
    assert flows.withdrawal[0] == pytest.approx(np.array([1, 3 / 7]) * plant.withdrawal[7])
    depth = (3 * plant.evaporation[7] + 4 * plant.evaporation[8]) / 31
    assert flows.evaporation[0, 1] * flows.seconds[1] == pytest.approx(depth)


def test_typical_years_by_exceedance():
    cascade = river(np.random.default_rng(0), 85)  # December 1999, and 2000 to 2006
    flow = np.append(999, np.repeat([30, 70, 10, 60, 40, 20, 50], 12))
    cascade = dataclasses.replace(cascade, local_inflow=np.tile(flow, (3, 1)))
    assert [cascade.typical_year(kind) for kind in ("wet", "normal", "dry")] == [2003, 2004, 2005]
    with pytest.raises(ValueError, match="at least 3 whole years"):
        river(np.random.default_rng(0)).typical_year("wet")


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"objective": "revenue"}, "needs prices"),
        ({"objective": "profit"}, "energy or revenue"),
        ({"final_level": "open"}, "fixed or free"),
        ({"water_value": 1.0}, "needs a free final level"),
        ({"guarantee_rate": 95}, "such as 0.95"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        hydropower.wujiang()[0].cascade.case(**limits)
