"""The energy and the whole command's time of `cblso dispatch`, on the cases with a known best.

Each command starts with an empty compilation cache. The daily case spreads one year's monthly
inflows over its days, with seeded noise.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from problems import hydropower

CASES = [  # cascade, years, firm power in MW, best known GWh
    ("iguacu", "1974", 2000, 26_770.66),
    ("iguacu", "1975", 2200, 33_718.05),
    ("iguacu", "1993", 2500, 42_084.65),
    ("paranaiba", "1960", 3000, 37_595.48),
    ("iguacu", "1974-1978", 1800, 151_873.55),
    ("paranaiba", "1981-1990", 2600, 392_098.2),
    ("iguacu", "1931-2019", 900, 3_025_270.6),
    ("daily", "1975", 2200, None),
]


def write_daily(source: Path, year: int, folder: Path) -> Path:
    cascade = hydropower.read(source)
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("inflow.*"))
    days = np.arange(str(year), str(year + 1), dtype="datetime64[D]")
    monthly = cascade.local_inflow[:, np.searchsorted(cascade.boundaries, days, "right") - 1]
    flows = monthly * np.random.default_rng(0).lognormal(-0.045, 0.3, len(days))  # its mean is 1
    columns = {
        f"{plant.name}_m3s": row for plant, row in zip(cascade.plants, flows.round(2), strict=True)
    }
    pd.DataFrame({"date": days} | columns).to_csv(folder / "inflow.csv", index=False)
    return folder


def run(folder: Path, years: str, firm_power: float) -> tuple[float, float, float]:
    """GWh, seconds and CPU seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        out, cache = Path(scratch, "plan"), str(Path(scratch, "cache"))
        command = [sys.executable, "-m", "cblso_jax", "dispatch", folder, "--year", years]
        command += ["--firm-power", str(firm_power), "--out", out]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        started, before = time.perf_counter(), os.times()
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])  # of child processes
        if done.returncode:
            sys.exit(done.stderr)
        return pd.read_csv(out / "schedule.csv").energy_gwh.sum(), seconds, cpu_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("iguacu", type=Path, help="the folder of its tables")
    parser.add_argument("paranaiba", type=Path, help="likewise")
    folders = vars(parser.parse_args())
    print(f"{'case':22}{'firm MW':>8}{'GWh':>15}{'gap %':>10}{'seconds':>9}{'CPU':>7}")
    with tempfile.TemporaryDirectory() as scratch:
        folders["daily"] = write_daily(folders["iguacu"], 1975, Path(scratch, "daily"))
        for name, years, firm_power, best in CASES:
            energy, seconds, cpu = run(folders[name], years, firm_power)
            gap = f"{100 * (1 - energy / best):.5f}" if best else "-"
            label = f"{name} {years}"
            times = f"{seconds:9.1f}{cpu:7.1f}"
            print(f"{label:22}{firm_power:8}{energy:15,.2f}{gap:>10}{times}", flush=True)


if __name__ == "__main__":
    main()
