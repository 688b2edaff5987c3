"""What does not fit 32 bits, or an array, is kept whole or refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cblso_jax as cb

ENTRIES = {
    "minimize": cb.minimize,
    "solve": lambda *problem, **options: cb.solve(*problem, key=0, **options),
    "factory": cb.pso,
}
MISFITS = [
    ({"box": ([1e9], 1e9 + 10)}, "apart in float32.*x64"),
    ({"box": ([1e-50], 1e-45)}, "apart in float32"),
    ({"box": ([0], 10**8), "integrality": True}, "whole number only up to 16,777,216.*x64"),
    ({"args": (np.array([1, 2**40]),)}, "does not fit int32.*x64"),
    ({"args": ({"time": -(2**70)},)}, "does not fit int32"),
    ({"args": (1e300,)}, "range of float32"),
    ({"args": (np.array([0, 1e-60]),)}, "range of float32"),
]


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(("options", "message"), MISFITS)
def test_what_does_not_fit_is_refused(options, message, entry):
    options = dict(options)
    with pytest.raises(ValueError, match=message):
        ENTRIES[entry](lambda x, *_: x.sum(), *options.pop("box", ([0], 1)), **options)


def test_an_integer_in_a_closure_does_not_wrap():
    times = np.array([1, 2**40])
    with pytest.raises(ValueError, match="does not fit int32"):
        cb.minimize(lambda x: (x * times).sum(), [0], 1)


def test_what_loses_its_differences_is_warned_of():
    with pytest.warns(UserWarning, match="digits which float32 does not keep"):
        cb.pso(lambda x, _: x[0], [0], 1, args=np.c_[1.7e9 + np.arange(9), np.arange(9)])
    with pytest.warns(UserWarning, match="many float32 numbers"):
        cb.pso(jnp.sum, [1e9], 1e9 + 1000)
    with pytest.warns(UserWarning, match="float32's rounding"):
        cb.minimize(lambda x: 1e9 + x[0], [0], 1, method="pso", generations=10)


def test_ordinary_data_passes_without_a_word(recwarn):
    rng = np.random.default_rng(0)
    data = rng.normal(300, 1, (50, 3)), np.exp(-np.arange(200.0)), [np.nan, 0.1], 2**31 - 1, 1e9
    cb.pso(lambda x, *_: x[0], [0.1, 0.3], [0.1, 0.1 + 0.2], args=data)
    assert not recwarn


@pytest.mark.slow
def test_the_host_and_ask_tell_keep_64_bits():
    def fun(x):
        assert not jax.config.jax_enable_x64
        return 1e12 + abs(x[0] - 1e9 - 3) + abs(x[1] - 2**40 - 1)

    box, options = ([1e9, 2**40], [1e9 + 10, 2**40 + 9]), {"integrality": [False, True]}
    options |= {"method": "pso", "population": 10, "generations": 80}
    result, search = cb.minimize(fun, *box, host=True, **options), cb.AskTell(*box, **options)
    while not search.done:
        search.tell([fun(x) for x in search.ask()])
    np.testing.assert_allclose(result.x - [1e9, 2**40], [3, 1], atol=0.01)
    assert search.state.best_f == result.fun == fun(result.x)


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    "read",
    [
        lambda x, n, _: x[n - 1],
        lambda x, n, _: (x - 1)[-n],
        lambda x, n, _: jax.jit(lambda y: y[n - 1])(x),
        lambda x, n, _: x[np.array([0, n - 1])].sum(),
        lambda x, n, _: x[jnp.arange(n - 1) + 1].sum(),
        lambda x, n, columns: x[columns].sum(),
        lambda x, n, _: jax.lax.fori_loop(0, n - 1, lambda i, total: total + x[i + 1], 0.0),
        lambda x, n, _: jax.lax.map(lambda i: x[i], jnp.arange(n)).sum(),
    ],
)
def test_an_index_past_the_last_variable(read, entry):
    def call(entry, n):
        return entry(lambda x, columns: read(x, n, columns), [0, 0], 1, args=np.arange(n))

    assert call(cb.pso, 2).population == 50
    with pytest.raises(ValueError, match=r"index (2|-3) of an axis with 2"):
        call(ENTRIES[entry], 3)
