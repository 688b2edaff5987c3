"""Takes a method through JAX's transformations, on four devices. `test_pipelines.py` runs it."""

import re
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import cblso_jax as cb
from cblso_jax.methods.registry import FOR_FRONTS

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)  # so that rounding changes no selection
BOX, SPLIT, WHOLE = (np.full(3, -1.0), 1.0), PartitionSpec("runs"), PartitionSpec()
KEYS, CENTRES = jax.random.split(jax.random.key(0), 8), np.linspace(0.1, 0.8, 8)
COLLECTIVES = r" (all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter)[-a-z]*\("
EXTRAS = {
    "auto": {"constraints": lambda x: x[0] - 0.5, "max_evaluations": 300},
    "lso": {"polish": True},
    "clso": {"target": 0.05},
    "blso": {"x0": np.zeros(3), "integrality": [True, False, False]},
}


def cost(x, centre):
    return jnp.sum((x - centre) ** 2, axis=-1)


def settings(name):
    eager = {"stagnation_tolerance": 0.01} if name in ("cblso", "clso") else {}
    return {"population": 8, "max_evaluations": 160 if name == "auto" else 80, **eager}


def stepped(name, key, centre):
    fun = (lambda x, a: (cost(x, a), cost(x, -a))) if name in FOR_FRONTS else cost
    optimizer = getattr(cb, name)(fun, *BOX, args=(centre,), **settings(name))
    state, _ = jax.lax.scan(optimizer.step, optimizer.init(key), jax.random.split(key, 12))
    return optimizer.members(state)[1].sum() if name in FOR_FRONTS else state.best_f


def solved(name, key, centre):
    options = settings(name) | EXTRAS.get(name, {})
    return cb.solve(lambda x: cost(x, centre), *BOX, key=key, method=name, **options).best_f


def asked(name, key, centre):
    strategy = cb.Strategy(*BOX, method=name, **settings(name))

    def one_round(state, key):
        x, state = strategy.ask(state, key)
        return strategy.tell(state, cost(x, centre), x[:, 0] - 0.9), None

    return jax.lax.scan(one_round, strategy.init(key), jax.random.split(key, 12))[0].best_f


def mesh_of(kind):
    return jax.make_mesh((4,), ("runs",), axis_types=(kind,))


def mapped(run, keys=SPLIT, centres=SPLIT):
    def on_a_device(own_keys, own_centres):
        return jax.vmap(run)(own_keys, own_centres)

    options = {"mesh": mesh_of(AxisType.Auto), "in_specs": (keys, centres), "out_specs": SPLIT}
    given = (a if spec == SPLIT else a[:2] for a, spec in ((KEYS, keys), (CENTRES, centres)))
    return jax.jit(jax.shard_map(on_a_device, **options)), *given


def on_a_mesh(kind, run):
    return jax.jit(jax.vmap(run)), *jax.device_put(
        (KEYS, CENTRES), NamedSharding(mesh_of(kind), SPLIT)
    )


def without_waits(function, *arguments):
    program = function.lower(*arguments).compile()
    assert not re.findall(COLLECTIVES, program.as_text())
    return program(*arguments)


def only_traced(function, *arguments):
    return function.trace(*arguments)


def explicit(launch, run):
    with jax.set_mesh(mesh_of(AxisType.Explicit)):
        return launch(*on_a_mesh(AxisType.Explicit, run))


def strict(launch, run):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        return launch(jax.jit(jax.vmap(run)), KEYS, CENTRES)


def ways(launch, run):
    """For each way, how to launch it, and the keys and centres that its runs then have."""
    in_rows, repeated = (KEYS.reshape(4, 2), CENTRES.reshape(4, 2)), np.arange(8) % 2
    return {
        "shard_map": (lambda: launch(*mapped(run)), KEYS, CENTRES),
        "keys": (lambda: launch(*mapped(run, centres=WHOLE)), KEYS, CENTRES[repeated]),
        "data": (lambda: launch(*mapped(run, keys=WHOLE)), KEYS[repeated], CENTRES),
        "explicit": (lambda: explicit(launch, run), KEYS, CENTRES),
        "pmap": (lambda: launch(jax.pmap(jax.vmap(run)), *in_rows), KEYS, CENTRES),
        "nested": (lambda: launch(jax.jit(jax.vmap(jax.vmap(run))), *in_rows), KEYS, CENTRES),
        "strict": (lambda: strict(launch, run), KEYS, CENTRES),
    }


def check(name, form, compiled, traced):
    """Automatic axes are always compiled, and give the values that the other ways must have."""
    run = partial(form, name)
    program = on_a_mesh(AxisType.Auto, run)[0].lower(*on_a_mesh(AxisType.Auto, run)[1:]).compile()
    assert not re.findall(COLLECTIVES, program.as_text())

    def values(*arguments):
        return np.asarray(
            program(*jax.device_put(arguments, NamedSharding(mesh_of(AxisType.Auto), SPLIT)))
        )

    assert (values(KEYS, CENTRES) < 100).all()
    for way in traced:
        print(name, form.__name__, way, flush=True)
        ways(only_traced, run)[way][0]()
    for way in compiled:
        print(name, form.__name__, way, flush=True)
        launch, *arguments = ways(without_waits, run)[way]
        np.testing.assert_allclose(np.ravel(launch()), values(*arguments), rtol=1e-4, atol=1e-9)
    if form is stepped or (form is asked and compiled):  # `solve` has the optimum's derivative
        slopes = jax.jit(jax.grad(lambda centres: jax.vmap(run)(KEYS, centres).sum()))(CENTRES)
        step = 1e-5 if name == "auto" else 1e-7  # its own differences magnify rounding
        differences = (values(KEYS, CENTRES + step) - values(KEYS, CENTRES - step)) / (2 * step)
        agree = np.isclose(slopes, differences, 1e-3, 1e-3 * step**0.5)
        # In one run, the selection may change within the step.
        assert np.isfinite(slopes).all() and agree.sum() >= 7, (slopes, differences)


if __name__ == "__main__":
    name, forms, compiled, traced = sys.argv[1], *(words.split() for words in sys.argv[2:])
    for form in forms:
        check(name, globals()[form], compiled, traced)
