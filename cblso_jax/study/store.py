"""A study's folder: its settings, and a result file for each finished pair."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from cblso_jax.engine.checkpoints.signature import differences
from cblso_jax.files import PathLike, locked, write_text
from cblso_jax.results.loading import load_results
from cblso_jax.results.result import Result

FORMAT, FORMAT_VERSION = "cblso-jax study", 1


def read_settings(folder: PathLike) -> dict[str, Any]:
    path = Path(folder, "study.json")
    try:
        saved = json.loads(path.read_bytes())
        version, settings = int(saved["version"]), dict(saved["settings"])
        recognized = saved["format"] == FORMAT
    except (ValueError, KeyError, TypeError):
        recognized = False
    if not recognized:
        raise ValueError(f"{path} is damaged, or is not a {FORMAT}.")
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has the newer format version {version}. Upgrade cblso-jax.")
    return settings


@contextmanager
def claimed(folder: PathLike, settings: dict[str, Any]) -> Iterator[None]:
    """Holds the folder for this call alone. One that cannot be written may be read by many."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    lock = locked(Path(folder, "study.json"), f"The study in {folder}", "folder")
    with lock if os.access(folder, os.W_OK) else nullcontext():
        _claim(folder, settings)
        yield


def _claim(folder: PathLike, settings: dict[str, Any]) -> None:
    """Begin a study in the folder, or make sure that the one there is the same."""
    path = Path(folder, "study.json")
    if not path.exists():
        if any(Path(folder).glob("runs/*.npz")):
            raise ValueError(f"{folder} holds runs but no study.json. Use another folder.")
        Path(folder, "runs").mkdir(parents=True, exist_ok=True)
        saved = {"format": FORMAT, "version": FORMAT_VERSION, "settings": settings}
        write_text(path, json.dumps(saved, indent=1))
    elif changed := differences(read_settings(folder), settings, settings["dtype"]):
        raise ValueError(
            f"The study in {folder} has other settings: {'; '.join(changed[:5])}. Use those "
            "settings to resume it, or another folder."
        )


def result_path(folder: PathLike, problem: int, method: int) -> Path:
    return Path(folder, "runs", f"problem{problem}-method{method}.npz")


def finished(folder: PathLike, settings: dict[str, Any]) -> dict[tuple[str, str], Result]:
    paths = {
        (problem, method): result_path(folder, row, column)
        for row, problem in enumerate(settings["problems"])
        for column, method in enumerate(settings["methods"])
    }
    return {pair: load_results(path) for pair, path in paths.items() if path.exists()}
