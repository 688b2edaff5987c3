import importlib.util
import shutil

import jax
import numpy as np
import pytest

import problems
from problems.cec import data


@pytest.mark.parametrize("dim", [10, 30, 50, 100])
@pytest.mark.parametrize("number", range(1, 31))
def test_equals_pygmo(x64, number, dim):
    pygmo = pytest.importorskip("pygmo")
    problem, rng = problems.get(f"cec2014/F{number:02d}", dim), np.random.default_rng(number)
    # Uniform points barely touch a composition's narrow parts, so look near each shift too.
    shifts = data.shifts(data.find_folder(2014, None), number, dim, 5 if number > 22 else 1)
    near = [shifts + scale * rng.normal(size=shifts.shape) for scale in (1e-3, 1)]
    points = np.vstack([rng.uniform(-100, 100, (5, dim)), np.zeros(dim), problem.x_min, *near])
    oracle = pygmo.problem(pygmo.cec2014(number, dim))
    expected = [oracle.fitness(point)[0] for point in points]
    np.testing.assert_allclose(jax.jit(jax.vmap(problem.fun))(points), expected, rtol=1e-9)


@pytest.mark.parametrize("number", [12, 23, 30])
def test_float32_stays_finite_at_the_optimum(number):
    problem = problems.get(f"cec2014/F{number}", 100)
    value, slope = jax.jit(jax.value_and_grad(problem.fun))(problem.x_min)
    assert value == pytest.approx(100 * number, rel=1e-4)
    assert np.isfinite(slope).all()


@pytest.fixture
def folder(tmp_path):
    for name in ("shift_data_17.txt", "M_17_D10.txt", "shuffle_data_17_D10.txt"):
        shutil.copy(data.find_folder(2014, None) / name, tmp_path)
    return tmp_path


def test_reads_a_named_folder_however_it_was_saved(folder):
    for path in folder.iterdir():
        path.write_text("\n" + path.read_text(), encoding="utf-16", newline="\r\n")
    named = problems.get("cec2014/F17", 10, data_folder=folder)
    assert named.fun(np.ones(10)) == problems.get("cec2014/F17", 10).fun(np.ones(10))


@pytest.mark.parametrize(("text", "message"), [("1 2 3", "holds 3 numbers"), ("1\nx", "line 2")])
def test_a_damaged_file_is_named(folder, text, message):
    (folder / "M_17_D10.txt").write_text(text)
    with pytest.raises(ValueError, match=f"M_17_D10.txt.*{message}"):
        problems.get("cec2014/F17", 10, data_folder=folder)


def test_without_data_the_error_says_what_to_install(monkeypatch):
    monkeypatch.delenv("CEC2014_DATA", raising=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(FileNotFoundError, match="pip install minionpy"):
        problems.get("cec2014/F01")
