"""What only a GPU, a TPU or several processes would show, with stand-ins for them."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import multihost_utils
from support import bowl, finish, python

import cblso_jax as cb
from cblso_jax.engine import collect
from cblso_jax.engine.compiled import plans, programs

MATRIX = np.array([[2.0, 1.0], [0.5, 3.0]])
FULL = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory.")


@pytest.fixture
def seen():
    """A fit, whose functions note the precision of products whenever they are called."""
    precisions = set()

    def noted(x):
        precisions.add(jax.default_matmul_precision.value)
        return x

    product = jax.custom_jvp(lambda x: MATRIX @ noted(x))
    product.defjvp(lambda x, change: (product(x[0]), MATRIX @ noted(change[0])))
    return precisions, lambda x, aim=1.0: product(x) - aim


def test_products_are_in_full_precision_unless_the_user_chose_another(seen):
    precisions, residuals = seen

    def trace():
        optimizer = cb.lbfgs(lambda x: bowl(residuals(x)), [-1, -1], 1)
        key, limited = jax.random.key(0), cb.pso(bowl, [-1, -1], 1, constraints=residuals)
        jax.eval_shape(lambda: (optimizer.step(optimizer.init(key), key), limited.init(key)))

    trace()
    assert precisions == {"highest"} and jax.default_matmul_precision.value is None
    precisions.clear()
    with jax.default_matmul_precision("bfloat16"):
        trace()
    assert precisions == {"bfloat16"}


@pytest.mark.slow
def test_so_are_those_of_the_finish_the_check_the_errors_and_the_answers_derivative(seen):
    precisions, residuals = seen
    search = {"lower": [-1, -1], "upper": 1, "max_evaluations": 400}

    def answer(aim):
        def fun(x):
            return bowl(residuals(x, aim))

        return cb.solve(fun, key=jax.random.key(0), method="auto", **search).best_x[0]

    jax.eval_shape(jax.grad(answer), 1.0)
    cb.least_squares(lambda x: (jnp.r_[residuals(x), x], residuals(x)), has_aux=True, **search)
    assert precisions == {"highest"}


@pytest.mark.slow
def test_a_batch_that_does_not_fit_is_halved(monkeypatch):
    search = {"runs": 8, "method": "pso", "generations": 5, "plan": "lockstep"}
    tried, compiling = [], programs.compiling

    def refuse(*_):
        raise FULL

    def on_a_small_device(key, layout, *others):
        tried.append(layout.rows)
        if layout.rows > most[0]:
            return refuse  # as a TPU's compiler does
        found = compiling(key, layout, *others)()
        return lambda: found._replace(advance=refuse) if layout.rows > most[1] else found

    monkeypatch.setattr(programs, "compiling", on_a_small_device)
    monkeypatch.setattr(plans.machine, "cores", lambda: 1)
    most = 4, 2
    result = cb.minimize(bowl, [-1, -1], 1, **search)
    assert tried == [8, 4, 2] and (result.generations == 5).all() and len(set(result.best_f)) == 8
    most = 0, 0
    with pytest.raises(jax.errors.JaxRuntimeError, match="even one run at a time"):
        cb.minimize(bowl, [-1, -1], 1, **search)


@pytest.mark.slow
def test_a_polish_that_does_not_fit_keeps_the_search(monkeypatch):
    compiling, begun = programs.compiling, []

    def refuse(*_):
        raise FULL

    def on_a_small_device(key, layout, *others):
        found = compiling(key, layout, *others)()
        noted = found._replace(begin=lambda *given: begun.append(1) or found.begin(*given))
        return lambda: noted._replace(refine=refuse) if layout.rows > 1 else noted

    monkeypatch.setattr(programs, "compiling", on_a_small_device)
    monkeypatch.setattr(plans.machine, "cores", lambda: 1)
    search = {"runs": 2, "method": "pso", "generations": 2, "plan": "lockstep", "polish": True}
    assert cb.minimize(bowl, [-1, -1], 1, **search).best_f.max() < 1e-10 and len(begun) == 1


@pytest.mark.slow
def test_workers_get_the_users_precision():
    def fun(x):
        return x[0] + (jax.default_matmul_precision.value == "bfloat16")

    with jax.default_matmul_precision("bfloat16"):
        assert (
            cb.minimize(fun, [0], 0.5, method="pso", generations=1, host=True, workers=2).fun >= 1
        )


def test_the_room_on_a_device_is_what_the_data_and_other_arrays_leave():
    def room(statistics, entries):
        gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: statistics)
        return plans._room_beside([np.zeros(entries, np.float32)], (gpu,))

    assert room({"bytes_limit": 9000, "bytes_in_use": 2000}, 1000) == 3000
    assert room(None, 1000) == np.inf  # so nothing is refused, and a batch is sized by a guess
    with pytest.raises(ValueError, match="args and datasets"):
        room({"bytes_limit": 9000, "bytes_in_use": 6000}, 1000)


def test_processes_gather_float64_whole(monkeypatch):
    def allgather(tree, tiled):
        return jax.tree.map(lambda leaf: jnp.concatenate([leaf, leaf]), tree)

    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(multihost_utils, "process_allgather", allgather)
    own = np.array([[1e40, 1 + 1e-12]]), np.array([True]), np.zeros((1, 0))
    for gathered, leaf in zip(collect.gather(own, 1, 2), own, strict=True):
        np.testing.assert_array_equal(gathered, np.r_[leaf, leaf], strict=True)


@pytest.mark.slow
def test_a_host_search_leaves_the_default_device_alone(tmp_path):
    code = """
import sys, jax, numpy as np
import cblso_jax as cb

# The default device stands for the GPU.
(gpu, cpu), local_devices, used = jax.devices(), jax.local_devices, set()
jax.local_devices = lambda backend=None: [cpu] if backend == "cpu" else local_devices()
from jax._src import compiler
compile_program = compiler.compile_or_get_cached

def noting(backend, computation, devices, *others, **options):
    used.update(devices.ravel())
    assert gpu not in used, computation.operation.attributes["sym_name"]
    return compile_program(backend, computation, devices, *others, **options)

compiler.compile_or_get_cached = noting
search = {"lower": [-1, -1], "upper": 1, "method": "pso", "generations": 3, "host": True}
for _ in range(2):
    limits = [cb.Equality(lambda x: x[0]), lambda x: x[1]]
    cb.minimize(np.sum, constraints=limits, checkpoint=sys.argv[1] + "a", **search)
    noisy = {"noisy": True, "has_aux": True, "checkpoint": sys.argv[1] + "b"}
    cb.minimize(lambda x: (x.sum(), 1), **noisy, **search)
cb.least_squares(lambda x: np.r_[x, x - 1], **search)
cb.minimize(np.sum, **search | {"method": "cblso", "cub_move": lambda hunt, turn: hunt.mates})
parts = {"bounds": [cb.Choice(["a", "b"]), cb.Real(1, 2, log=True)], "x0": ["a", 1.5]}
parts["method"] = "pso"
cb.minimize(lambda p: p[1], host=True, generations=2, checkpoint=sys.argv[1] + "c", **parts)
asked = cb.AskTell(**parts)
asked.tell(asked.ask()[1])
asked.estimate, asked.spread, asked.warm_start(), asked.ask()
assert used == {cpu} and all(gpu not in array.devices() for array in jax.live_arrays())
"""
    finish(python(code, tmp_path / "c", XLA_FLAGS="--xla_force_host_platform_device_count=2"))
