"""A study's folder: its settings, and a result file for each pair that has runs."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from cblso_jax.files import PathLike, locked, write_text
from cblso_jax.results.loading import load_results
from cblso_jax.results.result import Result

FORMAT, FORMAT_VERSION = "cblso-jax study", 2
OF_A_CALL = "methods", "problems", "runs", "success_tolerance"

Results = dict[tuple[str, str], Result]


class Store:
    """Labels are only ever appended, since a result's file is named after their places.

    Attributes:
        settings: Those of all calls together, and the signatures of the methods and problems.
        latest: `OF_A_CALL`, of the last call that finished; at first, of the one that began.
        pairs: By problem and method, the signature of what the method computes there.
        inventories: Of plain Python functions. See `engine/checkpoints/inventory.py`.
    """

    def __init__(self, folder: PathLike, must_exist: bool = True) -> None:
        self.folder, self._path = folder, Path(folder, "study.json")
        self.settings: dict[str, Any] = {"methods": [], "problems": [], "runs": 0}
        saved = self._read() if must_exist or self._path.exists() else {}
        if not saved and any(Path(folder).glob("runs/*.npz")):
            raise ValueError(f"{folder} holds runs but no study.json. Use another folder.")
        self.settings |= {"host": False, "success_tolerance": None} | saved.get("settings", {})
        self.latest = saved.get("latest") or {name: self.settings[name] for name in OF_A_CALL}
        self.pairs: dict[str, Any] = saved.get("pairs", {})
        self.inventories: dict[str, Any] = saved.get("inventories", {})

    def finished(self) -> Results:
        pairs = [(p, m) for p in self.settings["problems"] for m in self.settings["methods"]]
        return {
            pair: load_results(path) for pair in pairs if (path := self._path_of(pair)).exists()
        }

    def begin(self, call: dict[str, Any]) -> None:
        """Enters a call that will add runs."""
        for kind in "methods", "problems":
            self.settings[kind] = list(dict.fromkeys([*self.settings[kind], *call[kind]]))
        self.settings["runs"] = max(self.settings["runs"], call["runs"])
        self.latest = self.latest if self.latest["runs"] else {a: call[a] for a in OF_A_CALL}
        Path(self.folder, "runs").mkdir(parents=True, exist_ok=True)
        self.write()

    def finish(self, call: dict[str, Any]) -> None:
        self.latest = {name: call[name] for name in OF_A_CALL}
        self.write()

    def write(self) -> None:
        parts = {
            name: getattr(self, name) for name in ("settings", "latest", "pairs", "inventories")
        }
        saved = {"format": FORMAT, "version": FORMAT_VERSION} | parts
        write_text(self._path, json.dumps(saved, indent=1))

    def save(self, pair: tuple[str, str], result: Result) -> None:
        result.save(self._path_of(pair))

    def _path_of(self, pair: tuple[str, str]) -> Path:
        row, column = (
            self.settings["problems"].index(pair[0]),
            self.settings["methods"].index(pair[1]),
        )
        return Path(self.folder, "runs", f"problem{row}-method{column}.npz")

    def _read(self) -> dict[str, Any]:
        try:
            saved = json.loads(self._path.read_bytes())
            version, settings = int(saved["version"]), dict(saved["settings"])
            recognized = saved["format"] == FORMAT
        except (ValueError, KeyError, TypeError):
            recognized = False
        if not recognized:
            raise ValueError(f"{self._path} is damaged, or is not a {FORMAT}.")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{self._path} has the newer format version {version}. Upgrade cblso-jax."
            )
        return saved | {"settings": settings}


@contextmanager
def claimed(folder: PathLike) -> Iterator[Store]:
    """Holds the folder for this call alone. One that cannot be written may be read by many."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    lock = locked(Path(folder, "study.json"), f"The study in {folder}", "folder")
    with lock if os.access(folder, os.W_OK) else nullcontext():
        yield Store(folder, must_exist=False)
