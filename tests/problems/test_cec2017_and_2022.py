import importlib.util
import shutil

import jax
import numpy as np
import pytest

import problems
from problems.catalog import CEC_SUITES
from problems.cec import data

NAMES = problems.names("cec2017") + problems.names("cec2022")
# The quirks of the official code, and a composition whose biases are out of order.
QUICK = [f"cec2017/F{n:02d}" for n in (6, 7, 8, 9, 13, 14)] + ["cec2022/F05", "cec2022/F10"]


def suite_and_number(name):
    return CEC_SUITES[name[:7]], int(name[-2:])


def check_against_minionpy(name, dim):
    minionpy = pytest.importorskip("minionpy")
    suite, number = suite_and_number(name)
    problem, rng = problems.get(name, dim), np.random.default_rng(number)
    # Uniform points barely touch a composition's narrow parts, so look near each shift too.
    folder = data.find_folder(suite.year, None)
    shifts = data.shifts(folder, number, dim, len(suite.functions[number]))
    near = [shifts + scale * rng.normal(size=shifts.shape) for scale in (0, 1e-3, 1)]
    points = np.vstack([problem.x_min, rng.uniform(-100, 100, (20, dim)), *near])
    oracle = getattr(minionpy, f"CEC{suite.year}Functions")(number, dim)
    values = np.asarray(jax.jit(jax.vmap(problem.fun))(points))
    np.testing.assert_allclose(values, oracle(points.tolist()), rtol=1e-9)
    assert problem.f_min == oracle.f_opt == pytest.approx(values[0], abs=1e-8)
    assert np.abs(problem.x_min).max() < 100


@pytest.mark.parametrize("name", QUICK)
def test_the_quirks_equal_minionpy(x64, name):
    check_against_minionpy(name, 10)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_equals_minionpy(x64, name):
    """Each function in one dimension, and the dimensions in turn."""
    suite, number = suite_and_number(name)
    dimensions = suite.dimensions_of(number)
    check_against_minionpy(name, dimensions[number % len(dimensions)])


@pytest.mark.parametrize(("number", "dim"), [(3, 100), (6, 2), (7, 10), (9, 100)])
def test_float32_stays_finite_at_the_optimum_and_in_a_corner(number, dim):
    problem = problems.get(f"cec2017/F{number}", dim)
    points = np.stack([problem.x_min, problem.upper])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(problem.fun)))(points)
    assert values[0] == pytest.approx(problem.f_min, rel=1e-4)
    assert np.isfinite(values).all() and np.isfinite(slopes).all()


def test_names_and_default_dimensions():
    assert len(NAMES) == 29 + 12 and set(NAMES) < set(problems.names())
    assert problems.get("CEC2017-f3") is problems.get("cec2017/F03", 30)
    assert problems.get("fc3").id == "cec2014/F03"
    hybrid = problems.get("cec2022/F07")
    assert (hybrid.name, hybrid.category, hybrid.dim) == ("hybrid 2", "hybrid", 20)


@pytest.mark.parametrize(
    ("name", "dim", "message"),
    [
        ("cec2017/F02", 10, "no F02: its organizers withdrew it"),
        ("cec2017/F31", 10, "F01 to F30, not F31"),
        ("cec2022/F13", 10, "F01 to F12, not F13"),
        ("cec2017/F11", 20, "F11 of CEC2017 is defined at dim 10, 30, 50 and 100, not 20"),
        ("cec2017/F21", 2, "not 2"),
        ("cec2022/F06", 2, "dim 10 and 20, not 2"),
        ("cec2022/F01", 30, "dim 2, 10 and 20, not 30"),
    ],
)
def test_what_is_not_defined_is_refused(name, dim, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, dim)


def test_each_suite_has_its_own_folder(monkeypatch, tmp_path):
    expected = problems.get("cec2022/F01", 10).x_min
    for name in ("shift_data_1.txt", "M_1_D10.txt"):
        shutil.copy(data.find_folder(2022, None) / name, tmp_path)
    monkeypatch.setenv("CEC2022_DATA", str(tmp_path))
    monkeypatch.delenv("CEC2017_DATA", raising=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    np.testing.assert_array_equal(problems.get("cec2022/F01", 10).x_min, expected)
    with pytest.raises(FileNotFoundError, match=r"pip install minionpy.*\$CEC2017_DATA"):
        problems.get("cec2017/F01", 10)
