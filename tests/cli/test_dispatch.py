import functools
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

import cblso_jax as cb
from problems import hydropower

YEAR = "--year 2001 --start-month May"


@pytest.mark.slow
def test_from_the_example_to_a_schedule_and_back(cblso):
    name = "=<b>$洪家渡_{$"
    assert cblso("dispatch --example mine")[0] == 0
    assert cblso("dispatch --example mine")[0] == 2
    for path in Path("mine").iterdir():
        path.write_text(path.read_text().replace("Hongjiadu", name), "utf-8")
    code, out, _ = cblso(
        f"dispatch mine {YEAR} --firm-power 680 --max-evaluations 2e4 --out out --json"
    )
    energy, schedule = json.loads(out)["cases"][0]["energy_gwh"], pd.read_csv("out/schedule.csv")
    assert code == 0 and schedule.shape == (48, 12) and '"adaptive_cblso"' in out
    assert schedule.energy_gwh.sum() == pytest.approx(energy, rel=1e-12)
    assert schedule.groupby("period").power_mw.sum().min() > 680 - 1e-6
    assert schedule.plant[0] == f"'{name}"
    report = Path("out/report.html").read_text("utf-8")
    assert "<b>" not in report and "=&lt;b&gt;$洪家渡_{$: level" in report and "src=" not in report

    code, out, _ = cblso("dispatch mine --evaluate out/schedule.csv --firm-power 680 --json")
    assert code == 0 and json.loads(out)["cases"][0]["energy_gwh"] == energy
    schedule.assign(end_level_m=schedule.end_level_m.mask(schedule.index == 11, 1100.0)).to_csv(
        "edited.csv", index=False
    )
    code, _, err = cblso("dispatch mine --evaluate edited.csv")
    assert code == 1 and f"final level of {name} in 2002-04 is missed by 10 m" in err
    schedule.drop(index=3).to_csv("edited.csv", index=False)
    assert "lacks 2001-08" in cblso("dispatch mine --evaluate edited.csv")[2]


def test_an_infeasible_schedule_is_not_presented_as_a_solution(cblso):
    Path("out").mkdir()
    dry = hydropower.wujiang()[2]
    earlier = dry.schedule(dry.bounds()[0]).to_dataframe().to_csv(index=False)
    Path("out/schedule.csv").write_text(earlier)
    Path("out/schedule.previous.csv").write_text("my notes")
    code, out, err = cblso("dispatch --year dry --firm-power 2500 --method dddp --out out --json")
    assert code == 1 and json.loads(out)["cases"][0]["energy_gwh"] is None
    assert "reconstruction" in json.loads(out)["note"]
    assert "firm power of the cascade in 200" in err and "is missed by" in err
    assert not Path("out/schedule.csv").exists()
    assert Path("out/schedule.previous.csv").read_text() == "my notes"
    assert Path("out/schedule.previous1.csv").read_text() == earlier


@pytest.mark.slow
def test_all_years_a_span_and_the_tailwater_warning(cblso, monkeypatch):
    monkeypatch.setattr("cblso_jax.hydropower.reports.figures.of_case", lambda *_: [])
    cblso("dispatch --example mine")
    lines = Path("mine/tailwater.csv").read_text().splitlines()
    Path("mine/tailwater.csv").write_text("\n".join(lines[:-3]))
    code, out, err = cblso("dispatch mine --all-years --start-month 5 --method dddp --json")
    years = json.loads(out)["cases"]
    assert code == 0 and [case["case"] for case in years] == ["2000-2001", "2001-2002", "2002-2003"]
    assert "Wujiangdu" in err and "past the end of its tailwater curve" in err
    assert (
        len(
            json.loads(cblso("dispatch mine --evaluate cblso-dispatch/schedule.csv --json")[1])[
                "cases"
            ]
        )
        == 3
    )
    span = json.loads(
        cblso("dispatch mine --year 2000-2002 --start-month 5 --method dddp --json")[1]
    )
    assert span["cases"][0]["energy_gwh"] > sum(case["energy_gwh"] for case in years)
    assert "does not cover" in cblso("dispatch mine --year 1975")[2]


@pytest.mark.slow
@pytest.mark.parametrize("language", ["sh", "python"])
def test_the_manual_can_be_followed(cblso, x64, language, monkeypatch):
    monkeypatch.setattr("cblso_jax.hydropower.slp.optimum._LEVELS_FOR_STARTS", 1)  # quicker
    monkeypatch.setattr("cblso_jax.hydropower.reports.figures.of_case", lambda *_: [])
    manual = (ROOT / "docs" / "hydropower.md").read_text("utf-8")
    code = "".join(re.findall(rf"```{language}\n(.*?)```", manual, re.DOTALL))
    if language == "python":
        brief_fit = functools.partial(cb.fit_rules, method="lso", generations=5)
        monkeypatch.setattr(cb, "fit_rules", brief_fit)
        exec(code, {})
    else:
        for line in re.findall(r"^cblso ([^#\n]*)", code, re.MULTILINE):
            brief = " --generations 20" if "cblso" in line else ""
            line += " --method lso --generations 5" * ("--rules" in line)
            assert cblso(line + brief)[0] in ((0, 1) if brief else (0,)), line
    assert Path("plan/report.html").exists()
