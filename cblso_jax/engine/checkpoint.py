"""Saving a ledger, and resuming from it only under the same settings."""

import time
from typing import Any

import jax
import numpy as np

from cblso_jax.engine import identity
from cblso_jax.engine.host import task_of
from cblso_jax.engine.job import Job
from cblso_jax.engine.ledger import Ledger
from cblso_jax.engine.migration import migrated, with_width
from cblso_jax.files import PathLike, check_writable
from cblso_jax.results import archive

_SECONDS_BETWEEN_SAVES = 1.0
_SHARE_OF_TIME = 0.05  # at most, spent saving


class Checkpoint:
    def __init__(self, path: PathLike) -> None:
        self.path = check_writable(
            f"{path}.{jax.process_index()}" if jax.process_count() > 1 else path
        )
        self._saved = archive.read_header(self.path, "checkpoint") if self.path.exists() else None
        self._header: dict[str, Any] = {}
        self._due = 0.0

    @property
    def dtype(self) -> str | None:
        """The precision of the saved work, if there is any."""
        return self._saved and self._saved["settings"]["dtype"]  # type: ignore[return-value]

    def claim(self, job: Job, settings: dict[str, Any], host: bool) -> None:
        """Make the file this call's, unless it holds the work of another."""
        marks = identity.identity(job, host) | identity.method_source(job.optimizer.method.value)
        settings = settings | marks | {"processes": jax.process_count()}
        self._header = {"settings": settings}
        if host:
            self._header["source"] = identity.host_source(job.optimizer.task)
        if self._saved:
            # A call that resumes has a time of its own.
            compared = {name: settings[name] for name in settings.keys() - {"max_seconds"}}
            self._refuse(identity.differences(self._saved["settings"], compared, settings["dtype"]))

    def _refuse(self, changed: list[str]) -> None:
        if changed:
            raise ValueError(
                f"The checkpoint {self.path} belongs to another call, which differs in "
                f"{', '.join(changed)}. Use those settings, or another file."
            )

    def _check_host_objective(
        self, job: Job, ledger: Ledger, saved: dict[str, Any], has_aux: bool
    ) -> None:
        """Call it again where its values are known. If it is random, go by its source."""
        state, witnesses = ledger.outcomes.state, list(ledger.witnesses)
        for row in np.flatnonzero((state.evaluations > 0) & np.isfinite(state.best_f))[:1]:
            leaves = [leaf[row].ravel() for leaf in jax.tree.leaves(state.best_x)]
            witnesses.append((row, np.concatenate(leaves), state.best_f[row]))
        tolerance = identity.tolerance(saved["settings"]["dtype"])
        for row, point, value in witnesses:
            task = task_of(job, ledger.first + row)
            same = identity.is_same_on_host(task, point, value, tolerance, has_aux)
            if same is None:
                sources = saved.get("source", {}), self._header["source"]
                same = not identity.differences(*sources, "")
            self._refuse([] if same else ["the objective"])

    def restore(self, job: Job, ledger: Ledger, has_aux: bool) -> None:
        self._wait(ledger, _SECONDS_BETWEEN_SAVES)
        if self._saved is None:
            return
        header, arrays = archive.read(self.path, "checkpoint")
        method, space = job.optimizer.method.value, job.optimizer.task.space
        arrays = migrated(arrays, header["version"], method.name if method.is_built_in else None)
        widths = {space.dim, len(space.lower)}

        def tree(prefix: str, like: Any) -> Any:
            def leaf(path: Any, blank: Any) -> np.ndarray:
                found: Any = arrays.get(_name(prefix, path))
                for width in () if found is None else blank.shape[-1:]:
                    found = with_width(found, width, widths)
                if found is None or (found.shape[1:], found.dtype) != (blank.shape, blank.dtype):
                    raise ValueError(
                        f"The checkpoint {self.path} does not fit this method's state."
                    )
                return found

            return jax.tree.map_with_path(leaf, like)

        ledger.outcomes = tree("outcomes", ledger.blank.without_swarm())
        ledger.finished = arrays["finished"]
        ledger.under_way = {row: tree(f"batch{row}", ledger.blank) for row in header["under_way"]}
        ledger.witnesses = header.get("witnesses", [])
        if "source" in self._header:
            self._check_host_objective(job, ledger, header, has_aux)

    def save_if_due(self, ledger: Ledger) -> None:
        if time.monotonic() >= self._due:
            self.save(ledger)

    def save(self, ledger: Ledger) -> None:
        started = time.monotonic()
        # Ctrl-C may have come between a batch's last entry and its removal from this list.
        under_way = {
            row: runs for row, runs in ledger.under_way.items() if not ledger.finished[row]
        }
        trees = {"outcomes": ledger.outcomes} | {f"batch{r}": runs for r, runs in under_way.items()}
        arrays = {
            _name(prefix, path): leaf
            for prefix, tree in trees.items()
            for path, leaf in jax.tree.leaves_with_path(tree)
        }
        header = self._header | {"under_way": list(under_way), "witnesses": ledger.witnesses}
        archive.write(self.path, "checkpoint", header, arrays | {"finished": ledger.finished})
        spent = time.monotonic() - started
        self._wait(ledger, max(_SECONDS_BETWEEN_SAVES, spent / _SHARE_OF_TIME))

    def _wait(self, ledger: Ledger, seconds: float) -> None:
        self._due, ledger.seconds_between_states = time.monotonic() + seconds, seconds / 2


def _name(prefix: str, path: Any) -> str:
    return f"{prefix}.{jax.tree_util.keystr(path, simple=True, separator='.')}"
