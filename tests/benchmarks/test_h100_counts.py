"""What XLA compiles for an H100. `CUDA_COMPILER` names the folder that `counts.py` describes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "counts.py"
COMPILER = os.environ.get("CUDA_COMPILER")


@pytest.mark.slow
@pytest.mark.skipif(not COMPILER, reason="CUDA_COMPILER is not set")
def test_cblso_moves_three_quarters_of_psos_bytes_and_seldom_waits():
    paths = os.pathsep.join(filter(None, [COMPILER, os.environ.get("PYTHONPATH")]))
    command = [sys.executable, SCRIPT, "--methods", "cblso", "--cases", "generation"]
    text = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths}, text=True)
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in text.splitlines()
        if line.startswith("|")
    )
    counts = {row[0]: dict(zip(header[1:], map(float, row[1:]), strict=True)) for row in rows}
    own, lockstep = counts["cblso, vmap"], counts["cblso, lockstep"]
    assert own["MB"] <= 0.75 * counts["evosax PSO"]["MB"]
    assert own["kernels"] <= 20 and own["waits"] == 0
    assert lockstep["MB"] <= 1.03 * own["MB"]
    assert lockstep["kernels"] <= 27 and lockstep["waits"] <= 1 / 16
