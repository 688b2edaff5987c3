"""Run minionpy's L-SHADE, jSO and BIPOP-aCMA-ES on CEC2014, with their own default settings.

Writes one file of final errors per rival and function, and skips the files that exist, so an
interrupted call resumes. `cec2014_quality.py` reads them.
"""

import argparse
import multiprocessing
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import minionpy
import numpy as np

RIVALS = {"L-SHADE": minionpy.LSHADE, "jSO": minionpy.jSO, "CMA-ES": minionpy.BIPOP_aCMAES}
DIM, EVALUATIONS = 30, 300_000
# minionpy's own code takes 20 to 100 microseconds a point on these; ours gives the same values.
SLOW_IN_MINIONPY = (6, 12, 19, 26, 27, 29)


def objective(number: int) -> Callable[[Any], Any]:
    if number not in SLOW_IN_MINIONPY:
        return minionpy.CEC2014Functions(number, DIM)
    import jax

    import problems

    jax.config.update("jax_enable_x64", True)
    batched = jax.jit(jax.vmap(problems.get(f"cec2014/F{number:02d}", dim=DIM).fun))

    def padded(points: list[list[float]]) -> list[float]:
        # The rivals change their population size, and each new size would compile again.
        block = np.zeros((-(-len(points) // 32) * 32, DIM))
        block[: len(points)] = points
        return np.asarray(batched(block))[: len(points)].tolist()

    return padded


def run(job: tuple[str, int, Path, int]) -> None:
    rival, number, path, runs = job
    fun, box = objective(number), [(-100, 100)] * DIM
    errors = [
        RIVALS[rival](fun, box, maxevals=EVALUATIONS, seed=seed).optimize().fun - 100 * number
        for seed in range(1, runs + 1)
    ]
    np.savetxt(path.with_suffix(".part"), errors)
    os.replace(path.with_suffix(".part"), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--functions", nargs="+", type=int, default=range(1, 31))
    parser.add_argument("--runs", type=int, default=25)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    jobs = [
        (rival, number, options.folder / f"{rival}_F{number:02d}.txt", options.runs)
        for rival in options.rivals
        for number in options.functions
    ]
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.map(run, [job for job in jobs if not job[2].exists()], chunksize=1)


if __name__ == "__main__":
    main()
