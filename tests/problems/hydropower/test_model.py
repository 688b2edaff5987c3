import calendar
import dataclasses
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shared

import cblso_jax as cb
from problems import hydropower
from problems.hydropower import Cascade, Plant, model

pytestmark = pytest.mark.usefixtures("x64")


def random_cascade(generator, count, periods, points=5):
    plants = []
    for index in range(count):
        below = f"p{generator.integers(index + 1, count)}" if index < count - 1 else None
        base = 100.0 * (count - index)
        levels = np.linspace(base, base + 30, points)
        storage = np.column_stack([levels, generator.uniform(1, 2000 / points, points).cumsum()])
        tailwater = np.array([[0, base - 95], [300, base - 90], [900, base - 80]])[
            : generator.integers(1, 4)
        ]
        limits = (base + 9,) * 4 if index == 1 else (base, base + 30, base + 12, base + 20)
        plants.append(Plant(f"p{index}", below, *limits, 250, 400, 8.5, storage, tailwater, 1.0))
    months = (np.datetime64("1999-12") + np.arange(periods + 1).astype("m8[M]")).astype("M8[s]")
    return Cascade("random", tuple(plants), months, generator.uniform(-20, 400, (count, periods)))


def plain_energy(cascade, levels, backwater):
    energy, names = 0.0, [plant.name for plant in cascade.plants]
    for t, month in enumerate(cascade.boundaries[:-1].tolist()):
        hours = 24 * calendar.monthrange(month.year, month.month)[1]
        arriving = dict(zip(names, cascade.local_inflow[:, t], strict=True)) | {None: 0}
        for plant, series in zip(cascade.plants, levels, strict=True):
            start, end = np.interp(series[t : t + 2], *plant.level_storage.T)
            outflow = arriving[plant.name] - (end - start) * 1e6 / (3600 * hours)
            arriving[plant.downstream] += outflow
            tailwater = np.interp(outflow, *plant.tailwater.T)
            if backwater and plant.downstream:
                tailwater = max(tailwater, levels[names.index(plant.downstream), t : t + 2].mean())
            head = series[t : t + 2].mean() - tailwater - plant.head_loss
            kilowatts = (
                plant.power_coefficient * max(0, min(outflow, plant.max_turbine_flow)) * head
            )
            energy += min(kilowatts, 1000 * plant.capacity) * hours / 1e6
    return energy


@given(st.integers(0, 2**31), st.integers(1, 7), st.integers(1, 30), st.booleans())
def test_water_balance_and_energy_on_random_cascades(seed, count, periods, backwater):
    generator = np.random.default_rng(seed)
    cascade = random_cascade(generator, count, periods)
    case = cascade.case(backwater=backwater)
    schedule = case.schedule(generator.uniform(*case.bounds()))
    assert schedule.energy_gwh == pytest.approx(
        plain_energy(cascade, schedule.levels, backwater), rel=1e-12
    )

    rows, seconds = dict(tuple(schedule.to_dataframe().groupby("plant"))), case.flows.seconds
    for plant, local in zip(cascade.plants, cascade.local_inflow, strict=True):
        own = rows[plant.name]
        above = sum(
            rows[p.name].outflow_m3s.to_numpy()
            for p in cascade.plants
            if p.downstream == plant.name
        )
        np.testing.assert_allclose(own.inflow_m3s, local + above, atol=1e-9)
        stored = np.diff(
            own.end_storage_hm3, prepend=np.interp(plant.initial_level, *plant.level_storage.T)
        )
        net = own.inflow_m3s - own.turbine_m3s - own.spill_m3s
        np.testing.assert_allclose(stored, net * seconds / 1e6, atol=1e-9)
        assert own.end_level_m.iloc[-1] == plant.final_level
        assert (own.power_mw <= plant.capacity * (1 + 1e-12)).all()


