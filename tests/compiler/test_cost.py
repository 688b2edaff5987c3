"""The guess for `expensive` compares the objective's work with the model's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental.ode import odeint

import cblso_jax as cb
from cblso_jax.compiler import cost
from cblso_jax.legacy.rules import choice_of_0_3
from cblso_jax.methods.auto import model_nanoseconds

TIMES = np.random.default_rng(0).uniform(1, 99, (20, 5))


def flow_shop(x):
    def machine(free, pair):
        return (jnp.maximum(free, pair[0]) + pair[1],) * 2

    def job(done, times):
        return lax.scan(machine, 0.0, (done, times))[1], None

    return lax.scan(job, jnp.zeros(5), jnp.asarray(TIMES)[jnp.argsort(x)])[0][-1]


def rollout(x, steps):
    return lax.fori_loop(0, steps, lambda _, state: jnp.tanh(state + x.sum()), jnp.ones(64)).sum()


def ode_fit(x):
    def slope(y, _):
        return jnp.stack([x[0] * y[0] - x[1] * y[0] * y[1], x[2] * y[0] * y[1] - x[3] * y[1]])

    return ((odeint(slope, jnp.ones(2), jnp.linspace(0, 10, 20)) - 1) ** 2).sum()


def roots(x):
    return lax.while_loop(lambda y: abs(y * y - x).max() > 1e-4, lambda y: (y + x / y) / 2, x).sum()


def lookups(x):
    def visit(index, table):
        return table.at[index].add(table[index + 1] * x[0])

    return lax.fori_loop(0, 100, visit, jnp.zeros(10_000))[0]


def outside(x):
    return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential")


def checked(x):
    return lax.cond(jnp.isnan(x).any(), outside, jnp.sum, x)


def nanoseconds(fun, variables=4):
    return cost.nanoseconds(jax.make_jaxpr(fun)(jnp.ones(variables)).jaxpr)


def bound(fun, variables, **options):
    return cb.auto(fun, np.ones(variables), 2, max_evaluations=1000, **options)


@pytest.mark.parametrize(
    ("fun", "variables", "search"),
    [
        (flow_shop, 20, "portfolio"),
        (flow_shop, 4, "portfolio"),
        (roots, 4, "portfolio"),
        (lookups, 4, "portfolio"),
        (checked, 4, "portfolio"),
        (ode_fit, 4, "modelled"),
        (outside, 20, "modelled"),
        (lambda x: rollout(x, 1000), 20, "modelled"),
    ],
)
def test_only_an_objective_that_rivals_the_model_gets_one(fun, variables, search):
    assert bound(fun, variables).method.value.search.removesuffix("_with_gradients") == search


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("variables", [2, 20])
def test_both_sides_of_the_threshold(variables, vectorized):
    step = nanoseconds(lambda x: rollout(x, 1000), variables) / 1000
    for share, search in (0.45, "portfolio"), (0.55, "modelled"):
        steps = round(share * model_nanoseconds(variables) / step)

        def fun(x, steps=steps):
            return rollout(x, steps)

        optimizer = bound(jax.vmap(fun) if vectorized else fun, variables, vectorized=vectorized)
        assert optimizer.method.value.search == f"{search}_with_gradients"


def test_a_while_takes_100_passes_and_10_within_a_loop():
    def repeated(x):
        return lax.fori_loop(0, 30, lambda _, y: y + roots(y), x)

    assert nanoseconds(repeated) == pytest.approx(3 * nanoseconds(roots), rel=0.05)


@pytest.mark.parametrize("loop", ["scan", "while"])
def test_what_only_feeds_a_print_is_free_even_in_a_loop(loop):
    def fun(x, prints):
        def step(carry):
            count, value, later, shown = carry
            if prints:
                shown += jnp.outer(table, table).sum()
                jax.debug.print("{} {}", shown, outside(x))
            return count + 1, value + later, later + rollout(x, 3), shown

        table, first = jnp.sin(x.repeat(999)) if prints else None, (0, 0.0, 0.0, 0.0)
        if loop == "scan":
            return lax.fori_loop(0, 100, lambda _, carry: step(carry), first)[1]
        return lax.while_loop(lambda carry: carry[0] < 100, step, first)[1]

    quiet, loud = (nanoseconds(lambda x, a=a: fun(x, a)) for a in (False, True))
    assert quiet == loud > 90 * nanoseconds(lambda x: rollout(x, 3))


@pytest.mark.parametrize(
    "work",
    [
        lambda a: a @ a,
        lambda a: jnp.linalg.solve(a, a[0]),
        lambda a: jnp.linalg.eigvalsh(a),
        lambda a: jnp.sort(a.ravel()),
        lambda a: jnp.fft.fft2(a),
        lambda a: jnp.convolve(a.ravel(), a[0]),
    ],
)
def test_heavy_primitives_count_by_their_size(work):
    small, large = (nanoseconds(lambda x: work(jnp.diag(x)), size) for size in (3, 200))
    assert small < model_nanoseconds(2) / 2 and large > model_nanoseconds(20)


def test_any_loop_is_still_worth_a_wait_and_gets_a_model_in_the_work_of_0_3():
    task = bound(flow_shop, 20).task
    assert task.traced.worth_skipping and task.traced.nanoseconds < model_nanoseconds(20) / 2
    assert choice_of_0_3(task, 1000) == "modelled"
