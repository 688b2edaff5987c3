"""Travel times, against water that is followed hour by hour."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import OptimizeResult, linprog

import cblso_jax as cb
from cblso_jax.hydropower.slp import linear_program
from problems import hydropower
from problems.hydropower import Cascade, Plant

HOUR = np.timedelta64(3600, "s")


def plant(name, below, base, hours, volume=40.0, depth=20.0, **fields):
    levels = base, base + depth, base + depth / 2, base + depth / 2
    curves = np.array([[base, 0], [base + depth, volume]]), np.array([[0, base - 100]])
    fields = {"capacity": 900, "max_turbine_flow": 500, "power_coefficient": 10} | fields
    return Plant(
        name,
        below,
        *levels,
        level_storage=curves[0],
        tailwater=curves[1],
        travel_time=hours,
        **fields,
    )


def cascade_of(plants, inflow, hours, **fields):
    boundaries = np.datetime64("2001-01-01", "s") + np.append(0, np.cumsum(hours)) * HOUR
    return Cascade("test", tuple(plants), boundaries, np.array(inflow, float), **fields)


def tree(delays, hours, generator):
    """The last plant is listed first, so that the order of the rows cannot be relied on."""
    links = ("d", None, 200), ("a", "c", 600), ("b", "c", 580), ("c", "d", 400)
    plants = [plant(*link, delay) for link, delay in zip(links, [7, *delays], strict=True)]
    return cascade_of(plants, generator.uniform(50, 200, (4, len(hours))), hours)


def by_the_hour(cascade, storage, hours):
    """Each plant's outflows, and the hm3 under way from it at the start and the end."""
    outflows, under_way = {}, {}
    inflows = {
        p.name: row.copy() for p, row in zip(cascade.plants, cascade.local_inflow, strict=True)
    }
    for row in sorted(range(len(storage)), key=lambda row: cascade.plants[row].name):
        one = cascade.plants[row]
        outflows[row] = inflows[one.name] - np.diff(storage[row]) * 1e6 / 3600 / hours
        delay = int(one.travel_time) if one.downstream else 0
        hourly = np.append(np.full(delay, outflows[row][0]), np.repeat(outflows[row], hours))
        under_way[row] = hourly[:delay].sum() * 0.0036, hourly[sum(hours) :].sum() * 0.0036
        if one.downstream:
            parts = np.split(hourly, np.cumsum(hours))[:-1]
            inflows[one.downstream] += [part.mean() for part in parts]
    return (np.array([found[row] for row in sorted(found)]) for found in (outflows, under_way))


def test_sixty_hours_bring_half_after_two_days_and_half_after_three():
    plants = plant("a", "b", 400, 60), plant("b", None, 200, 0)
    case = cascade_of(plants, [[10, 110, 10, 10, 10, 10], [0] * 6], [24] * 6).case()
    rows = case.schedule(np.repeat([410, 210], 5)).to_dataframe()
    np.testing.assert_allclose(rows.inflow_m3s[rows.plant == "b"], [10, 10, 10, 60, 60, 10])


@given(
    st.integers(0, 2**31),
    st.lists(st.integers(0, 300), min_size=3, max_size=3),
    st.lists(st.integers(1, 100), min_size=1, max_size=12),
)
def test_the_balance_closes_for_any_travel_time(seed, delays, hours):
    generator, hours = np.random.default_rng(seed), np.array(hours)
    cascade = tree(delays, hours, generator)
    case = cascade.case()
    schedule = case.schedule(generator.uniform(*case.bounds()))
    outflows, under_way = by_the_hour(cascade, 2 * schedule.levels, hours)  # 2 hm3 a metre
    np.testing.assert_allclose(schedule.operation.outflow, outflows, atol=1e-7)
    np.testing.assert_allclose(schedule.under_way_hm3[:, [0, -1]], under_way, atol=1e-6)
    entered = cascade.local_inflow.sum(axis=0) @ hours * 0.0036 + schedule.under_way_hm3[:, 0].sum()
    left = schedule.operation.outflow[0] @ hours * 0.0036 + schedule.under_way_hm3[:, -1].sum()
    assert entered == pytest.approx(left, abs=1e-5)


