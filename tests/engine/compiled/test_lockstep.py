"""The path that an accelerator takes, run on the CPU."""

import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import bowl, compilations, scan

import cblso_jax as cb
from cblso_jax.compiler import branching
from cblso_jax.core import score, tuning
from cblso_jax.engine import jobs
from cblso_jax.engine.compiled import driver, programs
from cblso_jax.methods.registry import METHODS

BOX, KEYS = (np.full(11, -5.0), 5.0), jax.random.split(jax.random.key(0), 6)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    def switch():
        for module in (branching, jobs, tuning):
            monkeypatch.setattr(module, "on_cpu", lambda: jnp.asarray(False))
        monkeypatch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")

    return switch


@pytest.mark.parametrize(
    "method",
    ["cblso", "adaptive_cblso", *(pytest.param(m, marks=pytest.mark.slow) for m in ("gsa", "abc"))],
)
@pytest.mark.slow
def test_masks_blocks_and_no_padding_give_the_same_runs(method, as_on_a_gpu, x64):
    def solved():
        def run(key, target):
            options = {"method": method, "population": 8, "max_evaluations": 300, "target": target}
            return cb.solve(lambda x: jnp.floor(bowl(x)) + 1e-3 * x[0], *BOX, key=key, **options)

        return jax.jit(jax.vmap(run))(KEYS, jnp.array([0.0, 0, 0, 30, 50, 1e3]))

    expected = solved()
    as_on_a_gpu()
    assert len(set(expected.generation.tolist())) > 1
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-7), solved(), expected)


@pytest.mark.parametrize(
    ("fun", "waits"), [(bowl, False), (lambda x: bowl(x[:, None] * np.ones(999)), True)]
)
@pytest.mark.slow
def test_only_an_expensive_objective_keeps_its_branch_on_a_gpu(fun, waits, as_on_a_gpu):
    as_on_a_gpu()
    lions = cb.cblso(fun, *BOX, population=8, max_evaluations=100)
    program = jax.jit(jax.vmap(lambda key: scan(lions, key, 5)[0].best_f)).lower(KEYS)
    assert (" conditional(" in program.compile().as_text()) == waits


@pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))
@pytest.mark.slow
def test_shared_args_are_not_copied_for_each_run(method):
    def runs(table):
        options = {"population": 8, "max_evaluations": 100, "args": table}
        bound = method(lambda x, table: table[x.argmax()], *BOX, **options)
        return jax.vmap(lambda key: scan(bound, key, 3)[0].best_f)(KEYS)

    assert not re.search(r"\[6,(\d+,)?1234\]", str(jax.make_jaxpr(runs)(jnp.ones(1234))))


@pytest.mark.slow
def test_the_adaptive_method_shares_its_cursor_and_follows_the_serial_runs(x64):
    options = {"method": "adaptive_cblso", "runs": 9, "max_evaluations": 1500, "target": 8.0}
    serial, lockstep = (cb.minimize(bowl, *BOX, plan=p, **options) for p in ("serial", "lockstep"))
    assert len(set(serial.evaluations)) > 3
    np.testing.assert_array_equal(lockstep.history_evaluations, serial.history_evaluations)
    np.testing.assert_allclose(lockstep.history, serial.history, rtol=1e-9)


def test_swarms_stay_in_donated_buffers_and_another_count_of_runs_compiles_nothing(monkeypatch):
    fetched, spent, fetch, compiled = [], [], driver._fetch, programs.compiling

    def watched(*arguments):
        found = compiled(*arguments)()

        def advance(leaves, runs, *rest):
            moved = found.advance(leaves, runs, *rest)
            spent.append(runs.state.swarm.x.is_deleted())
            return moved

        return lambda: found._replace(advance=advance)

    monkeypatch.setattr(programs, "compiling", watched)
    monkeypatch.setattr(driver, "_SLICE_SECONDS", 0)
    monkeypatch.setattr(driver, "_fetch", lambda *a: fetched.append(a[0]) or fetch(*a))
    options = {"method": "pso", "generations": 5, "plan": "lockstep"}
    cb.minimize(bowl, *BOX, runs=100, **options)
    assert len(spent) >= 5 and all(spent)
    assert all(runs.state.swarm is None for runs in fetched if isinstance(runs, jobs.Run))
    with compilations() as events:
        assert len(cb.minimize(bowl, *BOX, runs=117, **options).best_f) == 117
    assert not events


def test_the_users_matmul_precision_reaches_the_program():
    def task():
        return dataclasses.replace(cb.pso(lambda x: x @ x, *BOX).task, space=None)

    with jax.default_matmul_precision("bfloat16"):
        coarse = task()
    assert task() == task() != coarse


@given(st.lists(st.sampled_from([0.0, 1, 2, np.inf]), min_size=9, max_size=9), st.integers(1, 9))
def test_the_order_of_the_first_few(values, count):
    order = ORDER(cb.Score(jnp.array(values)), count)
    assert order.tolist() == [*np.argsort(values[:count], kind="stable"), *range(count, 9)]


ORDER = jax.jit(score.order_of_first)


@pytest.mark.slow
@pytest.mark.parametrize("method", [cb.nsga2, cb.pareto_lions])
def test_loops_of_known_length_select_the_same_front(method, as_on_a_gpu, x64):
    def members():
        options = {"population": 12, "constraints": lambda x: x[0] - 2}
        optimizer = method(lambda x: (bowl(x), bowl(-x)), np.full(3, -5.0), 5.0, **options)
        return jax.jit(lambda key: optimizer.members(scan(optimizer, key, 15)[0])[1])(KEYS[0])

    expected = members()
    as_on_a_gpu()
    np.testing.assert_allclose(members(), expected, rtol=1e-9)
