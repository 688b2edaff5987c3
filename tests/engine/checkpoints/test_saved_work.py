"""Work is resumed only for its own problem, and a mishap loses none."""

import copy
import pickle
import shutil
import types
import zipfile

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_same_runs, bowl

import cblso_jax as cb
import problems
from cblso_jax.methods.registry import METHODS
from cblso_jax.results import archive

BOX, BRIEF = ([-1.0, -1.0], 1.0), {"method": "pso", "population": 6, "generations": 5}
SAMPLES = ROOT / "tests" / "saved"


def call(centre=0.0, cap=5.0, dent=2.0, name="north", column="flow", rows=(1.0, 2.0), **options):
    def fun(x, name, table, row):
        return ((x - centre) ** 2).sum() - (x[0] > dent) + 0 * row

    options |= {"args": (name, pd.DataFrame({column: [1.0]})), "datasets": np.array(rows)}
    return cb.minimize(fun, *BOX, constraints=lambda x: x[0] - cap, **BRIEF | options)


@pytest.mark.parametrize("host", [False, True])
def test_a_checkpoint_resumes_only_its_own_problem(host, tmp_path):
    options = {"host": host, "checkpoint": tmp_path / "c"}
    begun = call(**options)
    changes = [{"centre": 0.1}, {"cap": 6.0}, {"name": "south"}, {"rows": (1.0, 3.0)}]
    for change in [*changes, {"column": "level"} if host else {"dent": 0.999}]:
        with pytest.raises(ValueError, match="another call"):
            call(**options, **change)
    assert_same_runs(call(**options), begun)


def test_a_random_host_function_is_known_by_its_source(tmp_path):
    def run(centre):
        def fun(x):
            return ((x - centre) ** 2).sum() + rng.normal()

        return cb.minimize(fun, *BOX, host=True, checkpoint=tmp_path / "c", **BRIEF)

    rng = np.random.default_rng(0)
    assert_same_runs(run(0.5), run(0.5))
    with pytest.raises(ValueError, match="the objective"):
        run(0.6)


def test_a_study_notices_a_constraint_that_is_slack_where_it_looks(tmp_path):
    def study(cap, **options):
        problem = types.SimpleNamespace(fun=bowl, lower=BOX[0], upper=1.0)
        problem.constraints = lambda x: jnp.maximum(x[0] - cap, 0)
        return cb.compare([("pso", options)], [problem], runs=1, generations=2, folder=tmp_path)

    assert study(0.999).table.equals(study(0.999).table)
    with pytest.raises(ValueError, match="other settings"):
        study(0.998)


def weighted(p, data, label):
    return data["scale"] * (p["z"] - data["centre"]) ** 2 + (p["a"] ** 2).sum()


TREE = {"fun": weighted, "lower": {"z": -5.0, "a": np.full(2, -5.0)}, "method": "pso"}
TREE["args"] = {"scale": 2.0, "centre": np.float64(0.7)}, "north"
PADDED = {"fun": bowl, "lower": np.full(11, -5.0), "constraints": lambda x: 1 - x[0]}
PADDED |= {"runs": 2, "history": 5, "plan": "lockstep"}
RELEASED = {
    "host": TREE | {"host": True},
    "constrained": TREE | {"constraints": lambda p: 1 - p["z"]},
    "cblso-padded": PADDED,
    "adaptive_cblso-padded": PADDED | {"method": "adaptive_cblso"},
}


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.slow
def test_a_checkpoint_of_release_0_1_resumes(name, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-1-{name}.npz", tmp_path)
    saved = archive.read(path, "checkpoint")[1]
    result = cb.minimize(upper=5.0, population=4, generations=30, checkpoint=path, **RELEASED[name])
    assert (result.generations == 30).all() and result.feasible.all()
    np.testing.assert_array_equal(result.history[:, 0], saved["outcomes.history"][:, 0])
    assert (result.best_f < saved["outcomes.state.best_f"]).all()
    if name != "host":  # which would now begin in float64
        whole = cb.minimize(upper=5.0, population=4, generations=30, **RELEASED[name])
        np.testing.assert_array_equal(result.evaluations, whole.evaluations)
        np.testing.assert_allclose(result.best_f, whole.best_f, rtol=1e-3)


@pytest.mark.parametrize("name", ["2-cblso", "2-adaptive_cblso", "3-adaptive_cblso"])
def test_a_checkpoint_of_a_later_format_resumes(name, tmp_path):
    method = name.split("-")[1]
    path = shutil.copy(SAMPLES / f"checkpoint-{name}.npz", tmp_path)
    assert archive.read_header(path, "checkpoint")["under_way"]
    call = {"method": method, "population": 4, "generations": 30, "history": 5}
    resumed, whole = (
        cb.minimize(bowl, np.full(11, -5.0), 5.0, checkpoint=file, **call) for file in (path, None)
    )
    np.testing.assert_allclose(resumed.history, whole.history, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "generations"), [("cma_es", 900), ("auto", 1600)])
