import numpy as np
import pytest
from scipy import optimize

import cblso_jax as cb


@pytest.mark.slow
def test_dict_constraints_keep_scipys_sign():
    def fun(x, centre):
        return ((x - centre) ** 2).sum()

    rules = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (2,)},
        {"type": "eq", "fun": lambda x: x[1] + x[2] - 1},
    ]
    call = {"args": (1.0,), "bounds": [(-5, 5)] * 3, "constraints": rules}
    expected, seen = optimize.minimize(fun, np.zeros(3), method="SLSQP", **call), []
    call |= {"method": cb.scipy_method, "options": {"maxfev": 600}, "callback": seen.append}
    with pytest.warns(UserWarning, match="tol has no effect"):
        found = optimize.minimize(fun, np.zeros(3), tol=1e-9, **call)
    assert isinstance(found, optimize.OptimizeResult) and found.success and found.nfev <= 600
    np.testing.assert_allclose([found.x, seen[-1]], [expected.x] * 2, atol=1e-3)


@pytest.mark.parametrize(
    ("bounds", "least"), [(None, -30), ([(0, None)], 0), (optimize.Bounds(0, np.inf), 0)]
)
@pytest.mark.slow
def test_it_needs_no_box(bounds, least):
    search = {"method": cb.scipy_method, "options": {"method": "cma_es", "maxfev": 400}}
    found = optimize.minimize(lambda x: abs(x + 30), [1.0], bounds=bounds, **search)
    assert found.x == pytest.approx(least, abs=1e-3)
