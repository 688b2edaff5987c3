"""The files of `cblso run`: what each name will hold, and whether it may be written."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from cblso_jax.files import check_writable, write_text
from cblso_jax.reports import ownership
from cblso_jax.reports.records import as_json
from cblso_jax.results.fronts import Fronts
from cblso_jax.results.loading import load_results
from cblso_jax.results.result import Result
from cblso_jax.results.summary import spread

_JSON_FORMAT = "cblso-jax runs"
_is_json = ownership.holding(rb'\A\{\s*"format": "%s"' % _JSON_FORMAT.encode())
_is_table = ownership.table(
    "run best_f violation evaluations generations status dataset evaluations_to_target .*"
)
_is_front = ownership.table(r"run dataset violation f\[0\] .*")
_is_figure = ownership.holding(
    rb"cblso-jax figure"
    # Figures without that mark are known by their size, as PNG, SVG and PDF.
    rb"|\A\x89PNG.{8}IHDR\x00\x00\x04\x78\x00\x00\x01\xb8.*Matplotlib"
    rb'|\A<\?xml.*width="748.8pt" height="288pt".*share of runs at or below'
    rb"|\A%PDF.*/MediaBox \[ 0 0 748.8 288 \].*Matplotlib"
)


def check(out: Path | None, plot: Path | None, checkpoint: Path | None) -> None:
    """Check before the search that each output file can be written without loss.

    Only our own earlier output is replaced. That protects the user's code and data, whatever their
    names.
    """
    paths = [check_writable(path).resolve() for path in (out, plot, checkpoint) if path]
    if any(first == second for first, second in itertools.combinations(paths, 2)):
        raise ValueError("--out, --plot and --checkpoint must name different files.")
    if out:
        if ownership.names_a_format(out) and out.suffix.lower() not in (".csv", ".json", ".npz"):
            raise ValueError(f"--out writes .csv, .json or .npz, not {out.suffix}.")
        ownership.check_file(out, _holds_runs)
    if plot:
        from cblso_jax.reports.style import image_format

        image_format(plot)
        ownership.check_file(plot, _is_figure)


def save(result: Result | Fronts, out: Path | None, plot: Path | None) -> None:
    if out and out.suffix.lower() == ".csv":
        from cblso_jax.reports.tables import write_csv

        write_csv(result.to_dataframe().reset_index(drop=isinstance(result, Fronts)), out)
    elif out and out.suffix.lower() == ".json":
        if isinstance(result, Fronts):
            content = {name: getattr(result, name) for name in ("settings", "x", "f", "run")}
        else:
            content = record(result) | {"best_x": result.best_x}
        content |= {"violation": result.violation, "status": result.status}
        write_text(out, as_json({"format": _JSON_FORMAT} | content) + "\n")
    elif out:
        result.save(out)
    if plot:
        from cblso_jax.reports import style

        style.save(result.plot(), plot)


def record(result: Result) -> dict[str, Any]:
    fields = "x", "fun", "fun_error", "success_rate", "compile_seconds", "run_seconds", "settings"
    statuses = dict(zip(*np.unique(result.status, return_counts=True), strict=True))
    return (
        {name: getattr(result, name) for name in fields}
        | {"runs": len(result.best_f), "values": spread(result), "statuses": statuses}
        | {"best_f": result.best_f, "evaluations": result.evaluations}
    )


def _holds_runs(path: Path) -> bool:
    if _is_table(path) or _is_front(path) or _is_json(path):
        return True
    try:
        load_results(path)
    except ValueError:
        return False
    return True
