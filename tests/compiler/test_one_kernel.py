"""Merging a loop may change its speed, but never its result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import bowl

import cblso_jax as cb
from cblso_jax.compiler import one_kernel

for_loops = pytest.mark.skipif(not one_kernel.IS_NEEDED, reason="this JAX merges loops itself")
X = np.random.default_rng(0).random((40, 40), np.float32)
BODIES = {
    "plain": (lambda x: jnp.sin(x) * x.mean(axis=0), 1),
    "vector product": (lambda x: x * (x @ x[0]) / 40, 1),
    "matrix product": (lambda x: x @ x / 40, 0),
    "long sum": (lambda x: jnp.tile(x, (4, 1)).sum(axis=0) / 160 + x, 0),
    "sort": (lambda x: jnp.sort(x * x), 0),
    "small loop beside a sort": (lambda x: jnp.sort(repeated(jnp.cos)(x)), 1),
}


def repeated(body):
    return lambda x: jax.lax.fori_loop(0, 3, lambda _, x: body(x), x)


@for_loops
@pytest.mark.parametrize(("body", "kernels"), BODIES.values(), ids=BODIES)
def test_only_what_one_kernel_can_hold_is_merged(body, kernels):
    merged = jax.jit(one_kernel.with_merged_loops(repeated(body)))
    assert merged.lower(X).as_text().count("xla_cpu_small_call") == kernels
    np.testing.assert_allclose(merged(X), body(body(body(X))), rtol=1e-3, atol=1e-3)


@pytest.mark.skipif(not one_kernel.IS_TESTED, reason="the mark is not used on this JAX")
@pytest.mark.parametrize("name", ["plain", "vector product", "matrix product", "sort"])
def test_a_whole_function_is_merged_if_one_kernel_can_hold_it(name):
    body, kernels = BODIES[name]
    merged = one_kernel.jit_as_one_kernel(lambda x, unused: body(x))
    assert ("xla_cpu_small_call" in jax.jit(merged).lower(X, X).as_text()) == kernels
    np.testing.assert_allclose(merged(X, X), body(X), rtol=1e-4, atol=1e-5)


@for_loops
def test_operands_that_xla_finds_to_be_unused():
    def halved(x, spare, empty, key):
        def body(_, x):
            return jnp.where(jnp.zeros(x.shape, bool), spare, x / 2) + empty.sum() + 0 * X

        return jax.lax.fori_loop(0, 2, lambda i, c: (body(i, c[0]), c[1]), (x, key))[0]

    merged = jax.jit(one_kernel.with_merged_loops(halved))
    np.testing.assert_array_equal(merged(X, X + 1, X[:0], jax.random.key(0)), X / 4)


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.slow
def test_what_xla_refuses_to_merge_is_compiled_plainly(monkeypatch, host):
    monkeypatch.setattr(one_kernel, "_needs_library", lambda _: False)
    result = cb.minimize(bowl, np.full(104, -1), 1, generations=2, host=host)
    assert result.fun == pytest.approx(float(bowl(result.x)), rel=1e-5)
