"""`auto`'s portfolio with and without its walkers on CEC2014, whose ripples mislead a gradient.

Neither ends with Newton steps, which both would get. A cell is the variables and the evaluations a
variable, as in 10-1000. The errors are kept in the folder, so the same command resumes.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
from auto_quality import TARGETS

import cblso_jax as cb
import problems
from cblso_jax.methods.gradient.with_walkers import with_walkers
from cblso_jax.methods.portfolio import as_partner, portfolio
from cblso_jax.study.statistics import rank_sum

SEARCHES = portfolio, with_walkers(portfolio, as_partner)
RUNS = 15


def errors(folder: Path, search: cb.Method, number: int, dim: int, each: int) -> np.ndarray:
    path = folder / f"{search.name}-{dim}-{each}-{number}.txt"
    if not path.exists():
        problem = problems.get(f"cec2014/F{number:02d}", dim)
        options = {"runs": RUNS, "max_evaluations": dim * each, "plan": "apart", "history": 0}
        np.savetxt(path, cb.minimize(problem, method=search, **options).best_f - problem.f_min)
    return np.maximum(np.loadtxt(path), 1e-8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cells", nargs="+")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    cells = [tuple(map(int, cell.split("-"))) for cell in options.cells]
    # Function by function, so that the cells share its program.
    found = np.array(
        [
            [[errors(options.folder, search, k, *cell) for search in SEARCHES] for cell in cells]
            for k in range(1, 31)
        ]
    )
    for cell, pairs in zip(options.cells, found.swapaxes(0, 1), strict=True):
        shares = (pairs[..., None] <= TARGETS).mean(axis=(0, 2, 3))
        verdicts = np.array([rank_sum(new.round(8), old.round(8))[1] for old, new in pairs])
        print(f"{cell}: targets reached {shares[0]:.3f} by values, {shares[1]:.3f} with gradients")
        for verdict in "better", "worse":
            rows = np.flatnonzero(verdicts == verdict)
            medians = (
                f"F{k + 1} ({'→'.join(f'{a:.3g}' for a in np.median(pairs[k], 1))})" for k in rows
            )
            print(f"  {verdict} on {len(rows)}:", ", ".join(medians))


if __name__ == "__main__":
    main()
