"""An objective that is slow to compile has a program of its own, and the search is the same."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import compilations, finish, python

import cblso_jax as cb
import problems
from cblso_jax.entry import request

BOX = np.full(11, -5.0), 5.0
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def bowl(x):
    return ((x - 1.3) ** 2).sum(axis=-1)


def noisy_bowl(x, key):
    return bowl(x) + jax.random.normal(key, x.shape[:-1])


def large(x):
    """Over 1,000 equations, and the only `erf` in any program."""
    value = bowl(x) + 0 * jax.lax.erf(x[0])
    for _ in range(1000):
        value = -value
    return value


@pytest.fixture
def apart(monkeypatch):
    return lambda: monkeypatch.setattr(request, "_is_slow_to_compile", lambda *_: True)


@pytest.fixture
def copies(monkeypatch):
    """For each program that is compiled, how often it has the large objective."""
    found, compile_program = [], jax.stages.Lowered.compile

    def counting(lowered, *settings):
        found.append(lowered.as_text().count("chlo.erf "))
        return compile_program(lowered, *settings)

    monkeypatch.setattr(jax.stages.Lowered, "compile", counting)
    return found


@pytest.mark.slow
def test_one_copy_serves_the_phases_the_measurement_and_aux(copies):
    def fun(x, key):
        return large(x) + jax.random.normal(key), {"twice": 2 * x, "name": "north"}

    with compilations() as compiled:
        result = cb.minimize(fun, *BOX, max_evaluations=2000, has_aux=True, runs=2)
    assert sum(copies) == 1 and len(compiled) < 40  # an eager call would add no copy, but many
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_error and result.aux["name"] == "north"
    np.testing.assert_allclose(result.aux["twice"], 2 * result.x)


@pytest.mark.slow
def test_the_check_and_another_method_need_no_copy(copies):
    seen = []
    options = {"generations": 12, "callback": lambda now: seen.append(now.nit)}
    assert cb.minimize(large, *BOX, **options).success and sorted(set(seen)) == [*range(1, 13)]
    assert cb.minimize(large, *BOX, method="pso", generations=12).success and sum(copies) == 1
    assert cb.minimize(large, *BOX, generations=12, callback=lambda now: now.nit == 7).nit == 7


@pytest.mark.slow
def test_another_aux_of_the_same_operations_is_not_mixed_up():
    for place in (0, 1):

        def fun(x, place=place):
            return large(x), (2 * x, 3 * x)[place]

        result = cb.minimize(fun, *BOX, method="pso", generations=2, has_aux=True)
        np.testing.assert_allclose(result.aux, (2 + place) * result.x, rtol=1e-6)


CALLS = {
    "cblso": {"fun": bowl, "generations": 60, "patience": 9, "target": 8.0},
    "lockstep": {"fun": bowl, "max_evaluations": 2000, "plan": "lockstep"},
    "small phases": {"fun": noisy_bowl, "method": "abc", "generations": 30, "limit": 2},
    "a large first population": {"fun": bowl, "method": "adaptive_cblso", "max_evaluations": 9000},
    "margins": {"fun": bowl, "method": "auto", "max_evaluations": 400, "expensive": False}
    | {"constraints": lambda x: x[0] - 1},
    "data": {"fun": lambda x, a, b: bowl(x + a - b), "args": 1.0, "datasets": np.arange(2.0)}
    | {"method": "pso", "generations": 20, "maximize": True, "integrality": np.arange(11) < 3},
    "vectorized": {"fun": bowl, "vectorized": True, "generations": 20, "x0": np.ones(11)},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_it_finds_what_one_program_finds(name, apart):
    call = {"lower": BOX[0], "upper": 5.0, "runs": 3} | CALLS[name]
    whole = cb.minimize(**call)
    apart()
    result = cb.minimize(**call)
    np.testing.assert_allclose(result.history, whole.history, rtol=1e-3, atol=1e-4)
    np.testing.assert_array_equal(result.history_evaluations, whole.history_evaluations)
    np.testing.assert_array_equal(result.status, whole.status)


@pytest.mark.slow
def test_a_front_a_clock_a_checkpoint_and_the_check(apart, tmp_path):
    apart()
    assert cb.pareto(lambda x: (bowl(x), bowl(-x)), *BOX, population=12, generations=5).success
    options = {"method": "pso", "generations": 30, "runs": 20}
    stopped = cb.minimize(bowl, *BOX, checkpoint=tmp_path / "c", callback=lambda _: True, **options)
    resumed = cb.minimize(bowl, *BOX, checkpoint=tmp_path / "c", **options)
    assert (
        not stopped.success
        and resumed.best_f[0] == cb.minimize(bowl, *BOX, **options | {"runs": 1}).fun
    )
    assert cb.minimize(bowl, *BOX, max_seconds=1000, **options).fun == resumed.fun
    with pytest.warns(UserWarning, match="other rows"):
        cb.minimize(lambda xs: bowl(xs) - jnp.mean(bowl(xs)), *BOX, vectorized=True, **options)


@pytest.mark.slow
def test_the_number_of_devices_does_not_matter(apart):
    code = """
