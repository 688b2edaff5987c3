"""A compiled program serves a function only while it computes the same."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import bowl, compilations, scan

import cblso_jax as cb
from cblso_jax.compiler.fingerprint import Fingerprint

BOX, SEARCH = ([-1.0, -1.0], 1.0), {"method": "pso", "population": 20, "generations": 100}


def fingerprint(fun):
    return Fingerprint(jax.make_jaxpr(lambda x: fun(x))(np.zeros(2, "f4")))


def looped(box):
    return lambda x: jax.lax.fori_loop(0, 3, lambda i, y: y - box["array"], x)


def called_back(box):
    def fun(x):
        by = box["number"]
        return jax.pure_callback(lambda y: y - by, x, x)

    return fun


@pytest.mark.parametrize(
    "make",
    [
        lambda box: lambda x: x - box["number"],
        lambda box: lambda x: x - box["array"],
        lambda box: lambda x: x ** box["power"],
        lambda box: lambda x: box["operation"](x),
        lambda box: lambda x: x + jax.random.normal(box["key"], (2,)),
        lambda box: lambda x: jax.nn.relu(x - box["number"]),
        lambda box: lambda x: jax.debug.callback(lambda y: None, x) or x * box["power"],
        looped,
        called_back,
    ],
)
def test_a_fingerprint_changes_with_the_computation_and_only_then(make):
    box = {"number": 0.5, "array": np.zeros(2, "f4"), "power": 2, "operation": jnp.sin}
    box["key"] = jax.random.key(0)
    fun = make(box)
    before = fingerprint(fun)
    assert fingerprint(fun) == before
    box.update(number=0.5000001, power=3, operation=jnp.cos, key=jax.random.key(1))
    box["array"][1] = 1
    assert fingerprint(fun) != before


def test_callbacks_with_their_own_records_are_not_mixed_up():
    def make(seen):
        return lambda x: jax.debug.callback(lambda y: seen.append(y), x) or x

    assert fingerprint(make([])) != fingerprint(make([]))


def test_objective_constraint_and_argument_are_read_again_and_compile_only_if_changed():
    centre, cap, site = np.array([0.5, 0.5]), [1.0], types.SimpleNamespace(shift=0.0)

    def solved():
        def fun(x, site):
            return ((x - centre - site.shift) ** 2).sum()

        return cb.minimize(fun, *BOX, args=site, constraints=lambda x: x[0] - cap[0], **SEARCH).x

    assert solved() == pytest.approx([0.5, 0.5], abs=0.02)
    with compilations() as compiled:
        solved()
    assert not compiled
    centre[1], cap[0], site.shift = -0.5, 0.2, 0.1
    with compilations() as compiled:
        assert solved() == pytest.approx([0.2, -0.4], abs=0.02)
    assert compiled


def test_args_and_datasets_that_were_changed_in_place():
    centre, rows = np.zeros(2), np.zeros((1, 2))
    held = jax.make_jaxpr(lambda: (centre, rows))()  # as a program of the user's would hold them
    centre += 0.2
    rows += 0.3
    options = {"args": centre, "datasets": rows, **SEARCH}
    result = cb.minimize(lambda x, a, b: ((x - a - b) ** 2).sum(), *BOX, **options)
    assert len(held.consts) == 2 and result.x == pytest.approx([0.5, 0.5], abs=0.02)


@pytest.mark.slow
def test_a_closure_gets_its_64_bits_once_they_are_turned_on():
    constant = np.array([0.1])

    def value():
        return cb.minimize(lambda x: (x + constant)[0], [0], 0, method="pso", generations=1).fun

    assert value() == np.float32(0.1)
    with jax.enable_x64(True):
        assert value() == 0.1


def test_an_optimizer_as_an_argument_of_the_users_jit():
    run = jax.jit(lambda optimizer: scan(optimizer, jax.random.key(0), 100)[0].best_x)

    def fun(x):
        return ((x - centre) ** 2).sum()

    for centre in (0.5, -0.5):
        assert run(cb.pso(fun, *BOX, 20, 100)) == pytest.approx(centre, abs=0.02)


def test_a_users_method_is_read_again():
    @cb.Method
    def fixed_guess(arena):
        def propose(swarm, turn):
            return swarm, jnp.full(arena.shape, guess)

        return cb.Algorithm(lambda first, _: first, [cb.Phase(propose, lambda swarm, *_: swarm)])

    for guess, exact in ((0.0, False), (0.7, True)):  # noqa: B007
        assert (cb.minimize(bowl, *BOX, method=fixed_guess, generations=1).fun == 0) == exact


def test_a_method_that_wraps_a_built_in_one_keeps_its_programs():
    @cb.Method
    def wrapper(arena):
        return cb.cblso.build(arena)

    assert wrapper(bowl, *BOX).method == wrapper(bowl, *BOX).method
