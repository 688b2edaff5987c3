"""Tables 10-11: CEC2014 in 30 variables."""

import pandas as pd

import problems
from cblso_jax.applications.paper.part import SIGNED_RANKS, Part, Setup, published, signed_ranks
from cblso_jax.files import PathLike

TABLES = {"means": "problem cblso paper_cblso .*", "tests": f"rival functions {SIGNED_RANKS} paper"}
_NO_DIFFERENCE_IN_TABLE_11 = "tlbo", "sca-pso"  # by its own signs, CBLSO loses to the other nine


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
        | {"paper": "same" if rival in _NO_DIFFERENCE_IN_TABLE_11 else "worse"}
        for rival, column in quoted.items()
    ]
    tables = {
        "means": ("Table 10: mean errors.", means.rename_axis("problem").reset_index()),
        "tests": ("Table 11: our CBLSO against the quoted columns.", pd.DataFrame(tests)),
    }
    note = "The eleven other columns are quoted from the paper, which quotes them too."
    return Part("Tables 10-11: CEC2014", note, study, tables, figures=False)
