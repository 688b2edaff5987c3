"""The function that a map or an executor is given. It pickles as an `Order` for a worker."""

import os
import threading
import uuid
import weakref
from dataclasses import replace
from typing import Any

import jax

from cblso_jax.compiler.static import Static
from cblso_jax.engine.host import worker
from cblso_jax.engine.host.generators import GLOBAL_GENERATORS, reseed
from cblso_jax.engine.host.packing import pack, pickled, roots
from cblso_jax.engine.host.parcels import Parcel, digest_of
from cblso_jax.engine.host.reach import Reach
from cblso_jax.task.argument import Argument
from cblso_jax.task.task import Task

_calls: "weakref.WeakValueDictionary[str, Call]" = weakref.WeakValueDictionary()


class Shipment:
    """The parcels of one call of `minimize`: one for the task, and one for each data set.

    They are packed when first needed, since threads need none.
    """

    def __init__(self, task: Task) -> None:
        self.name, self._task = uuid.uuid4().hex, _split(task)[0]
        self._lock = threading.Lock()
        self._packed: tuple[Parcel, dict[str, Any]] | None = None
        self._datasets: dict[int, tuple[Argument, Parcel]] = {}
        self._by_digest: dict[str, Parcel] = {}

    def carries(self, task: Task) -> bool:
        def parts(task: Task) -> list[int]:
            return [id(part) for part in (task.fun, task.space, task.constraints, *task.args)]

        return parts(_split(task)[0]) == parts(self._task)

    def packed(self) -> tuple[Parcel, dict[str, Any]]:
        """The task's parcel, and the versions of the modules that it imports."""
        with self._lock:
            if self._packed is None:
                content, versions = pack(self._task)
                self._packed = Parcel(content), versions
            return self._packed

    def dataset_of(self, task: Task) -> Parcel | None:
        if (dataset := _split(task)[1]) is None:
            return None
        with self._lock:
            if id(dataset) not in self._datasets:
                content = pickled(dataset)
                if (digest := digest_of(content)) not in self._by_digest:  # runs share data sets
                    self._by_digest[digest] = Parcel(content)
                self._datasets[id(dataset)] = dataset, self._by_digest[digest]
            return self._datasets[id(dataset)][1]

    def close(self) -> None:
        for parcel in [*self._by_digest.values(), *(self._packed or ())[:1]]:
            parcel.close()


def _split(task: Task) -> tuple[Task, Argument | None]:
    """On the host, a data set is the only argument that is not wrapped whole."""
    if task.args and not isinstance(task.args[-1].parts, Static):
        return replace(task, args=task.args[:-1]), task.args[-1]
    return task, None


class Call:
    """Evaluates an item. Its pickle encloses the large parcels whose digests are listed."""

    def __init__(
        self, task: Task, has_aux: bool, shipment: Shipment, enclosed: frozenset[str] = frozenset()
    ) -> None:
        self.task, self._has_aux = task, has_aux
        self._shipment, self._enclosed = shipment, enclosed
        self._precision = jax.config.read("jax_enable_x64"), jax.default_matmul_precision.value
        self._name, self._process = uuid.uuid4().hex, os.getpid()
        self._seeded_in = self._process
        _calls[self._name] = self

    def enclosing(self, digests: frozenset[str]) -> "Call":
        return Call(self.task, self._has_aux, self._shipment, digests)

    def __call__(self, item: worker.Item) -> Any:
        process = os.getpid()
        if process != self._seeded_in:  # a map that forks, and pickles nothing
            self._seeded_in = process
            reseed([*Reach(roots(self.task)).generators, *GLOBAL_GENERATORS.values()])
        return worker.evaluate(self.task, item, self._has_aux, process != self._process)

    def __reduce__(self) -> tuple[Any, ...]:
        parcels = self._shipment.packed()[0], self._shipment.dataset_of(self.task)
        task, dataset = (a and a.label(a.digest in self._enclosed) for a in parcels)
        order = worker.Order(self._shipment.name, task, dataset, self._has_aux, *self._precision)  # type: ignore[arg-type]
        return _received, (self._name, order)


def _received(name: str, order: worker.Order) -> Any:
    """Some executors pickle for their own threads, which must leave this process's modules be."""
    call = _calls.get(name)
    return call if call is not None and call._process == os.getpid() else order
