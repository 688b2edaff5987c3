"""Tables 10-11: CEC2014 in 30 variables."""

import pandas as pd

import problems
from cblso_jax.files import PathLike
from cblso_jax.study.errors import ERROR_FLOOR
from cblso_jax.study.paper.part import SIGNED_RANKS, Part, Setup, published, signed_ranks

RERUN = "fdr_pso", "fips", "clpso", "jde", "sade", "tlbo", "etlbo", "bsa"
TABLES = {
    "means": "problem cblso paper_cblso .*",
    "tests": f"rival functions {SIGNED_RANKS} paper",
    "rerun_means": "problem cblso fdr_pso quoted_fdr_pso .*",
    "rerun_tests": f"rival median_over_quoted {SIGNED_RANKS} paper",
}
# By the signs in the paper's Table 11, CBLSO loses to the other nine rivals.
_NO_DIFFERENCE_IN_TABLE_11 = "tlbo", "sca-pso"


def check_data(folder: PathLike | None) -> None:
    problems.get("cec2014/F01", data_folder=folder)


def rerun(setup: Setup) -> Part:
    paper = published("cec2014_means")
    names = ["FC01", "FC09"] if setup.quick else list(paper.index)
    functions = {name: problems.get(name, 30, data_folder=setup.cec_data) for name in names}
    generations = 1000 if setup.quick else 3000
    study = setup.compare(["cblso"], functions, runs=30, population=50, generations=generations)
    ours, quoted = study.mean_scores().cblso, paper.loc[names].drop(columns="cblso")
    means = pd.DataFrame({"cblso": ours, "paper_cblso": paper.cblso[names]}).join(quoted)
    tests = [
        {"rival": rival, "functions": int(column.count())}
        | signed_ranks(ours[column.notna()], column.dropna())
        | {"paper": _in_table_11(rival)}
        for rival, column in quoted.items()
    ]
    tables = {
        "means": ("Table 10: mean errors.", means.rename_axis("problem").reset_index()),
        "tests": ("Table 11: our CBLSO against the quoted columns.", pd.DataFrame(tests)),
    }
    budget = 5000 if setup.quick else 150_000
    equal = setup._replace(folder=setup.folder / "equal-evaluations").compare(
        ["cblso", *RERUN], functions, runs=30, population=50, max_evaluations=budget
    )
    note = (
        "The paper quotes its eleven other columns. Eight are also run here, beside CBLSO, with "
        f"{budget:,} evaluations each. DGSTLBO, LBSA and SCA-PSO are only quoted."
    )
    tables |= beside_quoted(equal.mean_scores())
    return Part("Tables 10-11: CEC2014", note, study, tables, figures=False)


def beside_quoted(ours: pd.DataFrame) -> dict[str, tuple[str, pd.DataFrame]]:
    """Tables that put our mean errors beside the quoted ones.

    `ours` has a row for each function and a column for each method.
    """
    paper, columns, tests = published("cec2014_means").loc[ours.index], {"cblso": ours.cblso}, []
    for rival in RERUN:
        quoted = paper[rival.replace("_", "-")]
        columns |= {rival: ours[rival], f"quoted_{rival}": quoted}
        ratios = ours[rival].clip(lower=ERROR_FLOOR) / quoted.clip(lower=ERROR_FLOOR)
        row = {"rival": rival, "median_over_quoted": ratios.median()}
        tests.append(row | signed_ranks(ours.cblso, ours[rival]) | {"paper": _in_table_11(rival)})
    means = pd.DataFrame(columns).rename_axis("problem").reset_index()
    return {
        "rerun_means": ("Mean errors at equal evaluations, beside the quoted ones.", means),
        "rerun_tests": ("CBLSO against the rivals as run here.", pd.DataFrame(tests)),
    }


def _in_table_11(rival: str) -> str:
    return "same" if rival in _NO_DIFFERENCE_IN_TABLE_11 else "worse"
