import dataclasses
import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems.hydropower import Cascade, Plant
from problems.hydropower.rules import RuleCurves

pytestmark = pytest.mark.usefixtures("x64")

MONTHS = range(1, 13)


def pool(name, downstream=None, **changes):
    """100 hm3 for each metre from 100 to 110 m, half full, with its tailwater at 0 m."""
    curves = np.array([[100, 0], [110, 1000.0]]), np.array([[0, 0.0]])
    plant = Plant(name, downstream, 100, 110, 105, 105, 1000, 500, 10, *curves)
    return dataclasses.replace(plant, **changes)


def river(plants, inflow, step="M"):
    inflow = np.array(inflow, float)
    steps = np.arange(inflow.shape[1] + 1).astype(f"m8[{step}]")
    return Cascade(
        "river", tuple(plants), (np.datetime64("2001-01") + steps).astype("M8[s]"), inflow
    )


@functools.cache
def tree(later_inflow=1.0):
    """Two pools above a third, above a run-of-river plant; listed out of order, in weeks."""
    bent = {
        "level_storage": np.array([[100, 0], [104, 250], [110, 1000.0]]),
        "tailwater": np.array([[0, 0], [300, 4], [2000, 9.0]]),
    }
    fixed = dict.fromkeys(("min_level", "max_level"), 105)
    plants = [
        pool("middle", "mouth", withdrawal={7: 15}, available_capacity={3: 120}, **bent),
        pool("mouth", min_outflows=dict.fromkeys(MONTHS, 60) | {8: 110}, **fixed),
        pool("east", "middle", evaporation=dict.fromkeys(MONTHS, 150), min_power=8, **bent),
        pool(
            "west", "middle", level_limits={6: (101, 107)}, capacity_by_head=[[95, 90], [110, 300]]
        ),
    ]
    inflow = np.random.default_rng(0).uniform(25, 130, (4, 80)) * [[1], [0.1], [1], [1]]
    inflow[:, 50:] *= later_inflow
    cascade = river(plants, np.repeat(inflow, 7, axis=1), "D")
    weekly = dataclasses.replace(cascade, boundaries=cascade.boundaries[::7], local_inflow=inflow)
    return RuleCurves(weekly.case(firm_power=600, guarantee_rate=0, backwater=False))


def any_rule(rules, seed):
    return np.random.default_rng(seed).uniform(*rules.bounds())


def test_each_branch_of_the_rule_against_arithmetic():
    """Target 106 m, lower curve 104 m, 100 MW firm and 50 MW when cut back."""
    inflow = [200, 80, 0, 0, 0, 0, 2000, 300, 550]
    case = river([pool("a")], [inflow]).case(firm_power=100, guarantee_rate=0)
    schedule = RuleCurves(case, cutback=0.5).schedule(np.repeat([0.6, 0.4], 12))
    levels, power = schedule.levels[0, 1:], schedule.operation.power[0]
    assert levels[0] == pytest.approx(106)  # enough water: at the target
    assert power[0] == pytest.approx((200 - 100 / 2.6784) * 1.055)
    assert (
        power[1] == pytest.approx(100, rel=1e-3) and 104 < levels[1] < 106
    )  # drawn for firm power
    np.testing.assert_allclose(power[2:6], 50, rtol=1e-3)  # firm power would cross the lower curve
    assert levels[6] == 110  # a flood is stored before any is spilled
    assert schedule.operation.outflow[0, 7] == pytest.approx(300 + 400 / 2.6784)
    assert schedule.operation.outflow[0, 8] == pytest.approx(500)  # above the target, no spill
    assert schedule.guarantee_rate == pytest.approx(5 / 9)


@given(st.integers(0, 2**31))
@pytest.mark.slow
def test_any_rule_passes_the_check_or_owns_up(seed):
    rules = tree()
    x = any_rule(rules, seed)
    schedule, claimed = rules.schedule(x), rules.performance(x)
    assert claimed.energy_gwh == pytest.approx(schedule.energy_gwh, rel=1e-9)
    assert claimed.guarantee_rate == pytest.approx(schedule.guarantee_rate)
    assert schedule.feasible == (claimed.shortfall < 1e-9)
    # A limit is missed only once the pools that could serve it are at their lowest.
    empty = schedule.levels[:, 1:] <= schedule.case.system.lowest[:, 1:] + 1e-6
    operation, flows = schedule.operation, schedule.case.flows
    assert empty[:, operation.outflow[1] < flows.min_outflow[1] - 1e-6].all()
    assert empty[2, operation.power[2] < 8 - 1e-6].all()
    assert not [miss for miss in schedule.violations if "level" in miss.constraint]


def test_a_rule_sees_no_later_inflow():
    x = any_rule(tree(), 1)
    usual, drought = tree().schedule(x), tree(0.02).schedule(x)
    np.testing.assert_array_equal(usual.levels[:, :51], drought.levels[:, :51])
    assert (usual.levels[:, 51] != drought.levels[:, 51]).any()
    assert "minimum outflow" in [miss.constraint for miss in drought.violations]


def test_daily_periods_follow_the_curve_between_the_months_ends():
    rules = RuleCurves(river([pool("a")], [[200] * 59], "D").case())
    x = np.r_[0.8, 0.6, [0.5] * 10, [0] * 12]
    expected = np.r_[np.linspace(105, 108, 32), np.linspace(108, 106, 29)[1:]]
    np.testing.assert_allclose(rules.schedule(x).levels[0], expected)
    curves = rules.curves(x)
    assert curves.target_level_m[:2].tolist() == [108, 106]
    assert curves.lower_level_m.eq(100).all()


def test_a_pool_holds_back_for_the_limits_below_it():
    fixed = dict.fromkeys(("min_level", "max_level"), 105)
    plants = [pool("a", "b"), pool("b", max_outflow=150, **fixed)]
    cascade = river(plants, [[50, 150], [100, 0]])
    schedule = RuleCurves(cascade.case(max_power=260)).schedule(np.zeros(24))
    assert schedule.feasible
    assert schedule.operation.outflow[1, 0] == pytest.approx(150, rel=1e-4)
    assert schedule.operation.power[:, 1].sum() == pytest.approx(260, rel=1e-3)


@pytest.mark.slow
def test_a_stack_of_rules_and_vmap_agree_with_one_at_a_time():
    inflow = np.random.default_rng(0).uniform(20, 200, (2, 24))
    case = river([pool("a", "b"), pool("b")], inflow).case(firm_power=300, guarantee_rate=0)
    rules = RuleCurves(case)
    stack = np.array([any_rule(rules, seed) for seed in range(3)])
    alone = [rules.schedule(x) for x in stack]
    np.testing.assert_allclose(rules.energy(stack), [s.energy_gwh for s in alone], rtol=1e-9)
    rates = jax.vmap(rules.guarantee_rate)(stack)
    np.testing.assert_allclose(rates, [s.guarantee_rate for s in alone])


def test_what_cannot_be_a_rule_is_refused():
    case = river([pool("a")], [[1, 1]]).case()
    with pytest.raises(ValueError, match="cutback is a share"):
        RuleCurves(case, cutback=70)
    with pytest.raises(ValueError, match="has 24 numbers"):
        RuleCurves(case).energy(np.zeros(12))
    with pytest.raises(ValueError, match="run-of-river"):
        RuleCurves(river([pool("a", min_level=105, max_level=105)], [[1, 1]]).case())
