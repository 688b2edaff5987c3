"""Saving a run table, and resuming from it only under the same settings."""

import contextlib
import dataclasses
import functools
import time
from typing import Any

import jax

from cblso_jax.engine.checkpoints import signature
from cblso_jax.engine.checkpoints.arrays import filled, named_arrays, under
from cblso_jax.engine.checkpoints.host_identity import HostIdentity
from cblso_jax.engine.jobs import Job
from cblso_jax.engine.run_table import Repeats, RunTable
from cblso_jax.files import PathLike, check_writable, locked
from cblso_jax.legacy.layouts import migrated
from cblso_jax.legacy.rules import first_version
from cblso_jax.results import archive

_SECONDS_BETWEEN_SAVES = 1.0
_SHARE_OF_TIME = 0.05  # at most, spent saving


class Checkpoint:
    def __init__(self, path: PathLike, arguments: dict[str, Any]) -> None:
        """`arguments` are all the keywords of the call."""
        self._arguments = signature.call_signature(arguments)
        self.path = check_writable(
            f"{path}.{jax.process_index()}" if jax.process_count() > 1 else path
        )
        self._given_path = path
        self._saved: dict[str, Any] | None = None
        self._identity: HostIdentity | None = None
        self._header: dict[str, Any] = {}
        self._due = 0.0

    def __enter__(self) -> "Checkpoint":
        """Takes the file for this call alone, and only then reads it."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(locked(self.path, f"The checkpoint {self.path}", "file"))
            if self.path.exists():
                self._saved = archive.read_header(self.path, "checkpoint")
            self._lock = stack.pop_all()
        return self

    def __exit__(self, *_: Any) -> None:
        self._lock.close()

    @property
    def dtype(self) -> str | None:
        """The precision of the saved work, if there is any."""
        return self._saved and self._saved["settings"]["dtype"]  # type: ignore[return-value]

    @property
    def begun_in_version(self) -> int:
        """The format in which this work was first saved. It is finished by that release's rules."""
        return first_version(self._saved) if self._saved else archive.FORMAT_VERSIONS["checkpoint"]

    def claim(self, job: Job, settings: dict[str, Any], host: bool) -> None:
        """Records this call's settings. Raises if the file belongs to a different call."""
        method = job.optimizer.method.value
        marks = signature.problem_signature(job, host) | signature.method_source(method)
        marks |= signature.moves_signature(job.optimizer)
        marks |= {"arguments": self._arguments, "processes": jax.process_count()}
        if host:
            self._identity = HostIdentity(job, self._given_path, self._saved)
            marks["constraints"] = self._identity.sampled
        settings = {"polish": None} | settings | marks
        self._header = {"settings": settings, "begun_in_version": self.begun_in_version}
        if self._saved:
            # A call that resumes may have a different time limit.
            compared = {name: settings[name] for name in settings.keys() - {"max_seconds"}}
            unset = {"polish": None} if self._saved["version"] > 1 else {}
            saved = unset | self._saved["settings"]
            if method.is_built_in:  # a parameter that is newer than the file had its default
                newer = method.parameters.keys() - saved["parameters"].keys()
                defaults = {name: method.parameters[name].default for name in newer}
                saved["parameters"] = saved["parameters"] | defaults
            if self._identity:
                saved = self._identity.without_own_entries(saved)
            self._refuse(signature.differences(saved, compared, settings["dtype"]))

    def _refuse(self, changed: list[str]) -> None:
        if changed:
            raise ValueError(
                f"The checkpoint {self.path} belongs to another call, which differs in "
                f"{', '.join(changed)}. Put back what differs, or use another file. To keep "
                "the best point of earlier work, give its result to start_from=."
            )

    def restore(self, job: Job, table: RunTable, has_aux: bool) -> None:
        self._wait(table, _SECONDS_BETWEEN_SAVES)
        if self._saved is None:
            return
        header, arrays = archive.read(self.path, "checkpoint")
        arrays = migrated(arrays, header["version"], job.optimizer, job.stopping)
        space = job.optimizer.task.space

        def tree(prefix: str, like: Any) -> Any:
            return filled(like, arrays, prefix, space, f"The checkpoint {self.path}")

        table.outcomes = tree("outcomes", table.blank.without_swarm())
        table.finished = arrays["finished"]
        if table.measured is not None:
            table.measured = tree("measured", table.blank_measured)
            table.measured.state.evaluations[~table.finished] = 0  # a callback had stopped these
            races = (row for row in header.get("races", []) if table.finished[row])
            table.races = {row: under(f"race{row}", arrays) for row in races}
        table.under_way = {row: tree(f"batch{row}", table.blank) for row in header["under_way"]}
        table.witnesses = header.get("witnesses", [])
        table.repeats = Repeats(
            **header.get("repeats", {"is_random": header.get("is_random") or None})
        )
        table.disputes = dict(header.get("disputes", []))
        table.extra_calls = arrays.get("extra_calls", table.extra_calls)
        for row in header.get("memories", []):
            table.memories[row] = functools.partial(under, f"memory{row}", arrays)
        if self._identity:
            self._refuse(self._identity.differences(table, self._header["settings"], has_aux))

    def save_if_due(self, table: RunTable) -> None:
        if time.monotonic() >= self._due:
            self.save(table, is_last=False)

    def save(self, table: RunTable, is_last: bool = True) -> None:
        source = self._identity.record(is_last) if self._identity else {}
        started = time.monotonic()
        # Ctrl-C may have come between a batch's last entry and its removal from this list.
        under_way = {row: runs for row, runs in table.under_way.items() if not table.finished[row]}
        trees: Any = {"outcomes": table.outcomes} | {
            f"batch{r}": runs for r, runs in under_way.items()
        }
        trees |= {f"memory{row}": arrays() for row, arrays in table.memories.items()}
        trees |= {f"race{row}": arrays for row, arrays in table.races.items()}
        arrays = named_arrays(trees | {"measured": table.measured})
        arrays |= {"finished": table.finished, "extra_calls": table.extra_calls}
        header = self._header | source
        header |= {"under_way": list(under_way), "witnesses": table.witnesses}
        header |= {"memories": list(table.memories), "races": list(table.races)}
        header |= {
            "repeats": dataclasses.asdict(table.repeats),
            "disputes": [*table.disputes.items()],
        }
        archive.write(self.path, "checkpoint", header, arrays)
        spent = time.monotonic() - started
        self._wait(table, max(_SECONDS_BETWEEN_SAVES, spent / _SHARE_OF_TIME))

    def _wait(self, table: RunTable, seconds: float) -> None:
        self._due, table.seconds_between_states = time.monotonic() + seconds, seconds / 2
