"""`adaptive_cblso` on CEC2014 in 30 variables: against Table 10, three rivals, and its own parts.

Run `cec2014_rivals.py FOLDER` first. Finished runs are kept in the folder, so this resumes.
"""

import argparse
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import cblso_jax as cb
import problems
from cblso_jax.reports.tables import as_markdown
from cblso_jax.study.paper.part import published
from cblso_jax.study.statistics import rank_sum

RIVALS, RUNS = ("L-SHADE", "jSO", "CMA-ES"), 25
PARTS = "roles", "chaotic_mutation", "boundary_mutation"


def cec(numbers: range, dim: int = 30) -> dict[str, problems.Problem]:
    return {f"F{n:02d}": problems.get(f"cec2014/F{n:02d}", dim) for n in numbers}


def against_rivals(folder: Path) -> None:
    suite = cec(range(1, 31))
    study = cb.compare(
        "adaptive_cblso", suite, runs=RUNS, max_evaluations=300_000, folder=folder / "full"
    )
    table = study.mean_scores()
    for rival in RIVALS:
        paths = {name: folder / f"{rival}_{name}.txt" for name in suite}
        errors = {name: np.loadtxt(path) for name, path in paths.items() if path.exists()}
        errors = {name: np.where(values < 1e-8, 0, values) for name, values in errors.items()}
        # Rounded, so that two methods in the same local optimum tie.
        verdicts = {
            name: rank_sum(study.scores(name, "adaptive_cblso").round(8), e.round(8))[1]
            for name, e in errors.items()
        }
        marks = {"better": " +", "same": "", "worse": " -"}
        table[rival] = pd.Series(
            {n: f"{e.mean():.4g}{marks[verdicts[n]]}" for n, e in errors.items()}
        )
        held_out = Counter(verdict for name, verdict in verdicts.items() if int(name[1:]) % 2 == 0)
        print(rival, dict(Counter(verdicts.values())), "even functions alone:", dict(held_out))
    print(as_markdown(table.reset_index(names="function"), digits=4), flush=True)


def against_table_10(folder: Path) -> None:
    suite = cec(range(1, 22))
    study = cb.compare(
        "adaptive_cblso", suite, runs=RUNS, max_evaluations=150_000, folder=folder / "half"
    )
    # Some of FC10's row is unreadable; 0.169 is the least of its other cells.
    best = published("cec2014_means").min(axis=1).iloc[:21].fillna({"FC10": 0.169})
    table = study.mean_scores().assign(table_10=best.to_numpy())
    print("At or below Table 10's best:", (table.adaptive_cblso <= table.table_10).sum(), "of 21")
    print(as_markdown(table.reset_index(names="function"), digits=4), flush=True)


def ablation(folder: Path) -> None:
    methods = {"whole": "adaptive_cblso"}
    methods |= {f"no {part}": ("adaptive_cblso", {part: False}) for part in PARTS}
    suites = {
        "cec": cec(range(2, 23, 4), dim=10),
        "constrained": [
            problems.get(name) for name in ("pressure_vessel", "four_reservoir_continuous")
        ],
        "small": [problems.get(name) for name in ("F42", "F52")],
    }
    for name, suite in suites.items():
        study = cb.compare(methods, suite, runs=50, max_evaluations=50_000, folder=folder / name)
        print(name, study.across_problems().iloc[:, :4], study.mean_scores(), sep="\n", flush=True)


def shift(folder: Path) -> None:
    classic = map(problems.get, problems.names("classic"))
    centred = [
        p for p in classic if p.x_min is not None and np.allclose(p.x_min, (p.lower + p.upper) / 2)
    ]
    audit = cb.centre_bias("adaptive_cblso", centred, shift=0.3, runs=RUNS, folder=folder / "shift")
    print(audit.T.to_string())
    # About one run in 100 gets stuck on F29, moved or not, which 25 runs cannot resolve.
    print(cb.centre_bias("adaptive_cblso", [problems.get("F29")], shift=0.3, runs=400))


def main() -> None:
    steps = {step.__name__: step for step in (against_rivals, against_table_10, ablation, shift)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", nargs="+", choices=steps, default=list(steps))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in options.steps:
        steps[name](options.folder)


if __name__ == "__main__":
    main()
