"""No flag is overridden or ignored in silence, and help needs no JAX."""

import json
from pathlib import Path

import pytest
from support import finish, python

from problems import hydropower

BRIEF = "--runs 2 --population 8 --generations 2"
MODEL = """
class pair:
    name, lower, upper = "pair", [-1, -1], [1, 1]
    def fun(x):
        return (x**2).sum()
def cap(x):
    return x[0] - 1
"""


@pytest.fixture(autouse=True)
def inputs(cblso, monkeypatch):
    monkeypatch.setattr("cblso_jax.hydropower.reports.figures.of_case", lambda *_: [])
    Path("flagged.py").write_text(MODEL)
    hydropower.write_example("river")
    case = hydropower.wujiang()[1]
    case.schedule(case.bounds()[0]).to_dataframe().to_csv("2001.csv", index=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --constraints a.py:f --constraints a.py:g", "--constraints is given twice"),
        ("run --seed 0 --see=1", "--seed is given twice"),
        ("compare --methods pso --methods ga", "all its values after one"),
        ("study --out a --out b", "--out is given twice"),
        ("dispatch river --day-first --month-first", "not both"),
        ("run flagged.py:pair --dim 3", "has 2 variables, but --dim is 3"),
        ("run flagged.py:pair --dim 3 --lower 0", "has 2 variables, but --dim is 3"),
        ("run branin --lower 0 0 0 --upper 1", "has 2 variables"),
        ("compare --problems flagged.py:pair --dim 3", "has 2 variables, but --dim is 3"),
        ("study tables13-14 --dispatch-generations 0", "at least 1"),
        ("dispatch --total-inflows", "Leave out --total-inflows"),
        ("dispatch --year dry --all-years", "not both"),
        ("dispatch --example new --out plan", "Leave out --out"),
        ("dispatch river --example new", "Leave out river"),
        ("dispatch --evaluate 2001.csv --year dry", "Leave out --year"),
        ("dispatch river --evaluate 2001.csv --year 2000", "Leave out --year"),
    ],
)
def test_a_flag_that_would_change_the_meaning_is_refused(cblso, line, message):
    code, out, err = cblso(line)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("list methods --json", "--json is given twice"),
        (f"run flagged.py:pair {BRIEF} --host --dim 2 --cec-data x", "ignoring --cec-data"),
        (f"run spring {BRIEF} --host --constraints flagged.py:cap", "constraints of its own"),
        (f"compare --methods pso --problems sphere flagged.py:pair --dim 3 {BRIEF}", "keeps its 2"),
        ("dispatch --example new --firm-power 5", "ignoring --firm-power"),
        ("dispatch --year dry --method dddp --seed 0 --penalty", "ignoring --penalty, --seed"),
        ("dispatch --year dry --method dddp --decimal ,", "ignoring --decimal"),
        ("dispatch --evaluate 2001.csv --method pso --runs 2", "ignoring --method, --runs"),
        ("dispatch river --evaluate 2001.csv --year 2001", "ignoring --year"),
    ],
)
@pytest.mark.slow
def test_a_flag_without_effect_gets_a_warning(cblso, line, message):
    code, out, err = cblso(f"{line} --json")
    assert code in (0, 1) and json.loads(out) and message in err


@pytest.mark.slow
def test_help_and_the_version_import_no_jax():
    code = """
import contextlib, sys, cblso_jax, cblso_jax.cli
commands = "list", "run", "compare", "study", "dispatch", "benchmark"
for line in ["--version", "--help", *(f"{command} --help" for command in commands)]:
    with contextlib.suppress(SystemExit):
        cblso_jax.cli.main(line.split())
assert "minimize" in dir(cblso_jax) and not hasattr(cblso_jax, "minimise")
assert not {"jax", "numpy", "problems"} & set(sys.modules)
assert all(hasattr(cblso_jax, name) for name in [*cblso_jax.__all__, "methods"])
"""
    assert finish(python(code)).count("usage: cblso") == 7
