"""The time for CEC2014 (30 variables, 300,000 evaluations, float64), beside minionpy's L-SHADE.

minionpy runs wholly in C++, with a thread for each core.
"""

import argparse
import os
import time

import jax
import minionpy

import cblso_jax as cb
import problems

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=32)
    runs = parser.parse_args().runs
    jax.config.update("jax_enable_x64", True)
    results = [
        cb.minimize(problems.get(name), method="adaptive_cblso", runs=runs, max_evaluations=300_000)
        for name in problems.names("cec2014")
    ]
    print(f"adaptive_cblso: compile {sum(result.compile_seconds for result in results):.0f} s")
    print(f"adaptive_cblso: run {sum(result.run_seconds for result in results):.0f} s", flush=True)
    started = time.perf_counter()
    suite = {"dimension": 30, "year": 2014, "max_evals": 300_000, "dump_results": False}
    minionpy.benchmark("cec", runs, algo="LSHADE", nthreads=os.cpu_count(), **suite)
    print(f"minionpy L-SHADE: run {time.perf_counter() - started:.0f} s")
