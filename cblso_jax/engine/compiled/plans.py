"""Fits a job to the devices: how large a batch is, and how many batches run at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax

from cblso_jax import machine
from cblso_jax.core import tuning
from cblso_jax.engine.compiled import programs
from cblso_jax.engine.compiled.lowering import Layout, ProgramKey, Programs, shardings
from cblso_jax.engine.devices import free_memory, is_out_of_memory, without_debugging
from cblso_jax.engine.jobs import Job, Run

_SERIAL_ROWS, _SERIAL_BYTES = 32, 2**22  # enough to hide the cost of a call from Python
_APART_ROWS = 16  # each round copies them all, used or not
_RUNS_A_THREAD_APART = 64  # with fewer, Python's calls cost more than another core gives
_QUICK_NANOSECONDS = 2000  # an evaluation; taking runs in turn adds about 1,000
_LOCKSTEP_BYTES_ON_CPU = 2**24
_WORKING_COPIES = 6  # of a run's state, alive at once within a generation
_SMALL_BYTES = 2**12  # an array this small is cheaper to pass with each call than to place
_UNTOLD_BYTES = 2**32  # taken to be free on an accelerator that does not tell


@dataclass(frozen=True)
class Plan:
    """The compiled programs of a job, and the layout of its batches."""

    programs: Programs
    leaves: list[Any]  # the programs' first argument
    blank: Run  # the shapes of one run
    devices: int  # that take runs of their own
    rows: int  # on each device
    threads: int
    serial: bool
    x64: bool
    place: Callable[[Any], Any]  # moves a batch to the devices
    generations: int  # the user's limit
    leaves_of: Callable[[Callable[[Job], Job]], list[Any]]  # those of the job after a change


class _Fit(NamedTuple):
    """A job on its devices, before the compiler has had its say."""

    key: ProgramKey
    leaves: list[Any]
    layout: Layout
    threads: int
    budget: int  # the bytes that it plans to use on a device
    limit: float  # those that there are; infinite if that is not known


def _fitted(job: Job, runs: int, name: str, devices: tuple[Any, ...]) -> _Fit:
    on_cpu = devices[0].platform == "cpu"
    # In lockstep the runs that have ended are evaluated too, and one thread serves many.
    is_quick = (job.optimizer.task.traced.nanoseconds or 0) <= _QUICK_NANOSECONDS
    name = "auto" if name == "apart" and not is_quick else name
    serial = on_cpu if name == "auto" else name == "serial"
    threads = max(1, machine.cores() // len(devices)) if on_cpu else 1
    if not on_cpu or name == "apart":
        job = replace(job, optimizer=tuning.unpadded(job.optimizer))
    if name == "apart":
        threads = min(threads, math.ceil(runs / _RUNS_A_THREAD_APART))
    lanes = len(devices)
    if runs < lanes:  # then all devices take the same runs, and a share of each population
        task = replace(job.optimizer.task, devices=devices)
        job, lanes, threads = replace(job, optimizer=replace(job.optimizer, task=task)), 1, 1
    key, leaves = ProgramKey.of(job)
    blank = programs.blank_run(key)
    size = nbytes(blank)
    limit = _room_beside(leaves, devices)
    check_memory(blank, runs, min(runs, threads), limit, job.timed)

    limit /= len(devices) if on_cpu else 1  # the devices of a CPU share one memory
    half = int(_UNTOLD_BYTES if limit == math.inf else limit) // 2
    # Rounded, so that a little more memory in use does not ask for another program.
    budget = max(1, half - half % 2 ** max(half.bit_length() - 4, 0))
    if serial:
        rows = min(_APART_ROWS if job.apart else _SERIAL_ROWS, max(1, _SERIAL_BYTES // size))
    else:
        most = budget // (_WORKING_COPIES * size)
        most = min(most, _LOCKSTEP_BYTES_ON_CPU // size) if on_cpu else most
        rows = _rounded_rows(runs, lanes * threads, most)
        if name == "apart":  # a study has one number of runs, so no row need be idle
            rows = min(rows, math.ceil(runs / (lanes * threads)))
    return _Fit(key, leaves, Layout(devices, lanes, rows, serial), threads, budget, limit)


def _room_beside(leaves: list[Any], devices: tuple[Any, ...]) -> float:
    """The bytes that are left on the fullest device, once it holds `args` and `datasets`."""
    rooms = [math.inf]
    for device in devices[:1] if devices[0].platform == "cpu" else devices:
        if (free := free_memory(device)) is None:
            continue
        # An accelerator counts what lies on it already as in use.
        is_counted = (device.platform != "cpu" and _lies_whole_on(device, a) for a in leaves)
        needed = nbytes(
            [jax.typeof(a) for a, there in zip(leaves, is_counted, strict=True) if not there]
        )
        _refuse_above(needed, free, "The data", "the size of args and datasets")
        rooms.append(free - needed)
    return min(rooms)


def _lies_whole_on(device: Any, leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and leaf.is_fully_replicated and device in leaf.devices()


def start_compiling(job: Job, runs: int, name: str, devices: tuple[Any, ...]) -> None:
    """Lets XLA work on the programs of a later `compiled_plan`, in other threads."""
    fit = _fitted(job, runs, name, devices)
    programs.compiling(fit.key, fit.layout)


class Planner:
    """Holds a job's plan, and halves its batches if the device runs out of memory after all."""

    def __init__(
        self, job: Job, runs: int, name: str, devices: tuple[Any, ...], meanwhile: Callable[[], Any]
    ) -> None:
        self._job = job, runs, name, devices
        self.plan = compiled_plan(*self._job, meanwhile)

    def using(self, work: Callable[[Plan], Any]) -> Any:
        """`work(plan)`, which must be able to go on from where it failed."""
        while True:
            try:
                return work(self.plan)
            except Exception as error:
                rows = _halved(self.plan.rows, self.plan.serial, error)
            # The traceback held the failed batch until now, and the plan holds a copy of the data.
            del self.plan
            with without_debugging():
                self.plan = compiled_plan(*self._job, most_rows=rows)


