"""No kind of problem is dropped on either side of a threshold of `auto`."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import cblso_jax as cb
from cblso_jax.methods.evolution.projection import nearest_step

EVERYTHING = "ball equality integers categories"
COSTS = np.array([[2.0, 3, 1, 4, 2, 0, 3, 1], [1, 0, 3, 2, 4, 3, 1, 2]])


@dataclass(frozen=True)
class MixedBowl:
    """A bowl of any size and any mix of kinds, whose optimum is known.

    Each real wants to be 1. The inequality holds the first half at 0.5, and the equality the
    second at -0.5. The best integers are 2, and the best categories cost nothing.
    """

    variables: int
    kinds: str

    @property
    def reals(self):
        return self.variables - 2 * ("integers" in self.kinds) - 2 * ("categories" in self.kinds)

    @property
    def least(self):
        half = self.reals // 2
        return 0.25 * half * ("ball" in self.kinds) + 2.25 * (self.reals - half) * (
            "equality" in self.kinds
        )

    def value(self, p):
        value = ((p["x"] - 1) ** 2).sum(axis=-1)
        if "integers" in self.kinds:
            value += ((p["n"] - 2) ** 2).sum(axis=-1)
        if "categories" in self.kinds:
            value += jnp.asarray(COSTS)[0, p["a"]] + jnp.asarray(COSTS)[1, p["b"]]
        return value

    def ball(self, p):
        return (p["x"][..., : self.reals // 2] ** 2).mean(axis=-1) - 0.25

    def equality(self, p):
        x = p["x"][..., self.reals // 2 :]
        return (x + 0.1 * (x + 0.5) ** 2).mean(axis=-1) + 0.5

    def space(self):
        if "open" in self.kinds:
            return {"x0": {"x": np.zeros(self.reals)}, "sigma0": 1.0}
        bounds = {"x": cb.Real(np.full(self.reals, -4.0), 5)}
        if "integers" in self.kinds:
            bounds["n"] = cb.Integer(np.full(2, -5), 5)
        if "categories" in self.kinds:
            bounds |= {name: cb.Choice(range(8), ordered=False) for name in "ab"}
        return {"bounds": bounds}

    def problem(self):
        """The keywords of `minimize` and `solve`."""

        def noisy(p, key):
            return self.value(p) + 0.1 * jax.random.normal(key)

        constraints = [lambda p: self.ball(p)] * ("ball" in self.kinds)
        constraints += [cb.Equality(lambda p: self.equality(p))] * ("equality" in self.kinds)
        fun = noisy if "noise" in self.kinds else lambda p: self.value(p)
        return {"fun": fun, "constraints": constraints or None} | self.space()


@pytest.mark.parametrize(
    ("kinds", "expensive", "sizes", "searches"),
    [
        ("noise", False, [(100, 9000), (101, 9000)], "noisy many_variables"),
        ("categories", False, [(300, 9000), (301, 9000)], "portfolio_with_swaps many_variables"),
        ("categories", None, [(40, 2500), (41, 2500)], "short_mixed portfolio_with_swaps"),
        ("categories", False, [(5, 2500)], "portfolio_with_swaps"),
        ("integers", None, [(5, 2500), (5, 2501)], "short_mixed portfolio"),
        ("", True, [(20, 9000), (21, 9000)], "modelled portfolio"),
        ("", True, [(5, 5000), (5, 5001)], "modelled portfolio"),
        ("", False, [(5, 5000), (301, 5000)], "portfolio many_variables"),
    ],
)
def test_the_thresholds_are_those_of_the_manual(kinds, expensive, sizes, searches):
    for (variables, budget), name in zip(sizes, searches.split(), strict=True):
        problem = MixedBowl(variables, kinds).problem()
        optimizer = cb.auto(**problem, expensive=expensive, max_evaluations=budget)
        assert optimizer.method.value.search == name + "_with_gradients" * (not kinds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "budget", "kinds"),
    [
        (30, 6000, EVERYTHING),
        (30, 6000, "equality integers"),
        (301, 60_000, EVERYTHING),
        (500, 50_000, "ball equality open"),
        (100, 40_000, "noise " + EVERYTHING),
        (101, 40_000, "noise " + EVERYTHING),
        (6, 2500, "equality categories"),
        (6, 2501, "equality categories"),
    ],
)
def test_both_sides_find_the_known_optimum(variables, budget, kinds):
    bowl = MixedBowl(variables, kinds)
    options = {"method": "auto", "runs": 5 if variables < 50 else 1, "derivatives": False}
    result = cb.minimize(**bowl.problem(), max_evaluations=budget, **options)
    assert result.feasible.all()
    assert np.median(bowl.value(result.best_x)) == pytest.approx(bowl.least, abs=0.5)


@pytest.mark.slow
def test_ask_tell_follows_an_equality_in_many_variables():
    search = cb.AskTell(np.full(320, -5.0), 5, method="auto", max_evaluations=12_000)
    while not search.done:
        x = np.asarray(search.ask())
        gap = x.mean(axis=1, keepdims=True) * [1, -1]
        search.tell(((x - 1) ** 2).sum(axis=1), gap - 1e-5)
    assert search.state.violation == 0 and search.state.best_f == pytest.approx(320, rel=0.01)


@pytest.mark.slow
def test_a_strategy_under_noise_with_an_equality_and_categories():
    bowl, limits = MixedBowl(6, "equality categories"), {"max_evaluations": 6000}
    strategy = cb.Strategy(method="auto", noisy=True, constraint_count=2, **limits, **bowl.space())

    def one_round(state, key):
        p, state = strategy.ask(state, key)
        noise = 0.1 * jax.random.normal(jax.random.fold_in(key, 1), (strategy.population,))
        band = bowl.equality(p)[:, None] * jnp.array([[1, -1]]) - 1e-4
        return strategy.tell(state, bowl.value(p) + noise, band), None

    keys = jax.random.split(jax.random.key(0), 6000 // strategy.population)
    answer = strategy.estimate(jax.lax.scan(one_round, strategy.init(keys[0]), keys[1:])[0])
    assert abs(bowl.equality(answer)) < 1.01e-4 and bowl.value(answer) < bowl.least + 0.1


@pytest.mark.slow
def test_the_better_mean_wins_whichever_region_is_noisier():
    def fun(x, key, loud_level):
        noise, rest = jax.random.normal(key), ((x[1:] - 1) ** 2).sum()
        return rest + jnp.where(x[0] > 0, loud_level + 3 * noise, (x[0] + 2.5) ** 2 + noise / 20)

    options = {"method": "auto", "noisy": True, "runs": 24, "max_evaluations": 10_000}
    result = cb.minimize(fun, [-5] * 4, 5, datasets=np.array([1.0, -1.0]), **options)
    is_quiet = abs(result.best_x[:, 0] + 2.5) < 0.5
    assert is_quiet[result.dataset == 0].mean() > 0.8 > 0.2 > is_quiet[result.dataset == 1].mean()


def test_the_projection_agrees_with_slsqp(x64):
    rng = np.random.default_rng(0)
    rows, wanted, margins = rng.normal(size=(4, 12)), rng.normal(size=12), rng.normal(size=4)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    expected = optimize.minimize(
        lambda d: ((d - wanted) ** 2).sum(),
        np.zeros(12),
        bounds=[(-1, 1)] * 12,
        constraints=optimize.LinearConstraint(rows, ub=-margins),
        tol=1e-13,
    )
    duals, project = np.zeros(4), jax.jit(nearest_step)
    for _ in range(4):  # as in successive generations
        step, duals = project(wanted, margins, rows, (-1, 1), duals, np.full(4, 1e-4))
    np.testing.assert_allclose(step, expected.x, atol=1e-4)


@pytest.mark.slow
def test_a_cliff_in_a_constraint_does_not_spoil_its_slopes():
    def limit(x, is_smooth):
        mean = x[:5].mean()
        return jnp.where(is_smooth, jnp.expm1(8 * mean), jnp.where(x[7] > 3, 1e6, mean))

    options = {"datasets": np.arange(2), "runs": 3, "max_evaluations": 40_000, "derivatives": False}
    result = cb.minimize(
        lambda x, _: ((x - 1) ** 2).sum(),
        [-5] * 400,
        5,
        constraints=limit,
        method="auto",
        **options,
    )
    assert result.feasible.all() and result.best_f.max() < 5.5  # the optimum is 5
