"""The default method, against DDDP, finite differences, enumeration and sums done by hand."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import compilations, shared

import cblso_jax as cb
from cblso_jax.hydropower.slp.iteration import climb, starts
from cblso_jax.hydropower.slp.linear_program import Goal
from cblso_jax.hydropower.slp.linearisation import slopes_at
from cblso_jax.hydropower.trade_off import firm_power_trade_off
from problems import hydropower
from problems.hydropower import Cascade, Plant

WET, NORMAL, DRY = hydropower.wujiang()


def cascade_of(plants, inflow, days=30, **fields):
    inflow = np.array(inflow, float)
    steps = np.arange(inflow.shape[1] + 1) * np.timedelta64(days * 86400, "s")
    return Cascade(
        "test", tuple(plants), np.datetime64("2001-01-01", "s") + steps, inflow, **fields
    )


def tank(inflow, prices=None, **fields):
    """A head of 100 m that hardly moves, so 1 m3/s gives 1 MW. Starts and ends half full.

    It holds 100 m3/s for a period.
    """
    curves = np.array([[100, 0], [100.0001, 259.2]]), np.array([[0.0, 0.0]])
    plant = Plant(
        "tank", None, 100, 100.0001, 100.00005, 100.00005, 500, 500, 10, *curves, **fields
    )
    return cascade_of([plant], [inflow], prices=prices)


def tree(seed, **fields):
    generator = np.random.default_rng(seed)
    plants = [
        Plant(
            *(name, below, base, base + 30, base + 20, base + 20, 300, 350, 8.5),
            np.array([[base, 100], [base + 15, 500], [base + 30, 1300]]),
            np.array([[0, base - 95], [2000, base - 80]]),
            **fields,
        )
        for name, below, base in (("a", "c", 270.0), ("b", "c", 280.0), ("c", None, 155.0))
    ]
    inflow = generator.uniform(0.3, 1, (3, 8)) * [300, 500, 200, 80, 60, 50, 80, 200]
    return cascade_of(plants, inflow, prices=generator.uniform(20, 90, 8))


RIVER = {
    "evaporation": dict.fromkeys(range(1, 13), 150.0),
    "withdrawal": {4: 5.0},
    "min_outflows": {5: 60.0},
    "available_capacity": {2: 150.0},
    "coefficient_by_head": np.array([[90, 8.0], [120, 9.0]]),
    "capacity_by_head": np.array([[90, 200.0], [115, 300.0]]),
}


def test_the_default_is_exact_in_float32_and_compiles_once():
    normal = cb.dispatch(NORMAL)
    with compilations() as events:
        wet, dry = cb.dispatch([WET, DRY])
    assert not events and not jax.config.read("jax_enable_x64")
    assert wet.feasible and normal.feasible and dry.feasible
    energies = wet.energy_gwh, normal.energy_gwh, dry.energy_gwh
    assert energies == pytest.approx((13_806.15, 11_543.79, 9_232.67), abs=0.02)


@pytest.mark.parametrize(
    ("fields", "limits"),
    [
        ({"min_power": 30.0, "max_outflow": 700.0}, {"backwater": True}),
        ({}, {"max_power": 650.0}),
        (RIVER, {"firm_power": 300.0}),
        (RIVER, {"objective": "revenue", "final_level": "free"}),
    ],
)
def test_against_dddp(fields, limits):
    case = tree(0, **fields).case(**limits)
    ours, theirs = cb.dispatch(case), cb.dispatch(case, method="dddp")
    figure = "revenue" if "objective" in limits else "energy_gwh"
    assert ours.feasible and theirs.feasible
    assert getattr(ours, figure) >= getattr(theirs, figure) * (1 - 2e-5)


@pytest.mark.slow
def test_marginal_values_against_finite_differences():
    """Curves by head are left out: their bends make nearby optima, which blur a difference."""
    river = {name: value for name, value in RIVER.items() if "by_head" not in name}
    case = tree(0, **river).case(firm_power=450.0)
    found = cb.dispatch(case)
    softer, firmer = cb.dispatch([dataclasses.replace(case, firm_power=p) for p in (449, 451)])
    cost = 1e3 * (softer.energy_gwh - firmer.energy_gwh) / 2
    assert cost > 1 and found.firm_power_value == pytest.approx(cost, rel=0.03)
    for place in (0, 4), (2, 5):
        inflow = case.cascade.local_inflow.copy()
        inflow[place] += 1
        wetter = dataclasses.replace(case.cascade, local_inflow=inflow).case(firm_power=450.0)
        gain = 1e3 * (cb.dispatch(wetter).energy_gwh - found.energy_gwh) / 2.592
        assert found.water_values[place] == pytest.approx(gain, rel=0.01, abs=0.5)


def test_the_conflict_names_the_drought():
    schedule = cb.dispatch(tank([400, 20, 30, 400]).case(firm_power=100))
    assert not schedule.feasible and schedule.water_values is None
    assert schedule.conflict.greatest_firm_power_mw == pytest.approx((100 + 20 + 30) / 2, abs=1e-3)
    assert set(schedule.conflict.limits) == {
        ("firm power", "the cascade", "2001-01-31", "2001-03-02"),
        ("maximum level", "tank", "2001-01-01", "2001-01-01"),
        ("minimum level", "tank", "2001-03-02", "2001-03-02"),
    }
    assert "75.0 MW" in repr(schedule)


def test_a_conflict_without_firm_power():
    conflict = cb.dispatch(tank([400, 400, 20, 30], min_outflow=60).case(firm_power=5)).conflict
    assert conflict.greatest_firm_power_mw is None
    named = {limit.constraint for limit in conflict.limits}
    assert named == {"minimum outflow", "maximum level", "final level"}


def test_the_trade_off_ends_at_a_firm_power_that_can_be_held():
    table = firm_power_trade_off(DRY, points=3)
    assert len(table) == 3 and (np.diff(table.energy_gwh) < 0).all()
    greatest = table.firm_power_mw.iloc[-1]
    held, missed = (
        cb.dispatch(dataclasses.replace(DRY, firm_power=greatest + d)) for d in (0, 0.1)
    )
    assert held.feasible and held.energy_gwh == pytest.approx(table.energy_gwh.iloc[-1], rel=2e-5)
    assert missed.conflict.greatest_firm_power_mw == pytest.approx(greatest, abs=0.01)


def test_prices_move_the_water_even_when_negative():
    cascade = tank([60, 60, 60], prices=np.array([-5.0, 10, 30]))
    schedule = cb.dispatch(cascade.case(objective="revenue"))
    assert schedule.operation.power[0] == pytest.approx([10, 60, 110], abs=1e-3)
    assert schedule.revenue == pytest.approx(720 * (-50 + 600 + 3300), rel=1e-5)


@pytest.mark.parametrize("method", ["slp", "dddp"])
@pytest.mark.parametrize(("water_value", "left"), [(0.9, 0), (1.1, 259.2)])
def test_water_is_kept_when_it_is_worth_more_than_it_gives(method, water_value, left):
    case = tank([60, 60, 60]).case(final_level="free", water_value=water_value)
    schedule = cb.dispatch(case, method=method)
    assert schedule.feasible
    assert schedule.operation.end_storage[0, -1] == pytest.approx(left, abs=1e-3)


@settings(max_examples=3)
@given(st.integers(0, 2**31))
@pytest.mark.slow
def test_the_greatest_guarantee_rate_against_enumeration(seed):
    inflow = np.random.default_rng(seed).uniform(0, 150, 6)

    def can_hold(held):
        stored = 50.0
        for flow, needed in zip(inflow, held, strict=True):
            stored = min(stored + flow - 100 * needed, 100)
            if stored < 0:
                return False
        return stored >= 50

    most = max(sum(held) for held in itertools.product([0, 1], repeat=6) if can_hold(held))
    schedule = cb.dispatch(tank(inflow).case(firm_power=100, guarantee_rate=0))
    assert schedule.feasible and schedule.guarantee_rate == most / 6


@pytest.mark.slow
def test_a_guarantee_rate_spends_its_failure_where_it_gains_most():
    case = tree(0).case(firm_power=420.0, guarantee_rate=7 / 8)
    goals = [Goal(np.where(np.arange(8) == period, 0, 420.0)) for period in range(8)]
    points = [climb(case, goal, starts(case)[0]) for goal in goals]
    best = max(point.schedule.energy_gwh for point in points if point.feasible)
    schedule = cb.dispatch(case)
    assert schedule.feasible and schedule.guarantee_rate == 7 / 8
    assert schedule.energy_gwh == pytest.approx(best, rel=2e-5)


def test_a_guarantee_rate_out_of_reach():
    case = tank([400, 0, 0, 0, 400]).case(firm_power=90, guarantee_rate=0.8)
    schedule = cb.dispatch(case)
    assert [(v.constraint, round(v.margin)) for v in schedule.violations] == [
        ("guarantee rate", -20)
    ]
    assert schedule.conflict.greatest_firm_power_mw == pytest.approx(100 / 3, abs=1e-3)
    with pytest.raises(ValueError, match="Only the method slp"):
        cb.dispatch(case, method="cblso")


def test_nothing_to_choose():
    plant = dataclasses.replace(tank([1]).plants[0], min_level=100.00005, max_level=100.00005)
    for cascade in tank([80]), cascade_of([plant], [[30, 50]]):
        assert cb.dispatch(cascade.case()).energy_gwh == pytest.approx(80 * 0.72, rel=1e-5)
        assert not cb.dispatch(cascade.case(firm_power=81)).feasible


@pytest.mark.parametrize(("method", "periods"), [("slp", 100_001), ("dddp", 5002)])
def test_the_limits_on_levels(method, periods):
    with pytest.raises(ValueError, match="Take fewer years"):
        cb.dispatch(tank(np.ones(periods)).case(), method=method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "year", "span", "firm_power", "best_known"),
    [
        ("iguacu", 1975, 1, 2200, 33_718.05),
        ("paranaiba", 1981, 10, 2600, 392_098.2),
        ("iguacu", 1931, 89, 900, 3_025_270.6),
    ],
)
def test_real_cascades(name, year, span, firm_power, best_known):
    case = hydropower.read(shared(f"cascades/{name}")).case(year, 1, span, firm_power=firm_power)
    schedule = cb.dispatch(case)
    assert schedule.feasible and schedule.energy_gwh >= best_known * (1 - 2e-5)


@pytest.mark.parametrize("has_cpu", [True, False])
def test_slp_needs_no_cpu_of_the_first_process(monkeypatch, has_cpu):
    at = DRY, DRY.system.highest, DRY.flows.local_inflow
    slopes, local = slopes_at(*at), jax.local_devices()

    def unknown(*_, **__):
        raise RuntimeError("Unknown backend cpu")

    monkeypatch.setattr(jax, "devices", unknown)
    monkeypatch.setattr(jax, "local_devices", (lambda **_: local) if has_cpu else unknown)
    np.testing.assert_array_equal(slopes_at(*at).by_pool, slopes.by_pool)