def test_a_batch_in_jax_agrees_with_the_check(x64):
    generator = np.random.default_rng(0)
    cascade = tree([30.5, 0, 70], [24, 24, 24, 24, 6, 50, 10, 24], generator)
    cases = [hydropower.Case(cascade, "", start, start + 4) for start in (0, 4)]
    problem, datasets = hydropower.batch(cases)
    x = generator.uniform(problem.lower, problem.upper)
    values = jax.jit(jax.vmap(problem.fun, (None, None, 0)))(x, *problem.args, datasets)
    np.testing.assert_allclose(-values, [case.schedule(x).energy_gwh for case in cases], rtol=1e-12)


def test_slp_finds_the_optimum_of_a_linear_case():
    # The heads hardly move, so 1 m3/s gives 1 MW. The lower pool is too small to undo the delay.
    hours, prices = np.full(8, 24), np.array([30.0, 20, 25, 60, 90, 20, 70, 40])
    limits = {"depth": 1e-4, "max_outflow": 500}
    plants = plant("a", "b", 400, 36, **limits), plant("b", None, 200, 0, volume=4, **limits)
    cascade = cascade_of(plants, [[200] * 8, [10] * 8], hours, prices=prices)

    def outflows(inner):
        storage = np.pad(inner.reshape(2, 7), ((0, 0), (1, 1)))
        return next(by_the_hour(cascade, storage, hours)).ravel()

    base = outflows(np.zeros(14))
    slopes, worth = np.array([outflows(x) - base for x in np.eye(14)]).T, 24 * np.tile(prices, 2)
    bounds = [(-20, 20)] * 7 + [(-2, 2)] * 7
    best = linprog(-worth @ slopes, [*slopes, *-slopes], [*500 - base, *base], bounds=bounds)
    schedule = cb.dispatch(cascade.case(objective="revenue"))
    assert schedule.feasible
    assert schedule.revenue == pytest.approx(worth @ base - best.fun, rel=1e-5)


def test_a_first_outflow_that_makes_water_is_warned_of():
    plants = plant("a", "b", 400, 60, max_turbine_flow=100), plant("b", None, 200, 0)
    case = cascade_of(plants, [[50] * 3, [0] * 3], [24] * 3).case()
    assert not case.schedule([410, 410, 210, 210]).warnings
    (warning,) = case.schedule([400, 405, 210, 210]).warnings
    assert "adds 61 hm3 that may not exist" in warning  # 2.5 days of 50 m3/s and 20 hm3 a day


def test_what_cannot_take_a_travel_time_says_so():
    cascade = hydropower.wujiang()[0].cascade

    def delayed(hours):
        plants = (dataclasses.replace(one, travel_time=hours) for one in cascade.plants)
        return dataclasses.replace(cascade, plants=tuple(plants))

    case = delayed(12).case(2000, 5)
    for refused in (
        lambda: hydropower.dddp(case),
        lambda: cb.dispatch(case, method="dddp"),
        lambda: hydropower.RuleCurves(case),
        lambda: cb.fit_rules(case.cascade, start_month=5),
    ):
        with pytest.raises(ValueError, match="cannot take travel times"):
            refused()
    for hours in (-1, np.nan):
        with pytest.raises(ValueError, match="travel time of Hongjiadu must be 0 or more"):
            cb.dispatch(delayed(hours).case())


@pytest.mark.slow
def test_rounding_does_not_steer_the_drawdowns():
    generator = np.random.default_rng(1)
    cascade = tree([17, 45, 30], [24] * 20, generator)
    plants = (dataclasses.replace(one, min_outflow=100.0) for one in cascade.plants)
    case = dataclasses.replace(cascade, plants=tuple(plants)).case(firm_power=1000)
    for x in generator.random((40, 80)):
        near = [case.schedule(x * by, drawdown=True).levels for by in (1, 1 - 1e-13)]
        np.testing.assert_allclose(*near, rtol=0, atol=1e-6)


def test_slp_goes_on_where_the_presolve_of_highs_fails(monkeypatch):
    plants = plant("a", "b", 400, 480), plant("b", None, 200, 0)
    case = cascade_of(plants, [[90] * 4, [5] * 4], [24] * 4).case()
    energy, can_solve = cb.dispatch(case).energy_gwh, True

    def fragile(*program, options):
        if can_solve and not options["presolve"]:
            return linprog(*program, options=options)
        return OptimizeResult(success=False, message="Not Set")

    monkeypatch.setattr(linear_program, "linprog", fragile)
    assert cb.dispatch(case).energy_gwh == pytest.approx(energy)
    can_solve = False
    with pytest.raises(ValueError, match="use the method adaptive_cblso"):
        cb.dispatch(case)
