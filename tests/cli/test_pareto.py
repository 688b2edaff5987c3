import json

import pandas as pd
import pytest

import cblso_jax as cb


@pytest.mark.slow
def test_a_built_in_problem_with_each_output(cblso):
    line = "pareto two_bar_truss --method nsga2 --population 20 --generations 30 --runs 2"
    code, printed, _ = cblso(f"{line} --json --weights 1 0 --out f.npz --plot f.svg")
    found = json.loads(printed)
    assert code == 0 and found["f"] == cb.load("f.npz").front()[1].tolist()
    assert found["compromise"]["f"] == found["f"][0] and found["f"][0][1] <= 1e5
    for _ in range(2):  # the second replaces the first
        code, printed, _ = cblso(f"{line} --out f.csv")
        assert code == 0 and "compromise" in printed
    assert set(pd.read_csv("f.csv").run) == {0, 1}
    assert "call pareto" in cblso("run zdt1")[2] and "call minimize" in cblso("pareto branin")[2]
