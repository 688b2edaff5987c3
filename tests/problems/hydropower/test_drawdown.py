"""The case in the unit box, judged by the check in NumPy."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cblso_jax as cb
from problems import hydropower

CASES = WET, NORMAL, DRY = hydropower.wujiang()


def changed(case, **fields):
    plants = tuple(dataclasses.replace(plant, **fields) for plant in case.cascade.plants)
    return dataclasses.replace(case, cascade=dataclasses.replace(case.cascade, plants=plants))


@given(st.sampled_from(CASES), arrays(float, 36, elements=st.floats(0, 1)), st.integers(0, 60))
def test_any_point_keeps_the_limits(case, x, min_outflow):
    assert not changed(case, min_outflow=min_outflow).schedule(x, drawdown=True).violations


def test_the_best_schedule_has_a_point_in_the_box():
    # In the dry year nothing spills, so each variable is just its storage's place in the range.
    best = DRY.schedule(hydropower.dddp(DRY))
    periods, storage = DRY.problem(drawdown=True).args[-1], best.operation.end_storage[:, :-1]
    full, empty = (
        np.vstack([path[:1], limit[1:]])[:, 1:-1]
        for path, limit in ((periods.ceiling, periods.most), (periods.floor, periods.least))
    )
    shares = (full - storage)[[0, 1, 3]] / (full - empty)[[0, 1, 3]]
    x = np.pad(0.3 + 0.5 * shares, ((0, 0), (1, 0))).ravel()
    np.testing.assert_allclose(DRY.schedule(x, drawdown=True).levels, best.levels, atol=1e-4)


def test_points_of_the_two_problems_are_not_confused():
    with pytest.raises(ValueError, match="give drawdown=True"):
        DRY.schedule(np.zeros(36))
    with pytest.raises(ValueError, match="give drawdown=False"):
        DRY.schedule(DRY.bounds()[0], drawdown=True)
    with pytest.raises(ValueError, match="from 0 to 1"):
        DRY.schedule(np.full(36, np.nan), drawdown=True)
    with pytest.raises(ValueError, match="penalty or drawdown"):
        DRY.problem(penalty=True, drawdown=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        changed(NORMAL, travel_time=60.0),
        changed(NORMAL, evaporation=dict.fromkeys(range(1, 13), 90.0), min_power=30.0),
        dataclasses.replace(NORMAL, max_power=2300, final_level="free", backwater=True),
    ],
    ids=["travel time", "evaporation and least power", "most power and free end"],
)
def test_the_problem_agrees_with_the_check(x64, case):
    problem = case.problem(drawdown=True)
    points = np.random.default_rng(0).random((40, problem.dim))
    values, shortfalls = jax.jit(
        jax.vmap(lambda x: (problem.fun(x, *problem.args), problem.constraints(x, *problem.args)))
    )(points)
    schedules = [case.schedule(x, drawdown=True) for x in points]
    np.testing.assert_allclose(-values, [s.energy_gwh for s in schedules], rtol=1e-9)
    feasible = [s.feasible for s in schedules]
    assert (shortfalls.max(axis=1) <= 0).tolist() == feasible and sum(feasible) >= 20


@pytest.mark.slow
def test_the_papers_cblso_comes_near_dddp(x64):
    for found in cb.dispatch(CASES, method="cblso", max_evaluations=20_000):
        best = found.case.schedule(hydropower.dddp(found.case))
        assert found.feasible and found.energy_gwh > 0.99 * best.energy_gwh
