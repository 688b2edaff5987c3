"""Joining like operations changes no number, and leaves few operations to compile."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

import cblso_jax as cb
from cblso_jax.compiler.liveness import every_equation
from cblso_jax.compiler.vectorizing import vectorized

WEIGHTS = np.linspace(0.5, 2, 40)
SIDES = ("lower", -1.0), ("upper", 1.0)
# Each makes a new list of leaves from the last. `xp` is NumPy or `jax.numpy`.
STEPS = {
    "scaled": lambda xp, a: [float(w) * v for w, v in zip(WEIGHTS, a, strict=False)],
    "neighbours": lambda xp, a: [v - w**2 / 9 for v, w in zip(a, a[1:] + a[:1], strict=True)],
    "reversed": lambda xp, a: a[::-1],
    "mixed": lambda xp, a: [xp.sin(v) if i % 3 else xp.cos(v) + 1 for i, v in enumerate(a)],
    "clipped": lambda xp, a: [xp.where(v > 0.1, v, i / 40) for i, v in enumerate(a)],
    "centred": lambda xp, a: [v - total / 40 for total in [sum(a)] for v in a],
    "running": lambda xp, a: [sum(a[:10]), sum(a[5:]) / 9, *(v + v for v in a[2:])],
    "stacked": lambda xp, a: list(xp.moveaxis(xp.stack(a, -1), -1, 0)[::-1]),
    "joined": lambda xp, a: list(xp.concatenate([v[None] for v in a]) * 0.5),
}


@settings(max_examples=12)
@given(st.lists(st.sampled_from(list(STEPS)), max_size=4), st.sampled_from([(), (2,), (2, 3)]))
def test_it_computes_what_numpy_does(names, shape):
    def function(xp, flat):
        size = int(np.prod(shape))
        leaves = [flat[i * size : (i + 1) * size].reshape(shape) for i in range(40)]
        for name in names:
            leaves = STEPS[name](xp, leaves)
        return xp.stack(leaves), leaves[7]

    flat = np.random.default_rng(0).normal(size=240)
    found = jax.jit(vectorized(lambda flat: function(jnp, flat)))(flat)
    for ours, expected in zip(found, function(np, flat), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-4)


OBJECTIVES = {
    "stack": lambda x: jnp.sum((jnp.stack(list(x.values())) - 0.3) ** 2),
    "array": lambda x: jnp.sum((jnp.array(list(x.values())) - 0.3) ** 2),
    "ravel": lambda x: jnp.sum((ravel_pytree(x)[0] - 0.3) ** 2),
    "sum": lambda x: sum(jnp.sum((v - 0.3) ** 2) for v in x.values()),
    "jitted": jax.jit(lambda x: sum((v - 0.3) ** 2 for v in x.values())),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_operations_do_not_grow_with_the_leaves(name):
    lower = {f"w{i}": -1.0 for i in range(200)}
    optimizer = cb.cblso(OBJECTIVES[name], lower, dict.fromkeys(lower, 1.0))
    points = np.random.default_rng(0).uniform(-1, 1, (4, 200)).astype("f4")
    keys = jax.random.split(jax.random.key(0), 4)
    traced = jax.jit(optimizer.task.evaluate).trace(points, keys)
    assert len(list(every_equation(traced.jaxpr.jaxpr))) < 120
    found = traced.lower().compile()(points, keys)
    np.testing.assert_allclose(found.value, ((points - 0.3) ** 2).sum(axis=1), rtol=1e-5)


@pytest.mark.slow
def test_guards_keys_prints_and_derivatives_stay_as_they_are():
    def function(flat, key):
        leaves, keys = jnp.unstack(flat), jax.random.split(key, 40)
        roots = [jax.lax.cond(v > 0, jnp.sqrt, jnp.zeros_like, v) for v in leaves]
        noise = (
            jax.random.normal(own) * jax.nn.relu(v) for own, v in zip(keys, leaves, strict=True)
        )
        return sum(roots) + sum(noise) + sum((v > 0).astype(jnp.int8) for v in leaves)

    given = jnp.linspace(-1, 1, 40), jax.random.key(3)
    found, expected = (jax.value_and_grad(a)(*given) for a in (vectorized(function), function))
    np.testing.assert_allclose(np.append(*found), np.append(*expected), rtol=1e-5)
    seen = []
    printing = vectorized(lambda a: [jax.debug.callback(seen.append, v, ordered=True) for v in a])
    jax.jit(printing)(jnp.arange(12))
    jax.effects_barrier()
    assert seen == list(range(12))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", ["tree", "variables", "vectorized"])
def test_many_leaves_of_two_shapes_with_a_constraint(form):
    names = [f"w{i}" for i in range(60)]
    shapes = {
        name: (2,) if i % 4 == 0 and form != "variables" else () for i, name in enumerate(names)
    }
    centres = dict(zip(names, np.linspace(-0.5, 0.5, 60).tolist(), strict=True))

    def fun(x):
        terms = ((x[name] - centres[name]) ** 2 for name in names)
        return sum(a.sum(-1) if shapes[b] else a for a, b in zip(terms, names, strict=True))

    if form == "variables":
        box = {"bounds": {name: cb.Real(-1, 1) for name in names}}
    else:
        box = {side: {k: np.full(s, a) for k, s in shapes.items()} for side, a in SIDES}
    options = {"constraints": lambda x: 0.2 - x["w1"], "vectorized": form == "vectorized"}
    result = cb.minimize(fun, **box, **options, method="auto", max_evaluations=30_000)
    assert result.success and list(result.x) == names
    for name, centre in (centres | {"w1": 0.2}).items():
        np.testing.assert_allclose(result.x[name], centre, atol=0.01)


def test_an_unused_or_constant_row_leaves_the_derivatives_finite():
    def function(flat):
        leaves = jnp.unstack(flat)
        unused = [jnp.sqrt(v * 1.0) for v in leaves]
        return sum(jnp.sqrt(v + 2) + (v - 2) ** 2.0 + 2.0 ** (v - 2) for v in leaves), unused

    flat = np.linspace(-1, 1, 9)
    expected = 0.5 / np.sqrt(flat + 2) + 2 * (flat - 2) + np.log(2) * 2 ** (flat - 2)
    for derivative in jax.grad, jax.jacfwd:
        found = jax.jit(derivative(lambda a: vectorized(function)(a)[0]))(flat)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_sum_in_16_or_in_64_bits_stays_the_functions_own():
    def wide(flat):
        with jax.enable_x64(True):
            terms = (v.astype("float64") for v in jnp.unstack(flat))
            return (sum(terms, 1e9) - 1e9).astype("float32")

    def narrow(flat):
        return sum(jnp.unstack(flat.astype("bfloat16")), jnp.bfloat16(256))

    assert vectorized(wide)(jnp.ones(20)) == 20
    assert vectorized(narrow)(jnp.ones(20)) == 256  # 257 is no bfloat16
