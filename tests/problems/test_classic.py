import jax
import numpy as np
import pytest
import scipy.optimize
from support import finish, python
from textbook import TEXTBOOK

import problems
from problems import numerics

pytestmark = pytest.mark.usefixtures("x64")
CLASSIC = problems.names("classic")


def values(problem, points):
    return np.asarray(jax.jit(jax.vmap(problem.fun))(np.asarray(points)))


def uniform(problem, count):
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, problem.dim))


def assert_optimum_holds(problem):
    """Returns the points that it tried, and their values."""
    nearby = problem.x_min + 1e-3 * (uniform(problem, 200) - problem.x_min)
    points = np.array([problem.x_min, *nearby, *uniform(problem, 200)])
    found = values(problem, points)
    assert found[0] == pytest.approx(problem.f_min, abs=1e-9)
    assert found.min() >= problem.f_min - 1e-9
    return points, found


@pytest.mark.parametrize("name", CLASSIC)
def test_it_is_the_textbooks_function_with_the_textbooks_optimum(name):
    problem, (formula, dim, lower, upper, f_min) = problems.get(name), TEXTBOOK[name]
    points, found = assert_optimum_holds(problem)
    expected = [formula(point) for point in points[::20]]
    np.testing.assert_allclose(found[::20], expected, rtol=1e-9, atol=1e-9)
    assert problem.dim == dim and (problem.lower == lower).all() and (problem.upper == upper).all()
    assert problem.f_min == pytest.approx(f_min, rel=2e-5)


@pytest.mark.parametrize("name", ["trid", "michalewicz", "perm", "Dixon-Price", "schwefel 2.26"])
def test_optima_follow_the_dimension(name):
    assert problems.get(name, dim=7).dim == 7
    assert_optimum_holds(problems.get(name, dim=7))


def test_michalewicz_optimum_agrees_with_a_scan():
    x = np.linspace(0, np.pi, 200_001)
    scan = sum(np.max(np.sin(x) * np.sin(i * x**2 / np.pi) ** 20) for i in range(1, 41))
    assert problems.get("michalewicz", dim=40).f_min == pytest.approx(-scan, abs=1e-3)


def test_agrees_with_scipy_and_pygmo():
    pygmo = pytest.importorskip("pygmo")
    rosenbrock = problems.get("rosenbrock", dim=100)
    points = uniform(rosenbrock, 5)
    np.testing.assert_allclose(values(rosenbrock, points), scipy.optimize.rosen(points.T))
    for name in ("rastrigin", "ackley", "griewank"):
        problem, theirs = problems.get(name, dim=12), pygmo.problem(getattr(pygmo, name)(12))
        points = uniform(problem, 5)
        expected = [theirs.fitness(point)[0] for point in points]
        np.testing.assert_allclose(values(problem, points), expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["F02", "F04", "F16", "F23", "F27", "F36"])
def test_shifted_and_rotated_forms_keep_the_minimum(name):
    problem = problems.get(name)
    moved = problems.shifted(problem, seed=3)
    assert not np.allclose(moved.x_min, problem.x_min)
    assert np.all((moved.lower < moved.x_min) & (moved.x_min < moved.upper))
    assert_optimum_holds(moved)
    assert_optimum_holds(problems.rotated(moved))


def test_rotation_keeps_distances_but_not_axes():
    sphere, weighted = problems.get("sphere"), problems.get("sum_squares")
    points = uniform(weighted, 4)
    np.testing.assert_allclose(values(problems.rotated(sphere), points), values(sphere, points))
    assert not np.allclose(values(problems.rotated(weighted), points), values(weighted, points))


def test_the_noise_of_f04_comes_from_the_key():
    problem = problems.shifted(problems.get("F04"))
    noise = jax.vmap(problem.fun, (None, 0))(
        problem.x_min, jax.random.split(jax.random.key(0), 999)
    )
    assert problem.noisy and 0 <= noise.min() < 0.01 and 0.99 < noise.max() < 1
    assert problem.fun(problem.x_min) == 0


def test_f22_rounds_ties_away_from_zero():
    assert problems.get("F22", dim=1).fun([1.25]) == problems.get("F21", dim=1).fun([1.5])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_series_keep_the_accuracy_of_the_dtype(dtype):
    x = np.linspace(-6, 6, 100_001).astype(dtype)
    exact, eps = x.astype(np.longdouble), np.finfo(dtype).eps
    turn = 8 * np.arctan(np.longdouble(1))
    assert np.abs(np.asarray(numerics.cos_two_pi(x)) - np.cos(turn * exact)).max() < 8 * eps
    assert np.abs(np.asarray(numerics.sin(x)) - np.sin(exact)).max() < 8 * eps


@pytest.mark.parametrize(
    ("name", "dim", "message"),
    [
        ("rosenbrok", None, "Did you mean 'rosenbrock'"),
        ("F57", None, "Unknown problem"),
        ("beale", 3, "has 2 variables"),
        ("powell", 6, "multiple of 4"),
        ("sphere", 0, "dim must be between"),
    ],
)
def test_bad_requests_name_the_cause(name, dim, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, dim)


def test_lookups_share_one_object():
    assert problems.get("F16") is problems.get("Rosenbrock", dim=30) is problems.get("f16")
    assert problems.get("langerman", dim=5).id == "F49"


def test_the_two_packages_import_little():
    check = "import sys, {}; print([m for m in {} if m in sys.modules])"
    heavy = ("problems", "pandas", "matplotlib")
    assert finish(python(check.format("cblso_jax", heavy))) == "[]\n"
    assert finish(python(check.format("problems", ("cblso_jax",)))) == "[]\n"
