"""Every method's `step`, `solve` and `Strategy` under JAX's transformations.

Each case is a process of its own, since it needs four devices. `in_pipelines.py` has the checks.
"""

import pytest
from support import finish, python

from cblso_jax.methods.registry import FOR_FRONTS, METHODS

RUN = "import runpy; runpy.run_module('in_pipelines', run_name='__main__')"
FORMS, WAYS = "stepped solved asked", "shard_map keys data explicit pmap nested strict"


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS.split())
@pytest.mark.parametrize("method", ["cblso", "auto"])
def test_every_way_gives_the_same_runs(method, form):
    finish(python(RUN, method, form, WAYS if method == "cblso" else "data explicit strict", ""))


@pytest.mark.slow
@pytest.mark.parametrize("method", [m for m in METHODS | FOR_FRONTS if m not in ("cblso", "auto")])
def test_conformance(method):
    """A wrong type shows when JAX traces, so most ways are not compiled."""
    forms = "stepped" if method in FOR_FRONTS else FORMS
    finish(python(RUN, method, forms, "", "data explicit strict"))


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
    finish(python(code))
