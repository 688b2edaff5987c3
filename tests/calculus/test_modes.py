"""`auto` ends with the finish that an objective's derivatives allow."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.ode import odeint
from support import bowl

import cblso_jax as cb
from cblso_jax.calculus.finish import Finish, planned_finish
from cblso_jax.calculus.polish import Polish


@jax.custom_vjp
def reverse_only(x):
    return bowl(x)


reverse_only.defvjp(lambda x: (bowl(x), x), lambda x, weight: (weight * jax.grad(bowl)(x),))


def forward_only(x):
    return jax.lax.while_loop(lambda value: value > 1e9, lambda value: value / 2, bowl(x))


@pytest.mark.parametrize(
    ("fun", "up_to_100", "above"),
    [(bowl, Finish, Polish), (reverse_only, None, Polish), (forward_only, None, None)],
)
def test_the_finish_on_both_sides_of_the_hessians_limit(fun, up_to_100, above):
    for variables, expected in (100, up_to_100), (101, above):
        optimizer = cb.auto(fun, np.full(variables, -5.0), 5, max_evaluations=5000)
        assert isinstance(planned_finish(optimizer, None), expected or type(None))


@pytest.mark.slow
def test_auto_fits_the_frequency_of_a_spring():
    times = jnp.linspace(0, 1, 4)

    def misfit(x):
        def slope(y, t, stiffness):
            return jnp.stack([y[1], -stiffness * y[0]])

        path = odeint(slope, jnp.array([1.0, 0]), times, x[0], rtol=1e-4, atol=1e-5)
        return ((path[:, 0] - jnp.cos(2 * times)) ** 2).sum()

    result = cb.minimize(misfit, [0.0], 9, method="auto", max_evaluations=1100)
    assert result.x[0] == pytest.approx(4, abs=0.02)
