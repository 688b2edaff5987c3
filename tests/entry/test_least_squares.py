"""`least_squares`, against SciPy's `curve_fit` and lmfit."""

import jax
import jax.numpy as jnp
import lmfit
import numpy as np
import pytest
from scipy.optimize import curve_fit

import cblso_jax as cb

TIMES, TRUE = np.linspace(0, 4, 60), (2.0, 0.6, 11.0)
LOWER, UPPER = {"size": 0.0, "decay": 0.0, "pitch": 1.0}, {"size": 5, "decay": 3, "pitch": 30}


def tone(t, size, decay, pitch, xp=np):
    return size * xp.exp(-decay * t) * xp.sin(pitch * t)


HEARD = tone(TIMES, *TRUE) + np.random.default_rng(0).normal(0, 0.05, (3, len(TIMES)))


def misfit(p, heard, xp=jnp):
    return tone(TIMES, **p, xp=xp) - heard


def assert_as_in_scipy(fit, heard):
    x, covariance = curve_fit(tone, TIMES, heard, TRUE)
    np.testing.assert_allclose(list(fit.x.values()), x, rtol=1e-3)
    np.testing.assert_allclose(list(fit.x_error.values()), np.diag(covariance) ** 0.5, rtol=3e-3)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=0.02, atol=1e-8)
    assert fit.fun == pytest.approx(((tone(TIMES, *x) - heard) ** 2).sum(), rel=1e-4)
    assert list(fit.x_error) == list(LOWER) and fit.success


@pytest.fixture(scope="module")
def fits():
    return cb.least_squares(misfit, LOWER, UPPER, datasets=HEARD, runs=6, max_evaluations=600)


def test_every_run_on_every_data_set_agrees_with_scipy(fits):
    assert fits.settings["gradients"] == "forward" and fits.evaluations.max() <= 600
    for run in range(18):
        assert_as_in_scipy(fits.select([run]), HEARD[run // 6])
    assert fits.minima().best_x_error["pitch"].shape == (3,) and "+-" in repr(fits)
    assert (fits.to_dataframe()["decay error"] == fits.best_x_error["decay"]).all()


def test_the_errors_agree_with_lmfit(fits):
    start = lmfit.create_params(**dict(zip(LOWER, TRUE, strict=True)))
    theirs = lmfit.minimize(lambda p: misfit(p.valuesdict(), HEARD[0], np), start).params
    assert fits.select([0]).x_error == pytest.approx({k: theirs[k].stderr for k in LOWER}, rel=3e-3)


def test_a_file_keeps_the_errors_in_any_order(fits, tmp_path):
    fits.save(tmp_path / "fit.npz")
    assert (cb.load(tmp_path / "fit.npz").best_covariance == fits.best_covariance).all()
    assert cb.load(tmp_path / "fit.npz", like=dict(sorted(LOWER.items()))).x_error == fits.x_error


def only_in_reverse(p, heard):
    scaled = jax.custom_vjp(lambda a: a)
    scaled.defvjp(lambda a: (a, None), lambda _, change: (change,))
    return scaled(misfit(p, heard))


def jacobian(p, heard, xp):
    """By complex steps."""
    return {k: tone(TIMES, **p | {k: p[k] + 1e-20j}).imag * 1e20 for k in p}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"residuals": only_in_reverse},
        {"residuals": lambda p, heard: (misfit(p, heard), p["size"]), "has_aux": True},
        {
            "residuals": lambda p, a: {
                "a": misfit(p, a)[:40:2] + 1j * misfit(p, a)[1:40:2],
                "b": misfit(p, a)[40:],
            }
        },
        {"residuals": jax.vmap(misfit, (0, None)), "vectorized": True, "plan": "apart"},
        {"method": "cma_es", "x0": dict(zip(LOWER, TRUE, strict=True)), "sigma0": 0.1},
        {"constraints": lambda p: 10 - p["pitch"], "x0": dict(zip(LOWER, TRUE, strict=True))},
        {"host": True, "args": (HEARD[0], np)},
        {"host": True, "args": (HEARD[0], np), "jac": jacobian, "max_evaluations": 400},
        {
            "lower": None,
            "upper": None,
            "bounds": {"size": (0, 5), "decay": cb.Real(1e-3, 3, log=True), "pitch": (1, 30)},
        },
    ],
)
def test_other_ways_give_the_same_fit(options):
    usual = {"residuals": misfit, "lower": LOWER, "upper": UPPER, "args": (HEARD[0],)}
    options = usual | {"max_evaluations": 2500} | options
    fit = cb.least_squares(**options)
    assert_as_in_scipy(fit, HEARD[0])
    assert fit.nfev <= options["max_evaluations"]


def test_a_parameter_at_a_bound_or_undetermined_is_named_and_has_no_error():
    readings = 3 * TIMES + 1 + HEARD[0] - tone(TIMES, *TRUE)

    def residuals(p):
        return p["a"] * p["b"] * TIMES + p["level"] + p["bend"] * TIMES**2 + p["fixed"] - readings

    lower = {"a": 1, "b": 1, "level": -5, "bend": 0.1, "unused": 0, "fixed": 0}
    upper = {"a": 3, "b": 3, "level": 5, "bend": 1, "unused": 1, "fixed": 0}
    with pytest.warns(UserWarning) as caught:
        errors = cb.least_squares(residuals, lower, upper, max_evaluations=300).x_error
    assert [str(a.message).split(".")[0] for a in caught] == [
        "At a bound: bend",
        "Not determined by the data: a, b, unused",
    ]
    level = np.polyfit(TIMES, readings - 0.1 * TIMES**2, 1, cov=True)[1][1, 1] ** 0.5
    np.testing.assert_allclose(
        list(errors.values()), [np.inf, np.inf, level, np.nan, np.inf, 0], 1e-3
    )


@pytest.mark.slow
def test_a_constraint_that_holds_the_fit_leaves_no_error():
    held = {"constraints": lambda p: p["size"] - 1.5, "args": HEARD[0], "max_evaluations": 2000}
    with pytest.warns(UserWarning, match="A constraint holds it"):
        assert np.isnan(cb.least_squares(misfit, LOWER, UPPER, **held).covariance).all()


@pytest.mark.slow
@pytest.mark.parametrize("way", [{}, {"derivatives": False}, {"host": True}])
@pytest.mark.parametrize(
    ("model", "true", "upper"),
    [
        (lambda t, a, b: (a * t) ** 0.5 + b, (3, 1), (10, 10)),  # whose slope at t = 0 is NaN
        (lambda t, a, b: a * np.e ** (-b * t), (3, 1), (10, 1e3)),  # in a box far too wide
    ],
)
def test_a_hard_derivative_gives_no_false_error(model, true, upper, way):
    readings = model(TIMES, *true) + HEARD[0] - tone(TIMES, *TRUE)
    fit = cb.least_squares(lambda p: model(TIMES, *p) - readings, [0, 0], upper, **way)
    x, covariance = curve_fit(model, TIMES, readings, true)
    np.testing.assert_allclose([fit.x, fit.x_error], [x, np.diag(covariance) ** 0.5], rtol=0.01)


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="takes no maximize"):
        cb.least_squares(misfit, LOWER, UPPER, args=HEARD[0], maximize=True)
    with pytest.raises(TypeError, match="must return an array of numbers"):
        cb.least_squares(lambda p: None, LOWER, UPPER)
    with pytest.raises(ValueError, match="at least 18, for the first population and the standard"):
        cb.least_squares(misfit, LOWER, UPPER, args=(HEARD[0], np), host=True, max_evaluations=10)
