import json
import sys

import jax
import numpy as np
import pytest

from cblso_jax.study.speed import checks, contenders, environment, timing
from cblso_jax.study.speed.workload import Workload

BEST = np.tile(checks.SHIFT, (2, 1))


def out_of_memory(*_):
    raise RuntimeError("RESOURCE_EXHAUSTED: out of memory")


@pytest.fixture
def scripted(monkeypatch):
    """Contenders that move a mock clock by given seconds, in place of ours."""
    clock = [0.0]

    def taking(seconds, evaluations):
        def run():
            clock[0] += seconds.pop(0)
            return evaluations

        return lambda work: contenders.Compiled(run, 7)

    makers = {"a": taking([3, 2, 4], 8e6), "b": taking([30], 60e6)}
    makers[contenders.PSO] = contenders.headline()[contenders.PSO]
    monkeypatch.setitem(sys.modules, "evosax", None)
    monkeypatch.setattr(contenders, "headline", lambda de: makers)
    monkeypatch.setattr(contenders, "strategies", lambda dim: {"c": taking([5, 5, 5], 1e6)})
    monkeypatch.setattr(checks, "ROUTES", {"stub": lambda method: (BEST, [1, 1])})
    monkeypatch.setattr(timing, "perf_counter", lambda: clock[0])
    return makers


def test_the_table_to_paste(cblso, scripted):
    code, out, errors = cblso("benchmark --runs 1000")
    assert code == 0 and "pip install evosax" in errors
    assert "30 variables, population 50, 200 generations, 1,000 runs, float32" in out
    assert "- Device: " in out and "jaxlib " in out
    assert "| a | 2 | 10 | 1 | 4 | 1 | 8,000 | 7 |\n| b | 30 | 150 | 15 | 2 | 2 | 60,000 |" in out
    assert "population 14, a budget of 2,800 evaluations" in out and "| c | 5 |" in out
    assert "- Not installed: evosax PSO" in out and "| auto, stub | 4 | yes |" in out


def test_typed_sizes_go_before_the_quick_ones(cblso, scripted):
    record = json.loads(cblso("benchmark --quick --runs 7 --json")[1])
    assert [record["workload"][name] for name in ("runs", "generations", "repeats")] == [7, 50, 1]
    assert [row["seconds"] for row in record["times"]] == [3, 30]


def test_the_record_describes_the_machine(cblso, scripted, monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    monkeypatch.setenv("JAX_SERVICE_TOKEN", "private")
    out = cblso("benchmark --strategy-runs 3 --json")[1]
    record = json.loads(out)
    assert record["passed"] and record["errors"] == [] and "private" not in out
    assert record["settings"]["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert {"cblso-jax", "Python", "jax", "jaxlib"} <= record["versions"].keys()
    assert all(record["device"][name] for name in ("platform", "kind", "count", "backend"))
    assert record["host"]["cores"] and record["workload"]["dtype"] == "float32"
    assert record["strategies"]["workload"]["runs"] == 3


def test_an_accelerator_gets_all_the_runs():
    assert [Workload().for_strategies(name).runs for name in ("cpu", "gpu")] == [256, 4096]


def test_a_gpu_is_shown_with_its_driver(cblso, scripted, monkeypatch):
    gpu = {"platform": "gpu", "kind": "Mock", "count": 2, "backend": "cuda 1", "driver": "5.6"}
    monkeypatch.setattr(environment, "device", lambda: gpu | {"memory_bytes": 8e9})
    assert "- Backend: cuda 1; driver 5.6; 8.0 GB" in cblso("benchmark")[1]


def test_the_cache_on_disk_is_off_meanwhile(cblso, scripted):
    seen, before = [], jax.config.jax_enable_compilation_cache
    scripted["d"] = lambda work: seen.append(jax.config.jax_enable_compilation_cache) or (lambda: 1)
    cblso("benchmark")
    assert seen == [False] and jax.config.jax_enable_compilation_cache == before


@pytest.mark.parametrize(
    ("route", "fault"),
    [
        (lambda _: (BEST + np.array([[0], [0.5]]), [1, 2]), "did not reach the minimum"),
        (lambda _: (BEST, [1, 0]), "not that of its point"),
        (lambda _: (BEST, [1, np.nan]), "not that of its point"),
        (lambda _: (BEST * np.nan, [1, 1]), "not inside the bounds"),
        (out_of_memory, "RuntimeError: RESOURCE_EXHAUSTED"),
    ],
)
def test_a_failed_check_keeps_the_rest(cblso, scripted, route, fault):
    checks.ROUTES["bad"] = route
    code, out, _ = cblso("benchmark")
    assert code == 1 and "FAILED checking auto, bad" in out and fault in out
    assert (
        "| auto, bad | 4 | NO |" in out and "| auto, stub | 4 | yes |" in out and "| a | 2 |" in out
    )


@pytest.mark.parametrize("maker", [out_of_memory, lambda work: out_of_memory])
def test_a_contender_that_raises_keeps_the_rest(cblso, scripted, maker):
    scripted["a"] = maker
    code, out, _ = cblso("benchmark --json")
    record = json.loads(out)
    assert code == 1 and [row["program"] for row in record["times"]] == ["b"]
    (fault,) = record["errors"]
    assert fault["during"].endswith(" a") and "RESOURCE_EXHAUSTED" in fault["error"]
    assert record["strategies"]["times"] and len(record["checks"]) == 5


def test_without_a_device_the_versions_are_still_shown(cblso, monkeypatch):
    monkeypatch.setattr(environment, "device", out_of_memory)
    code, out, _ = cblso("benchmark")
    assert code == 1 and "jaxlib " in out and "FAILED starting JAX" in out


@pytest.mark.parametrize("route", checks.ROUTES.values())
def test_a_real_search_passes_only_with_its_budget(route, monkeypatch):
    assert checks.check("pso", route)["passed"]
    monkeypatch.setattr(checks, "EVALUATIONS", 100)
    assert checks.check("pso", route)["error"] == "a run did not reach the minimum"


@pytest.mark.parametrize("name", ["runs", "strategy-runs", "dim", "generations", "repeats"])
def test_bad_sizes(cblso, name):
    code, out, errors = cblso(f"benchmark --{name} 0")
    assert (code, out) == (2, "") and name in errors


@pytest.mark.slow
def test_every_contender_does_the_work(cblso):
    code, out, _ = cblso("benchmark --quick --runs 2 --dim 2 --generations 50 --json")
    record = json.loads(out)
    assert code == 0 and [row["passed"] for row in record["checks"]] == [True] * 10
    for row in record["strategies"]["times"]:
        least = 0.88 if row["program"].startswith("auto") else 1
        assert least * 6 * 50 <= row["evaluations a run"] <= 6 * 50
    rows = record["times"]
    assert [row["program"] for row in rows[:4]] == list(contenders.headline())[:4]
    for row in rows:
        assert round(row["million evaluations a second"] * 1e6 * row["seconds"]) >= 2 * 50 * 51