def _halved(rows: int, serial: bool, error: Exception) -> int:
    """Raises the error again, unless a smaller batch may be the cure."""
    if not is_out_of_memory(error):
        raise error
    if serial or rows == 1:
        error.add_note("cblso-jax: even one run at a time does not fit. Lower the population.")
        raise error
    return rows // 2


def compiled_plan(
    job: Job,
    runs: int,
    name: str,
    devices: tuple[Any, ...],
    meanwhile: Callable[[], Any] = lambda: None,
    most_rows: float = math.inf,
) -> Plan:
    key, leaves, layout, threads, budget, limit = _fitted(job, runs, name, devices)
    (_, lanes, rows, serial), on_cpu = layout, devices[0].platform == "cpu"
    rows = int(min(rows, most_rows))
    while True:  # only the compiler knows how much memory the objective and its gradient take
        try:
            found = programs.compiling(key, layout._replace(rows=rows), meanwhile)()
        except Exception as error:
            rows = _halved(rows, serial, error)
            continue
        if serial or rows == 1 or found.memory <= budget:
            break
        rows = _rounded_rows(runs, lanes, rows * budget // found.memory // 2)
    _refuse_above(found.memory, limit, "One generation, or the polish,", "population")
    threads = max(1, min(threads, budget // found.memory))

    everywhere, by_row = shardings(devices, lanes)

    def placed(leaf: Any) -> Any:
        is_small = not isinstance(leaf, jax.Array) and getattr(leaf, "nbytes", 0) < _SMALL_BYTES
        return leaf if on_cpu and is_small else jax.device_put(leaf, everywhere)

    def place(batch: Run) -> Run:
        return jax.device_put(batch, by_row)

    leaves = [placed(leaf) for leaf in leaves]

    def leaves_of(change: Callable[[Job], Job]) -> list[Any]:
        changed = jax.tree.leaves(change(key.structure.unflatten(leaves)))
        return [
            new if new is old else placed(new) for new, old in zip(changed, leaves, strict=True)
        ]

    sizes = lanes, rows, threads, serial, key.x64
    blank = programs.blank_run(key)
    return Plan(found, leaves, blank, *sizes, place, job.optimizer.generations, leaves_of)


def _rounded_rows(runs: int, lanes: int, most: int) -> int:
    """Returns a batch size that divides the runs about evenly.

    It is rounded to one of a few sizes, so that another number of runs can reuse the program.
    """
    share, most = math.ceil(runs / lanes), max(1, most)
    wanted = math.ceil(share / math.ceil(share / most))
    # Use powers of two. Above 1,024, idle rows slow an accelerator, so use four sizes per doubling.
    step = 2 ** ((wanted - 1).bit_length() - (3 if wanted > 1024 else 0))
    return min(most, math.ceil(wanted / step) * step)


def nbytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def check_memory(blank: Run, runs: int, at_once: int, limit: float, timed: bool) -> None:
    if timed:
        held = 2 * runs * nbytes(blank)
        _refuse_above(held, limit, "Holding every swarm, for max_seconds,", "runs")
    working = _WORKING_COPIES * nbytes(blank) * at_once
    _refuse_above(working, limit, "The swarm", "population")
    kept = 3 * runs * nbytes(blank.without_swarm())
    _refuse_above(kept, machine.host_memory(), f"The result of {runs:,} runs", "runs")


def _refuse_above(needed: int, present: float, what: str, argument: str) -> None:
    if needed > present:
        raise ValueError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{present / 1e9:,.1f} GB. Lower {argument}, or the number of variables."
        )