import numpy as np, cblso_jax as cb
from cblso_jax.entry import request
request._is_slow_to_compile = lambda *_: True
for runs in 1, 5:
    fun, box = lambda x: ((x - 1.3) ** 2).sum(axis=-1), (np.full(11, -5.0), 5.0)
    print(cb.minimize(fun, *box, method="pso", generations=9, runs=runs).best_f[0])
"""
    apart()
    found = list(map(float, finish(python(code, JAX_NUM_CPU_DEVICES="4")).split()))
    assert found == pytest.approx([cb.minimize(bowl, *BOX, method="pso", generations=9).fun] * 2)


@pytest.mark.slow
def test_a_pilot_study_compiles_each_method_and_each_function_once():
    def study(methods, names):
        suite = [problems.get(name, dim=7) for name in names]
        with compilations() as compiled:
            found = cb.compare(methods, suite, runs=3, max_evaluations=600)
        return found, suite, len(compiled)

    first, second = ["sphere", "rastrigin", "ackley"], ["griewank", "rosenbrock", "zakharov"]
    study(["pso"], first)
    study(["adaptive_cblso"], second)
    found, suite, compiled = study(["pso", "adaptive_cblso"], first + second)
    assert compiled == 0
    alone = cb.minimize(suite[-1], method="pso", runs=3, max_evaluations=600, history="detailed")
    np.testing.assert_allclose(found.results[suite[-1].id, "pso"].history, alone.history, 1e-3)


CACHED = """
import sys, jax, numpy as np
jax.config.update("jax_compilation_cache_dir", sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
import cblso_jax as cb
from cblso_jax.entry import request
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
for apart in False, True:
    request._is_slow_to_compile = lambda *_: apart
    cb.minimize(lambda x: (x**2).sum(), np.full(3, -1.0), 2, generations=5)
print(*(sum(a.endswith(kind) for a in events) for kind in ("cache_hits", "cache_misses")))
"""


@pytest.mark.slow
def test_a_new_process_finds_every_program_in_jaxs_persistent_cache(tmp_path):
    first, second = (list(map(int, finish(python(CACHED, tmp_path)).split())) for _ in range(2))
    assert first[1] >= 5 and second == [sum(first), 0]


@pytest.mark.slow
def test_runs_that_have_ended_stay_in_the_box_in_lockstep(apart):
    seen = []

    def fun(x):
        jax.debug.callback(lambda a: seen.append(a.min()), x)
        return bowl(x)

    apart()
    options = {"method": "pso", "population": 8, "runs": 5, "target": 1e-3, "plan": "lockstep"}
    result = cb.minimize(fun, [1, 1], 2, callback=lambda _: False, **options)
    jax.effects_barrier()
    assert np.ptp(result.generations) > 0 and min(seen) >= 1


@pytest.mark.slow
def test_aux_under_noise_for_each_data_set():
    def fun(x, key, shift):
        return large(x - shift) + jax.random.normal(key), (x - shift, key)

    result = cb.minimize(
        fun, *BOX, noisy=True, has_aux=True, datasets=np.ones(2), method="pso", generations=3
    )
    np.testing.assert_allclose(result.aux[0], result.x - 1, atol=1e-6)


@pytest.mark.slow
def test_a_costly_function_is_not_evaluated_for_runs_that_have_ended():
    calls = []

    def fun(x):
        def counted(points):
            calls.append(points.size // 11)
            return bowl(points)

        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(counted, shape, x, vmap_method="expand_dims")

    options = {"method": "pso", "population": 16, "runs": 5, "target": 1.0, "plan": "apart"}
    result = cb.minimize(fun, *BOX, **options)
    assert np.ptp(result.evaluations) > 0 and sum(calls) <= result.evaluations.sum() + 16
