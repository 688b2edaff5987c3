"""A table of times with all that a reader needs to judge it: device, versions and workload."""

import platform
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd

from cblso_jax.engine.machine import cores
from cblso_jax.reports.tables import as_markdown
from cblso_jax.study.speed.timing import LONG_SECONDS
from cblso_jax.study.speed.workload import Workload
from cblso_jax.version import __version__

_PACKAGES = "jax", "jaxlib", "jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu", "evosax"

_HEAD = """\
- Device: {count} x {kind} ({platform}); host: {system}, {cores} cores
- Versions: {versions}
- Workload: shifted {function}, {dim:,} variables, population {population:,}, \
{generations:,} generations, {runs:,} runs, {dtype}
- Times: the best of {repeats} (one, if over {long} s), without compilation
"""


def record(work: Workload, repeats: int, table: pd.DataFrame) -> dict[str, Any]:
    versions = {"cblso-jax": __version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    sample = jnp.zeros(())  # shows JAX's default device and precision
    (device,) = sample.devices()
    return {
        "device": {
            "platform": device.platform,
            "kind": device.device_kind,
            "count": jax.local_device_count(device.platform),
        },
        "host": {"system": f"{platform.system()} {platform.machine()}", "cores": cores()},
        "versions": versions,
        "workload": asdict(work) | {"dtype": sample.dtype.name, "repeats": repeats},
        "times": table,
    }


def as_text(record: dict[str, Any]) -> str:
    """In Markdown."""
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    facts = record["device"] | record["host"] | record["workload"]
    head = _HEAD.format(**facts, versions=versions, long=LONG_SECONDS)
    if facts["count"] > 1:
        head += "- `minimize` uses every device, and a `vmap` only one\n"
    return f"{head}\n{as_markdown(record['times'], digits=3)}"
