"""Times and checks with all that a reader needs to judge them: device, versions and workload."""

import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from cblso_jax.reports.tables import as_markdown
from cblso_jax.study.speed import checks, environment
from cblso_jax.study.speed.timing import LONG_SECONDS, Race
from cblso_jax.study.speed.workload import Workload

_HEAD = """\
- Device: {count} x {kind} ({platform}); host: {system}, {cores} cores, {gigabytes:.1f} GB
- Backend: {about_backend}
- Versions: {versions}
- Precision: {dtype}; matrix products: {matmul}
- Settings: {settings}
- Workload: shifted {function}, {dim:,} variables, population {population:,}, \
{generations:,} generations, {runs:,} runs, {dtype}
- Times: the best of {repeats} (one, if over {long} s), without compilation
"""

_STRATEGIES = """\
Evolution strategies: shifted {function}, {dim:,} variables, population {population:,}, \
a budget of {max_evaluations:,} evaluations, {runs:,} runs. The Newton steps that end `auto` may \
leave some of the budget unspent.
"""

_CHECKS = f"""\
Checks: the worst of {checks.RUNS} runs of {checks.EVALUATIONS:,} evaluations, on a shifted \
sphere. It must end within {checks.TOLERANCE:g} of the minimum, and report NumPy's value of its \
point to {checks.AGREEMENT:g}.
"""


def record(
    work: Workload,
    repeats: int,
    race: Race,
    device: dict[str, Any] | None = None,
    strategies: tuple[Workload, Race] | None = None,
    verdicts: Sequence[dict[str, Any]] = (),
) -> dict[str, Any]:
    precision = environment.precision()
    shared = {"dtype": precision["dtype"], "repeats": repeats}
    races, second = [race], None
    if strategies is not None:
        smaller, other = strategies
        sizes = asdict(smaller) | shared | {"max_evaluations": smaller.sampled_evaluations}
        races, second = [race, other], {"workload": sizes, "times": other.table}
    errors = [(f"checking {row['program']}", row["error"]) for row in verdicts if not row["passed"]]
    errors += [pair for each in races for pair in each.errors.items()]
    return {
        "device": device or environment.device(),
        "host": environment.host(),
        "versions": environment.versions(),
        "precision": precision,
        "settings": environment.settings(),
        "workload": asdict(work) | shared,
        "times": race.table,
        "strategies": second,
        "checks": list(verdicts),
        "left_out": [name for each in races for name in each.left_out],
        "errors": [{"during": during, "error": error} for during, error in errors],
        "passed": not errors,
    }


def as_text(record: dict[str, Any]) -> str:
    """In Markdown."""
    parts = [_head(record), _table(record["times"])]
    if strategies := record["strategies"]:
        parts += [_STRATEGIES.format(**strategies["workload"]), _table(strategies["times"])]
    if record["checks"]:
        table = pd.DataFrame(record["checks"]).drop(columns="error")
        table["passed"] = table["passed"].map({True: "yes", False: "NO"})
        parts += [_CHECKS, _table(table)]
    for fault in record["errors"]:
        parts.append(f"FAILED {fault['during']}:\n\n{textwrap.indent(fault['error'], '    ')}\n")
    return "\n".join(filter(None, parts))


def _head(record: dict[str, Any]) -> str:
    device = record["device"]
    backend = [device["backend"] or "unknown"]
    if device["driver"]:
        backend.append(f"driver {device['driver']}")
    if device["memory_bytes"]:
        backend.append(f"{device['memory_bytes'] / 1e9:.1f} GB for JAX on a device")
    settings = ", ".join(f"`{name}={value}`" for name, value in record["settings"].items())
    head = _HEAD.format(
        **device | record["host"] | record["precision"] | record["workload"],
        gigabytes=record["host"]["memory_bytes"] / 1e9,
        about_backend="; ".join(backend),
        versions=", ".join(f"{name} {version}" for name, version in record["versions"].items()),
        settings=settings or "none in the environment",
        long=LONG_SECONDS,
    )
    if device["count"] > 1:
        head += "- `minimize` uses every device, and a `vmap` only one\n"
    if record["left_out"]:
        head += f"- Not installed: {', '.join(record['left_out'])}\n"
    return head


def _table(table: pd.DataFrame) -> str:
    return "" if table.empty else as_markdown(table, digits=3)
