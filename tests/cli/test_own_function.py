import json

import numpy as np
import pytest

import cblso_jax as cb
from cblso_jax.cli import main

BOX = ["--lower", "-5", "-5", "--upper", "5", "5"]


@pytest.fixture
def model(tmp_path, cblso):
    source = "class Aim:\n    x = 1.4\ndef loss(x):\n    return ((x - Aim.x) ** 2).sum()\n"
    (tmp_path / "my-model.v2.py").write_text(source)
    return str(tmp_path / "my-model.v2.py:loss")


@pytest.mark.slow
def test_a_host_run_with_workers_integers_and_starts(model, capsys):
    def run(*flags):
        assert main(["run", model, *BOX, "--host", "--generations", "1", "--json", *flags]) == 0
        printed = capsys.readouterr()
        assert "--method auto" in printed.err
        return json.loads(printed.out)

    first = run("--integers", "0", "--x0", "1", "1.4", "--workers", "2", "--out", "r.npz")
    assert (first["runs"], first["x"]) == (1, [1, 1.4])
    second = run("--integers", "0", "--start-from", "r.npz", "--runs", "2", "--patience", "9")
    assert second["best_f"] == [first["fun"]] * 2
    assert main(["run", model, *BOX, "--integers", "2"]) == 2
    assert "from 0 to 1" in capsys.readouterr().err


@pytest.mark.slow
def test_compare_takes_bounds_and_speaks_plainly(model, capsys):
    flags = ["--methods", "pso", "gwo", "--runs", "3", "--generations", "3", "--float32"]
    assert main(["compare", "--problems", model, "branin", *BOX, *flags]) == 0
    printed = capsys.readouterr().out
    assert model in printed and "branin" in printed and "no significant difference" in printed
    assert "reference_is" not in printed
    assert main(["compare", "--problems", model, *flags]) == 2
    assert "--lower and --upper" in capsys.readouterr().err


@pytest.mark.slow
def test_common_random_numbers_let_a_search_see_through_shared_noise(tmp_path, cblso):
    (tmp_path / "shared.py").write_text(
        "import jax\n"
        "def loss(x, key):\n"
        "    return ((x - 1.4) ** 2).sum() + 1000 * jax.random.normal(key)\n"
    )
    line = ["run", "shared.py:loss", *BOX, "--method", "cma_es", "--runs", "9", "--out", "r.npz"]
    for flag, sees_through in [("--noisy", False), ("--common-random-numbers", True)]:
        assert main([*line, "--generations", "60", flag]) == 0
        assert (np.median(abs(cb.load("r.npz").best_x - 1.4)) < 0.01) == sees_through
