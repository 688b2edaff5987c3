"""Arguments, variables and constraints mean what the user wrote."""

import collections
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import bowl

import cblso_jax as cb
import problems
from cblso_jax.core.method import Budget
from cblso_jax.core.score import score_points
from cblso_jax.task import tracing, trees

BOX, BRIEF = ([-1.0, -1.0], 1.0), {"method": "pso", "population": 6, "generations": 2}
TREES = st.recursive(
    st.integers(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("abc", max_size=2), inner),
    max_leaves=8,
)


def first(fun, *box, **options):
    """The value and violation of one point, as every entry point's search would see them."""
    optimizer = cb.pso(fun, *box, **options)
    score = score_points(
        optimizer.task, optimizer.task.space.x0[None], jax.random.split(KEY, 1)
    ).score
    return tuple(None if part is None else float(part[0]) for part in score)


KEY = jax.random.key(0)


@given(TREES)
def test_the_order_of_any_tree_is_restored(tree):
    sorted_tree = jax.tree.map(lambda leaf: leaf, tree)
    assert repr(trees.in_order(sorted_tree, trees.key_order(tree))) == repr(tree)


def test_a_host_function_gets_the_very_objects():
    objects = pd.DataFrame({"b": [1], "a": [2]}), {"z": 1, 3: 2}, [], 2**70, np.int64(2**40), "text"
    seen = []
    cb.minimize(lambda x, *a: seen.append(a) or 0.0, *BOX, args=objects, host=True, **BRIEF)
    assert all(a is b for a, b in zip(seen[-1], objects, strict=True))


@pytest.mark.parametrize("host", [False, True])
def test_variables_args_and_datasets_keep_their_order(host, tmp_path):
    lower = {"z": 1.0, "m": {"y": 2.0, "b": 3.0}}

    def fun(x, weights, row):
        assert (list(x), list(x["m"]), [*weights, *row]) == (["z", "m"], ["y", "b"], [*"qpts"])
        return x["z"]

    options = {"args": ({"q": 1.0, "p": 2.0},), "datasets": {"t": [1, 2], "s": [3, 4]}}
    options["constraints"] = LinearConstraint([[100, 10, 1]], ub=0)
    result = cb.minimize(fun, lower, lower, host=host, **options, **BRIEF)
    assert result.violation.tolist() == [123, 123]
    result.save(tmp_path / "r")
    like = {"m": {"b": 0, "y": 0}, "z": 0}
    for one in (result, result.select([1]), cb.load(tmp_path / "r"), cb.load(tmp_path / "r", like)):
        assert list(one.x) == ["z", "m"] and "z=1, m.y=2, m.b=3" in repr(one)
        assert list(one.to_dataframe().iloc[0].items())[-3:] == [("z", 1), ("m.y", 2), ("m.b", 3)]
    assert list(cb.AskTell(lower, 9).ask()) == ["z", "m"]


def test_solve_returns_the_users_order():
    state = cb.solve(lambda x: x["z"], {"z": 0, "a": 0}, 1, key=KEY, **BRIEF)
    assert list(state.best_x) == ["z", "a"]


def test_series_are_matched_and_shown_by_their_labels():
    lower, upper = pd.Series({"width": 1.0, "depth": 5.0}), pd.Series({"depth": 5.0, "width": 1.0})
    result = cb.minimize(np.sum, lower, upper, host=True, **BRIEF)
    assert result.to_dataframe()[["width", "depth"]].values.tolist() == [[1, 5]]
    with pytest.raises(ValueError, match="labels"):
        cb.AskTell(lower, pd.Series({"width": 2.0, "height": 6.0}))


def test_args_that_must_be_concrete_are():
    def fun(x, count, table):
        return x[:count].sum() * table["flow"].max()

    assert first(fun, *BOX, x0=[0.5, 1], args=(1, pd.DataFrame({"flow": [2, 4]})))[0] == 2


def test_a_constraints_default_is_replaced_by_args_only_where_that_is_plain():
    def violation(constraints):
        options = {"x0": [1.0, 0.5], "args": (0.25,), "constraints": constraints}
        return first(lambda x, limit: x.sum(), *BOX, **options)[1]

    limit = 0.5
    assert violation(lambda x, limit=1.0: x[0] - limit) == 0.75
    assert violation(cb.Equality(lambda x, limit=1.0: x[0] - limit, 0)) == 0.75
    assert violation(lambda x, limit=limit: x[0] - limit) == 0.5
    assert violation([lambda x, at=i: x[at] for i in range(2)]) == 1.5
    assert violation(lambda x, *, cap=0.9: x[0] - cap) == pytest.approx(0.1)
    with pytest.raises(TypeError, match="default for 'cap'"):
        violation(lambda x, cap=1.0: x[0] - cap)


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize(
    "equality",
    [
        NonlinearConstraint(lambda x: x.sum(), 6e-6, 6e-6),
        NonlinearConstraint(lambda x: x.sum() - 6e-6, 0, 0),
        LinearConstraint([[1, 1]], 6e-6, 6e-6),
        cb.Equality(lambda x: x.sum() - 6e-6),
    ],
)
def test_an_equalitys_slack_follows_small_units(equality, host):
    task = cb.pso.bind(bowl, [0, 0], 1e-5, Budget(4, 1), {"constraints": equality}, host=host).task
    (limit,) = (tracing.for_host(task, None) if host else task).constraints
    assert 1e-9 < (limit.upper - limit.lower).item() < 6e-8


def test_an_equality_in_ordinary_units_has_the_usual_slack():
    (limit,) = cb.pso(bowl, *BOX, constraints=cb.Equality(lambda x: x)).task.constraints
    np.testing.assert_allclose(limit.upper, [1e-4, 1e-4])


def test_a_problem_keeps_its_own_constraints():
    problem = dataclasses.replace(problems.get("sphere", 2), constraints=lambda x: x[0])
    with pytest.warns(UserWarning, match="its own"):
        assert first(problem, x0=[1, 2], constraints=lambda x: x[1])[1] == 3
    assert first(problem, x0=[1, 2], constraints=[])[1] is None


@pytest.mark.parametrize(
    "option",
    [
        {"polish_evaluations": 10},
        {"plan": "lockstep"},
        {"method": "lso", "boundary_depth": 0.1},
        {"expensive": True},
    ],
)
def test_an_option_without_effect_is_pointed_out(option):
    with pytest.warns(UserWarning, match="has no effect"):
        cb.minimize(np.sum, *BOX, host=True, **BRIEF | option)


def test_tell_refuses_booleans_and_takes_a_masked_value_as_failed():
    search = cb.AskTell(Bounds([0, 0], [1, 1]), population=4)
    with pytest.raises(TypeError, match="True or False"):
        search.tell(np.ones(4), constraints=search.ask() < 0.5)
    search.tell(np.ma.masked_less([[-5], [3], [2], [4]], 0))
    assert search.state.best_f == 2


def test_forms_from_scipy():
    assert first(lambda x: x[:1] * 2, Bounds(0, 1), x0=[0.5, 0.0, 0.0])[0] == 1
    assert first(lambda xs: xs[:, :1], *BOX, x0=[0.5, 0], vectorized=True)[0] == 0.5
    point = collections.namedtuple("point", "z a")
    assert first(lambda p: jnp.array([[p.z]]), point(0, 0), 1, x0=point(1, 0))[0] == 1
