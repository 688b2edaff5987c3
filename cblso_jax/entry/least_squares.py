"""A global fit, with standard errors."""

from collections.abc import Callable
from typing import Any, Literal

from cblso_jax.core.method import Method
from cblso_jax.entry.search import search
from cblso_jax.files import PathLike
from cblso_jax.methods.registry import get_method
from cblso_jax.results.result import Result


def least_squares(
    residuals: Callable[..., Any],
    lower: Any = None,
    upper: Any = None,
    *,
    method: str | Method = "auto",
    bounds: Any = None,
    x0: Any = None,
    sigma0: Any = None,
    init: Any = None,
    integrality: Any = None,
    noisy: bool | None = None,
    common_random_numbers: bool | None = None,
    expensive: bool | None = None,
    args: Any = None,
    constraints: Any = None,
    vectorized: bool | None = None,
    runs: int = 1,
    seed: Any = 0,
    population: int | None = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    patience: int | None = None,
    target: float | None = None,
    stop_at_target: bool = True,
    start_from: Any = None,
    datasets: Any = None,
    has_aux: bool = False,
    polish: Any = False,
    polish_evaluations: int = 200,
    host: bool = False,
    jac: Callable[..., Any] | bool | None = None,
    workers: Any = 1,
    on_error: Literal["raise", "worst"] = "raise",
    callback: Callable[..., Any] | None = None,
    history: int | bool | Literal["detailed"] = 100,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    plan: Literal["auto", "serial", "lockstep", "apart"] = "auto",
    **options: Any,
) -> Result:
    """Find the parameters between `lower` and `upper` with the least sum of squared `residuals`.

    >>> import jax.numpy as jnp
    >>> t, y = jnp.arange(6.0), jnp.array([2.0, -1.3, -0.2, 1.1, -0.9, 0.1])
    >>> fit = least_squares(lambda p: p[0] * jnp.cos(p[1] * t) - y, [0, 0], [5, 3])
    >>> print(f"{fit.x[1]:.2f} +- {fit.x_error[1]:.2f}")
    2.22 +- 0.05

    By default it hops between minima, and descends to each by Levenberg and Marquardt's steps. The
    keywords are those of `minimize`.

    Args:
        residuals: A function from one point to an array, or a pytree of them. Divide each residual
            by its standard deviation if they differ. A complex one counts as two.
        jac: With `host`, a function for the residuals' Jacobian, which has a row for each residual.
            For a point that is a pytree, each leaf gets that first axis.

    Returns:
        A `Result` whose `fun` is the sum of squares. `x_error` and `covariance` are scaled by the
        residuals' variance, as in SciPy's `curve_fit`. A parameter at a bound has an error of NaN.
        A parameter that the data do not determine has an infinite error. A warning names both.
    """
    given = locals() | {"fun": residuals}
    if options.get("maximize") or getattr(residuals, "maximize", False) is True:
        raise TypeError("least_squares takes no maximize: it looks for the least sum of squares.")
    return search(given, get_method(method), is_fit=True)
