"""Limits on memory and cores, read from mock files."""

import itertools
import os
from types import SimpleNamespace

import pytest

from cblso_jax import machine

MIB, TOTAL = 2**20, 2**36


@pytest.fixture(autouse=True)
def mock(monkeypatch, tmp_path):
    """A machine of 16 cores and 64 GiB. `mock(cgroup, mounts, files)` puts it under limits."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "_second", itertools.count().__next__)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=TOTAL))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)

    def write(cgroup, mounts, files):
        lines = [
            f"30 20 0:30 {root} {tmp_path}/{top} rw shared:4 - {kind} none rw,{options}\n"
            for root, top, kind, options in mounts
        ]
        for name, text in (files | {"cgroup": cgroup, "mountinfo": "".join(lines)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    machine._limits.cache_clear()
    yield write
    machine._limits.cache_clear()


def limits():
    return machine.host_memory(), machine.cores()


def test_without_control_groups():
    assert limits() == (TOTAL, 16)


def test_version_2_takes_the_least_of_the_ancestors(mock):
    files = {"v 2/job/step/memory.max": "max", "v 2/job/memory.max": 500, "v 2/memory.max": 900}
    files |= {"v 2/job/step/cpu.max": "max 100000", "v 2/job/cpu.max": "250000 100000"}
    files |= {"v 2/other/memory.max": 1, "memory.max": 1}
    mock("0::/job/step", [("/", r"v\0402", "cgroup2", "nsdelegate")], files)
    assert limits() == (500, 3)


def test_version_1_in_a_container_that_mounts_its_own_group(mock):
    mounts = [("/docker/a", "m", "cgroup", "memory"), ("/docker/a", "c", "cgroup", "cpu,cpuacct")]
    files = {"m/memory.limit_in_bytes": 2**63 - 4096, "m/inner/memory.limit_in_bytes": 700}
    files |= {"c/cpu.cfs_quota_us": 50000, "c/cpu.cfs_period_us": 100000}
    cgroup = "4:memory:/docker/a/inner\n3:cpu,cpuacct:/docker/a\n2:cpuset:/x\n0::/"
    mock(cgroup, mounts, files)
    assert limits() == (700, 1)
    mock(cgroup, mounts, {"c/cpu.cfs_quota_us": -1, "m/inner/memory.limit_in_bytes": "?"})
    assert limits() == (TOTAL, 16)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": "300"}, 300 * MIB),
        ({"MEM_PER_NODE": "0"}, TOTAL),
        ({"MEM_PER_NODE": "lots"}, TOTAL),
        ({"MEM_PER_NODE": "999999"}, TOTAL),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "4", "CPUS_PER_TASK": "2"}, 400 * MIB),
        ({"MEM_PER_CPU": "100", "CPUS_PER_TASK": "2"}, 200 * MIB),
        ({"MEM_PER_CPU": "100"}, 1600 * MIB),
        ({"MEM_PER_CPU": "0", "CPUS_ON_NODE": "4"}, TOTAL),
    ],
)
def test_slurm_is_seen_at_once(monkeypatch, variables, expected):
    monkeypatch.setattr(machine, "_second", lambda: 0)
    assert machine.host_memory() == TOTAL
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.host_memory() == expected


def test_the_files_are_read_once_a_second(mock, monkeypatch):
    monkeypatch.setattr(machine, "_second", iter([0, 0, 1]).__next__)
    assert machine.host_memory() == TOTAL
    mock("0::/", [("/", "v2", "cgroup2", "")], {"v2/memory.max": 500})
    assert [machine.host_memory(), machine.host_memory()] == [TOTAL, 500]
