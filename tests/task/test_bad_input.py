import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import Bounds, LinearConstraint
from support import bowl

import cblso_jax as cb

CASES = [
    ({"lower": [2, 0]}, r"must not exceed upper.*x\[0\] has lower = 2"),
    ({"upper": [1, np.inf]}, r"finite.*x\[1\]"),
    ({"lower": [np.nan, 0]}, "finite"),
    ({"upper": [1, 1, 1]}, r"upper has shape \(3,\)"),
    ({"lower": 0, "upper": 1}, "both scalars"),
    ({"lower": [], "upper": []}, "empty"),
    ({"lower": {"a": 0.0}, "upper": {"b": 1.0}}, "structure"),
    ({"lower": ["a", "b"]}, "real numbers"),
    ({"lower": None}, "Give both"),
    ({"x0": [0, 7]}, "x0 must lie between"),
    ({"lower": [0.2, 0], "upper": 0.8, "integrality": [True, False]}, "whole number between"),
    ({"fun": lambda x: x}, r"one number.*shape \(2,\)"),
    ({"fun": lambda x: None}, "returned a NoneType"),
    ({"fun": 3}, "fun must be a function"),
    ({"fun": lambda x: math.sin(x[0])}, "cannot trace.*host=True"),
    ({"fun": lambda x: x[0] if x[1] > 0 else x[1]}, "cannot trace"),
    ({"fun": lambda x: np.linalg.norm(x)}, "cannot trace"),
    ({"population": 3}, "population must be at least 4"),
    ({"population": 2.5}, "whole number"),
    ({"runs": 0}, "runs must be at least 1"),
    ({"generations": -1}, "generations must be at least 1"),
    ({"max_evaluations": 10}, "does not cover the first population"),
    ({"seed": -1}, "seed must be at least 0"),
    ({"target": np.nan}, "target must be finite"),
    ({"method": "cbslo"}, "Did you mean 'cblso'"),
    ({"plan": "lockstop"}, "Did you mean 'lockstep'"),
    ({"adult_fration": 0.3}, "Did you mean 'adult_fraction'"),
    ({"adult_fraction": 1.5}, "between 0 and 1"),
    ({"gamma": "each"}, "per_coordinate"),
    ({"runs": 2 * 10**9}, "GB of memory.*Lower runs"),
    ({"lower": np.zeros(10**6), "upper": 1, "population": 10**6, "generations": 1}, "GB of memory"),
    ({"constraints": lambda x: x[0] > 1}, "returned True or False"),
    ({"constraints": {"type": "ineq"}}, "constraints must be"),
    ({"constraints": LinearConstraint([[1, 1, 1]], 0, 1)}, "3 columns"),
    ({"datasets": (np.zeros(3), np.zeros(4))}, "one row per data set"),
    ({"maximize": "no"}, "maximize must be True or False"),
    ({"integrality": [0, 2]}, "not a list of their indices"),
    ({"constraints": lambda x: x * 1j}, "complex"),
    ({"lower": Bounds(0, 1)}, "no upper beside it"),
    ({"datasets": np.array([2**40])}, "datasets holds the integer"),
    ({"polish": "yes"}, "polish must be"),
    ({"polish": True, "host": True}, "gradient"),
    ({"polish": optax.lbfgs(), "max_evaluations": 1000}, "line search"),
    ({"checkpoint": "no/such/folder/file"}, "does not exist"),
]


@pytest.mark.parametrize(("change", "message"), CASES, ids=[message for _, message in CASES])
def test_the_error_names_the_cause(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cb.minimize(**{"fun": bowl, "lower": [0, 0], "upper": [1, 1]} | change)


def test_a_factory_checks_the_objective_at_once():
    with pytest.raises(ValueError, match="one number"):
        cb.cblso(lambda x: x, [0, 0], 1)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap])
def test_minimize_under_a_transformation_points_to_solve(transform):
    with pytest.raises(TypeError, match="solve"):
        transform(lambda shift: cb.minimize(lambda x: bowl(x - shift), [0], 1).fun)(jnp.ones(1))
