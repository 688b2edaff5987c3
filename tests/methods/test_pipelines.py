"""Every method's `step`, `solve` and `Strategy` under JAX's transformations.

Each case is a process of its own, since it needs four devices. `in_pipelines.py` has the checks.
"""

import os

import pytest
from support import finish, python

from cblso_jax.methods.registry import FOR_FRONTS, METHODS

RUN = "import runpy; runpy.run_module('in_pipelines', run_name='__main__')"
FORMS, WAYS = "stepped solved asked", "shard_map keys data explicit pmap nested strict"
# These checks concern the program that JAX makes, so its machine code may be slow.
QUICK_TO_COMPILE = {"XLA_FLAGS": f"--xla_backend_optimization_level=0 {os.getenv('XLA_FLAGS', '')}"}
# `solve` and `Strategy` treat all methods alike, so they get one of each kind of state and phases.
IN_EVERY_FORM = [
    "adaptive_cblso",
    "cma_es",
    "mirrored_es",
    "pso",
    "abc",
    "etlbo",
]
ELSEWHERE = (
    "cblso",
    "auto",
    "jso",
)  # the first two have a test of their own, and jso is lshade's code


def check(*arguments):
    finish(python(*arguments, **QUICK_TO_COMPILE))


def test_a_sample_of_the_transformations():
    check(RUN, "cblso", "stepped", "shard_map", "data explicit nested strict")


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS.split())
@pytest.mark.parametrize("method", ["cblso", "auto"])
def test_every_way_gives_the_same_runs(method, form):
    check(RUN, method, form, WAYS if method == "cblso" else "data explicit strict", "")


@pytest.mark.slow
@pytest.mark.parametrize("method", [m for m in METHODS | FOR_FRONTS if m not in ELSEWHERE])
def test_conformance(method):
    """A wrong type shows when JAX traces, so most ways are not compiled."""
    forms = FORMS if method in IN_EVERY_FORM else "stepped"
    check(RUN, method, forms, "", "data explicit strict")


@pytest.mark.slow
def test_solve_on_sharded_inputs_alone_and_its_derivative_inside_shard_map():
    code = """
from in_pipelines import *

SEARCH = {"method": "pso", "generations": 60}

def answer(key, centre):
    state = cb.solve(lambda x: cost(x, centre) + centre, *BOX, key=key, **SEARCH)
    return state.best_f + state.best_x[0]

program, *arguments = on_a_mesh(AxisType.Explicit, answer)
np.testing.assert_allclose(program(*arguments), 2 * CENTRES, atol=0.01)
np.testing.assert_allclose(without_waits(*mapped(jax.grad(answer, argnums=1))), 2, rtol=1e-6)
"""
    check(code)


@pytest.mark.slow
def test_parts_that_use_a_sharded_value():
    code = """
from in_pipelines import *

def run(key, share):
    parts = {
        "init": lambda arena, draws, count: share * arena.sample(draws, count),
        "chaotic_map": lambda z: share * (4 * z**3 - 3 * z),
        "cub_move": lambda hunt, turn: share * hunt.published,
    }
    return cb.solve(lambda x: cost(x, 0.3), *BOX, key=key, **parts, **settings("cblso")).best_f

program, *arguments = mapped(run)
np.testing.assert_allclose(program(*arguments), jax.jit(jax.vmap(run))(*arguments), rtol=1e-6)
"""
    check(code)


@pytest.mark.slow
def test_the_other_searches_of_auto_trace_in_every_way():
    code = """
from in_pipelines import *

def looped(x, a):
    return jax.lax.fori_loop(0, 2, lambda _, total: total + cost(x[:3], a), cost(x[:3], a))

def mixed(p, a):
    return cost(p["x"], a) + p["kind"].astype(float)

space = {"x": cb.Real(np.zeros(2), 1), "kind": cb.Choice([2, 0, 1], ordered=False)}
start = {"x0": np.zeros(3), "sigma0": 0.5, "max_evaluations": 300}
for fun, options in (
    (lambda x, key, a: cost(x, a) + jax.random.normal(key), start | {"noisy": True, "target": 0.0}),
    (looped, start | {"expensive": True, "x0": np.zeros(15)}),
    (mixed, {"bounds": space, "max_evaluations": 300}),
    (mixed, {"bounds": space, "max_evaluations": 3000}),
):
    def run(key, centre):
        more = {"method": "auto", "derivatives": False}
        return cb.solve(fun, key=key, args=(centre,), **more, **options).best_f

    for way in "data", "explicit", "strict":
        print(options, way, flush=True)
        ways(only_traced, run)[way][0]()
"""
    check(code)