@pytest.mark.parametrize(("points", "backwater"), [(5, True), (80, False)])
def test_the_jax_model_agrees_with_the_check(points, backwater):
    generator = np.random.default_rng(points)
    cascade = random_cascade(generator, 4, 6, points)
    wetter = dataclasses.replace(cascade, local_inflow=cascade.local_inflow + 100)
    case = wetter.case(firm_power=250, backwater=backwater)
    problem = case.problem()
    # From a feasible schedule out to random ones, so that both kinds occur.
    anywhere = generator.uniform(problem.lower, problem.upper, (100, problem.dim))
    good = hydropower.dddp(case)
    xs = good + np.linspace(0, 1, 100)[:, None] ** 2 * (anywhere - good)
    values, shortfalls = jax.jit(
        jax.vmap(lambda x: (problem.fun(x, *problem.args), problem.constraints(x, *problem.args)))
    )(xs)
    schedules = [case.schedule(x) for x in xs]
    np.testing.assert_allclose(-values, [s.energy_gwh for s in schedules], rtol=1e-12)
    feasible = [s.feasible for s in schedules]
    assert (shortfalls.max(axis=1) <= 0).tolist() == feasible and 0 < sum(feasible) < 100


def test_the_penalties_of_equations_31_and_32():
    cascade = random_cascade(np.random.default_rng(0), 1, 3)
    plant = dataclasses.replace(cascade.plants[0], min_outflow=50, max_outflow=300, final_level=112)
    cascade = dataclasses.replace(
        cascade, plants=(plant,), local_inflow=np.array([[40.0, 100, 320]])
    )
    case, x = cascade.case(firm_power=200), np.full(2, 112.0)
    power = np.array([1e6 * (40 - 50), case.schedule(x).operation.power[0, 1], 1e6 * (300 - 320)])
    expected = (power - 1e6 * (200 - power) ** 2) @ case.flows.seconds / 3.6e6
    assert -model.penalized_energy(x, case.system, case.flows) == pytest.approx(expected, rel=1e-12)
    assert [(v.constraint, v.period) for v in case.schedule(x).violations] == [
        ("minimum outflow", "1999-12"),
        ("maximum outflow", "2000-02"),
        ("firm power", "1999-12"),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_dddp_against_full_dynamic_programming_on_one_reservoir(seed):
    cascade = random_cascade(np.random.default_rng(seed), 1, 12)
    cascade = dataclasses.replace(cascade, local_inflow=cascade.local_inflow + 30)
    case, plant = cascade.case(firm_power=60), cascade.plants[0]
    grids = [[plant.initial_level], *[np.linspace(100, 130, 601)] * 11, [plant.final_level]]
    best = np.zeros(1)
    for t, (start, end) in enumerate(itertools.pairwise(grids)):
        start, end, seconds = np.array(start)[:, None], np.array(end)[None], case.flows.seconds[t]
        drawn = np.interp(start, *plant.level_storage.T) - np.interp(end, *plant.level_storage.T)
        outflow = cascade.local_inflow[0, t] + drawn * 1e6 / seconds
        head = (start + end) / 2 - np.interp(outflow, *plant.tailwater.T) - 1
        power = np.minimum(8.5e-3 * np.minimum(outflow, 400) * head, 250)
        best = (best[:, None] + np.where(power >= 60, power * seconds / 3.6e6, -np.inf)).max(axis=0)
    schedule = case.schedule(hydropower.dddp(case))
    assert schedule.feasible
    assert best[0] * (1 - 1e-5) <= schedule.energy_gwh <= best[0] * 1.001


@pytest.mark.slow
def test_years_in_one_batch_reach_the_yardstick():
    cases = hydropower.wujiang()
    problem, datasets = hydropower.batch(cases)
    result = cb.minimize(problem, datasets=datasets, method="adaptive_cblso", runs=2)
    for case, x in zip(cases, result.per_dataset().best_x, strict=True):
        schedule, yardstick = case.schedule(x), case.schedule(hydropower.dddp(case))
        assert schedule.feasible and yardstick.feasible
        assert schedule.energy_gwh == pytest.approx(yardstick.energy_gwh, rel=2e-4)


@pytest.mark.slow
def test_a_swarm_on_a_real_cascade():
    case = hydropower.read(shared("cascades/iguacu")).case(1975, firm_power=2200)
    schedule = case.schedule(cb.minimize(case.problem(), method="adaptive_cblso", runs=2).x)
    assert schedule.feasible and schedule.energy_gwh == pytest.approx(33_718.05, rel=2e-4)
