"""Ill-conditioned fits and nonlinear equalities, in float64 with default settings.

A fit's minimum is the one that SciPy's least squares reaches from the true parameters. That of a
constrained case is the best of 200 starts of SLSQP.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import cblso_jax as cb

Case = tuple[str, dict[str, Any], float]  # a name, minimize's arguments, and the value to reach

FITS = {  # the model, its times, the true parameters, and the noise over the greatest value
    "three exponentials": (
        lambda p, t: sum(p[k] * jnp.exp(-p[k + 1] * t) for k in (0, 2, 4)),
        np.linspace(0, 1.2, 25), [0.12, 0.9, 0.8, 2.8, 1.7, 5.3], 1e-5,
    ),
    "two close rates": (
        lambda p, t: p[0] + p[1] * jnp.exp(-p[2] * t) - p[3] * jnp.exp(-p[4] * t),
        np.linspace(0, 300, 31), [0.4, 2.1, 0.014, 1.6, 0.024], 1e-3,
    ),
    "cubic over cubic": (
        lambda p, t: jnp.polyval(p[:4], t) / jnp.polyval(jnp.append(p[4:], 1), t),
        np.linspace(-3, 2, 40), [70, 540, 1400, 1200, 0.05, 0.38, 0.93], 1e-2,
    ),
    "scales 1e6 apart": (
        lambda p, t: p[0] * jnp.exp(p[1] / (t + p[2])),
        np.linspace(40, 130, 19), [0.004, 6500, 360], 1e-4,
    ),
    "power law": (
        lambda p, t: p[0] * (p[1] + t) ** (-1 / p[2]), np.linspace(7, 12, 80), [2300, 42, 0.9], 1e-4
    ),
    "sigmoid": (
        lambda p, t: p[0] / (1 + jnp.exp(p[1] - p[2] * t)) ** (1 / p[3]),
        np.linspace(1, 15, 15), [650, 5.5, 0.8, 1.4], 2e-2,
    ),
}  # fmt: skip


def fits() -> Iterator[Case]:
    for name, (model, times, truth, noise) in FITS.items():
        clean = np.asarray(model(np.array(truth), times))
        data = clean + noise * abs(clean).max() * np.random.default_rng(0).normal(size=len(times))

        def residuals(p: Any, model: Any = model, times: Any = times, data: Any = data) -> Any:
            return model(p, times) - data

        tight = {"x_scale": np.abs(truth), "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
        least = optimize.least_squares(
            jax.jit(residuals), truth, jax.jit(jax.jacfwd(residuals)), **tight
        )
        call = {"fun": lambda p, r=residuals: (r(p) ** 2).sum(), "lower": 0.0}
        yield name, call | {"upper": 20 * np.abs(truth)}, 2 * least.cost * (1 + 1e-6)


def _chain(x: Any) -> Any:
    across, up = jnp.r_[0, x[:5], 3], jnp.r_[0, x[5:], 1]
    return jnp.diff(across) ** 2 + jnp.diff(up) ** 2 - 0.64


def _grid(x: Any) -> Any:
    flow = 900 * jnp.sin(x[2:, None] - jnp.r_[0, x[2:]][None] - 0.2).sum(axis=1)
    return flow + jnp.array([x[0] - 300, x[1] - 500, -100])


def _reactors(x: Any) -> Any:
    a, b, c, d, first, second = x
    rates = 0.1 * first, 0.09 * second, 0.04 * first, 0.03 * second
    return jnp.array(
        [a + rates[0] * a - 1, b - a + rates[1] * b, c + a + rates[2] * c - 1,
         d - c + b - a + rates[3] * d, jnp.sqrt(first) + jnp.sqrt(second) - 4]
    )  # fmt: skip


def _plant(x: Any) -> Any:
    duty, area, flow, hot, cold = x[:2], x[2:4], x[4], x[5], x[6]
    gaps = jnp.array([jnp.log((500 - 280) / (500 - cold)), jnp.log((hot - 250) / (hot - 400))])
    balances = [duty[0] - flow * (cold - 280), duty[1] - flow * (hot - cold), duty.sum() - 3e5]
    return jnp.r_[area * 40 - flow * gaps, jnp.array(balances)]


EQUALITIES = {  # the objective, the equalities, and the box
    "hanging chain": (lambda x: x[5:].sum(), _chain, np.full(10, -3.0), 4.0),
    "product on a sphere": (
        lambda x: -jnp.prod(x * 8**0.5), lambda x: (x * x).sum() - 1, np.zeros(8), 1.0,
    ),
    "three surfaces": (
        lambda x: jnp.exp(jnp.prod(x) / 2) + 0.1 * x[0],
        lambda x: jnp.array([x @ x - 9, x[1] * x[2] - 4 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 2]),
        np.full(5, -3.0), 3.0,
    ),
    "power flow": (
        lambda x: 3 * x[0] + 2 * x[1] + 1e-6 * x[0] ** 3 + 2e-6 * x[1] ** 3, _grid,
        np.array([0, 0, -0.6, -0.6, -0.6]), np.array([1500, 1500, 0.6, 0.6, 0.6]),
    ),
    "two reactors": (
        lambda x: -x[3], _reactors, np.r_[np.zeros(4), 1e-5, 1e-5], np.r_[np.ones(4), 16, 16],
    ),
    "heat exchangers": (
        lambda x: (x[2:4] ** 0.6).sum() + 0.01 * x[4], _plant,
        np.array([0, 0, 1e-3, 1e-3, 10, 401, 281]), np.array([3e5, 3e5, 500, 500, 5e3, 700, 499]),
    ),
}  # fmt: skip


def equalities() -> Iterator[Case]:
    for name, (fun, equal, lower, upper) in EQUALITIES.items():
        width, least = upper - lower, np.inf
        f, h = (jax.jit(lambda u, g=g, a=lower, w=width: g(a + u * w)) for g in (fun, equal))
        rule = {"type": "eq", "fun": h, "jac": jax.jit(jax.jacfwd(h))}
        options = {
            "jac": jax.jit(jax.grad(f)),
            "bounds": optimize.Bounds(0, 1),
            "constraints": rule,
        }
        for start in np.random.default_rng(0).random((200, len(lower))):
            found = optimize.minimize(f, start, method="SLSQP", **options)
            least = min(least, found.fun) if np.abs(h(found.x)).max() < 1e-6 else least
        call = {"fun": fun, "lower": lower, "upper": upper, "constraints": cb.Equality(equal, 1e-4)}
        yield name, call, least + 1e-4 * max(1, abs(least))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    ways: dict[str, dict[str, Any]] = {
        "auto": {"method": "auto"},
        "without derivatives": {"method": "auto", "derivatives": False},
        "adaptive_cblso, polished": {"method": "adaptive_cblso", "polish": True},
    }
    print("| case |", " | ".join(ways), "|\n" + "| --- " * (len(ways) + 1) + "|")
    for name, call, goal in (*fits(), *equalities()):
        results = (cb.minimize(**call, **way, runs=options.runs) for way in ways.values())
        shares = (f"{np.mean(r.feasible & (r.best_f <= goal)):.0%}" for r in results)
        print(f"| {name} |", " | ".join(shares), "|", flush=True)


if __name__ == "__main__":
    main()
