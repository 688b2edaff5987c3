import numpy as np
import pytest
from scipy import stats

from cblso_jax.study import statistics

# The runs in Table 13 of Liu and Wu (2022): CBLSO's, then GA's.
TABLE_13 = {
    "wet": (
        "122.5620 122.5200 122.4842 122.4847 122.5319 122.4843 122.5568 122.5072 122.5367 122.5001",
        "122.1704 122.4386 122.1516 121.0650 121.7500 121.8576 121.7436 122.3979 122.4389 121.9150",
    ),
    "normal": (
        "103.8487 103.8264 103.8441 103.8568 103.8483 103.8851 103.8472 103.8451 103.8814 103.8457",
        "103.8291 103.6733 103.7887 102.8035 103.6833 103.3217 103.7783 102.7886 103.7032 103.8430",
    ),
    "dry": (
        "99.7393 99.7030 99.7282 99.6907 99.7174 99.7279 99.6987 99.7106 99.7168 99.7071",
        "99.6737 99.4379 99.7379 99.5559 99.5958 99.2765 99.6643 99.7767 99.6462 99.3645",
    ),
}
TABLE_14 = {"wet": (55, 0, 1.953e-3), "normal": (55, 0, 1.953e-3), "dry": (50, 5, 1.9531e-2)}


@pytest.mark.parametrize("year", TABLE_13)
def test_the_ga_rows_of_table_14(year):
    cblso, ga = (-np.array(runs.split(), float) for runs in TABLE_13[year])
    assert statistics.signed_rank(cblso, ga) == pytest.approx(TABLE_14[year], rel=1e-4)


def test_ties_equal_samples_and_failed_runs():
    assert statistics.signed_rank([1, np.inf], [1, np.inf]) == (0, 0, 1)
    assert statistics.signed_rank([0, 0, 5, 1], [1, 1, 4, np.inf])[:2] == (8, 2)
    assert statistics.rank_sum([0] * 9, [0] * 9) == (1, "same")
    assert statistics.rank_sum([np.inf] * 9, [0] * 9)[1] == "worse"
    assert statistics.friedman(np.zeros((5, 3))).p_value == 1


def test_the_rank_sum_test_on_separate_samples():
    p_value, verdict = statistics.rank_sum([1, 2, 3, 4], [5, 6, 7, 8])
    assert (p_value, verdict) == (
        pytest.approx(2 / 70),
        "better",
    )  # 2 of the 70 splits are as extreme


def test_holm():
    np.testing.assert_allclose(
        statistics.holm([0.01, 0.04, 0.03, 0.005, 0.9]), [0.04, 0.09, 0.09, 0.025, 0.9]
    )


def test_friedman_when_every_problem_agrees():
    test = statistics.friedman(np.tile([3.0, 1, 2, 4], (14, 1)))
    assert test.mean_ranks.tolist() == [3, 1, 2, 4]
    assert test.p_value == pytest.approx(stats.chi2.sf(14 * 3, 3))
    assert test.critical_difference == pytest.approx(2.569 * np.sqrt(20 / 84), rel=1e-3)  # tabled q
    assert test.holm_p_values[3] == pytest.approx(3 * 2 * stats.norm.sf(3 / np.sqrt(20 / 84)))
    assert statistics.friedman(np.tile([1.0, 2], (6, 1))).p_value == 2 / 64
