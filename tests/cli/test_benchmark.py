import json
import sys

import pytest

from cblso_jax.study.speed import contenders, timing


@pytest.fixture
def scripted(monkeypatch):
    """Contenders that move a mock clock by given seconds, in place of ours."""
    clock = [0.0]

    def taking(seconds, evaluations):
        def run():
            clock[0] += seconds.pop(0)
            return evaluations

        return lambda work: run

    makers = {"a": taking([3, 2, 4], 8e6), "b": taking([30], 60e6)}
    makers[contenders.PSO] = contenders.headline()[contenders.PSO]
    monkeypatch.setitem(sys.modules, "evosax", None)
    monkeypatch.setattr(contenders, "headline", lambda de: makers)
    monkeypatch.setattr(timing, "perf_counter", lambda: clock[0])


def test_the_table_to_paste(cblso, scripted):
    code, out, errors = cblso("benchmark --runs 1000")
    assert code == 0 and "pip install evosax" in errors
    assert "30 variables, population 50, 200 generations, 1,000 runs, float32" in out
    assert "- Device: " in out and "jaxlib " in out
    assert out.endswith("| a | 2 | 10 | 1 | 4 | 1 |\n| b | 30 | 150 | 15 | 2 | 2 |\n")


def test_typed_sizes_go_before_the_quick_ones(cblso, scripted):
    record = json.loads(cblso("benchmark --quick --runs 7 --json")[1])
    assert [record["workload"][name] for name in ("runs", "generations", "repeats")] == [7, 50, 1]
    assert [row["seconds"] for row in record["times"]] == [3, 30]


@pytest.mark.parametrize("name", ["runs", "dim", "generations", "repeats"])
def test_bad_sizes(cblso, name):
    code, out, errors = cblso(f"benchmark --{name} 0")
    assert (code, out) == (2, "") and name in errors


@pytest.mark.slow
def test_every_contender_does_the_work(cblso):
    rows = json.loads(cblso("benchmark --quick --runs 2 --dim 2 --generations 3 --json")[1])[
        "times"
    ]
    assert [row["program"] for row in rows[:4]] == list(contenders.headline())[:4]
    for row in rows:
        assert round(row["million evaluations a second"] * 1e6 * row["seconds"]) >= 2 * 50 * 4