def test_a_checkpoint_with_a_stored_generation_of_cma_es_resumes(method, generations, tmp_path):
    path = shutil.copy(SAMPLES / f"checkpoint-2-{method}.npz", tmp_path)
    saved = archive.read(path, "checkpoint")[1]
    call = {"method": method, "population": 4, "generations": generations, "history": 5}
    resumed = cb.minimize(bowl, np.full(2, -5.0), 5.0, checkpoint=path, **call)
    assert 0 < saved["outcomes.state.generation"] < resumed.generations == generations
    assert resumed.history[0, 0] == saved["outcomes.history"][0, 0]
    assert resumed.fun <= saved["outcomes.state.best_f"]


def test_a_study_of_release_0_1_resumes(tmp_path):
    folder = shutil.copytree(SAMPLES / "study-1", tmp_path / "study")
    (folder / "runs" / "problem0-method1.npz").unlink()
    study = cb.compare(["lso", "pso"], [problems.get("F18")], runs=2, generations=3, folder=folder)
    saved = cb.load_study(SAMPLES / "study-1")
    assert_same_runs(study.results["F18", "lso"], saved.results["F18", "lso"])


@pytest.mark.parametrize("calls", [4, 6, 21])
@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_carries_every_evaluation_and_the_call_resumes(failure, calls, tmp_path):
    values, allowed = [], calls

    def simulator(x):
        if len(values) == allowed:
            raise failure("the simulator crashed")
        values.append(np.abs(x).sum())
        return values[-1]

    with pytest.raises(failure) as caught:
        cb.minimize(simulator, *BOX, host=True, checkpoint=tmp_path / "c", **BRIEF)
    so_far = pickle.loads(pickle.dumps(caught.value)).result
    assert (so_far.fun, so_far.evaluations[0]) == (min(values), calls)
    assert so_far.status.tolist() == ["interrupted"]
    allowed = None
    resumed = cb.minimize(simulator, *BOX, host=True, checkpoint=tmp_path / "c", **BRIEF)
    assert_same_runs(resumed, cb.minimize(simulator, *BOX, host=True, **BRIEF))


@pytest.mark.parametrize(
    ("name", "shape", "megabytes", "loads"),
    [
        ("allow_pickle", (), 0, True),  # as NumPy 2.0 and 2.1 wrote it
        ("padding", (10**8,), 100, True),
        ("best_x.1", (10**8,), 100, False),
        ("best_x.1", (10**12,), 0, False),
    ],
)
def test_an_extra_array_is_not_unpacked(name, shape, megabytes, loads, tmp_path):
    path = shutil.copy(SAMPLES / "result-1.npz", tmp_path)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as container,
        container.open(f"{name}.npy", "w") as member,
    ):
        header = {"descr": "|u1", "shape": shape, "fortran_order": False}
        np.lib.format.write_array_header_1_0(member, header)
        member.write(bytes(1 + megabytes * 10**6))
    if loads:
        assert_same_runs(cb.load(path), cb.load(SAMPLES / "result-1.npz"))
    else:
        with pytest.raises(ValueError, match=r"unpack to over|shorter than its shape"):
            cb.load(path)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))])
@pytest.mark.slow
def test_methods_optimizers_and_searches_can_be_copied(duplicate):
    assert all(duplicate(method) is method for method in METHODS.values())
    optimizer, key = cb.pso(bowl, *BOX), jax.random.key(0)
    assert jax.jit(duplicate(optimizer).init)(key).best_f == jax.jit(optimizer.init)(key).best_f

    searches = [cb.AskTell(*BOX, population=6, generations=9)]
    while not searches[0].done:
        searches.append(duplicate(searches[-1]))
        for search in searches:
            search.tell(1e9 + search.ask().sum(axis=1))
    assert len({float(search.state.best_f) for search in searches}) == 1


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.slow
def test_jaxs_debugging_switches(host):
    options = {"constraints": lambda x: x.sum() + 1.9, "population": 6, "generations": 20}
    expected = cb.minimize(lambda x: x[0], *BOX, host=host, **options)
    with jax.debug_nans(True), jax.disable_jit(), jax.numpy_rank_promotion("raise"):
        assert_same_runs(cb.minimize(lambda x: x[0], *BOX, host=host, **options), expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_method_makes_a_nan_of_its_own(method):
    size = METHODS[method].traits.smallest_population
    options = {"constraints": lambda x: x.sum() + 1.9, "population": size, "max_evaluations": 20}
    with jax.debug_nans(True), jax.disable_jit():
        assert np.isfinite(cb.solve(bowl, *BOX, key=0, method=method, **options).best_f)
