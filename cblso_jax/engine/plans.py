"""Compiling a job for the devices at hand: how large a batch is, and how many run at a time."""

import functools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import psutil
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cblso_jax.core.checks import unknown
from cblso_jax.engine import batches
from cblso_jax.engine.job import Job, Run
from cblso_jax.engine.one_kernel import compile_as_one_kernel
from cblso_jax.engine.polish import Polish

_SERIAL_ROWS, _SERIAL_BYTES = 32, 2**22  # enough to hide the cost of a call from Python
_LOCKSTEP_BYTES_ON_CPU = 2**26
_WORKING_COPIES = 6  # of a run's state, alive at once within a generation


@dataclass(frozen=True)
class Plan:
    """How batches are taken forward. Both functions take and return a batch of runs."""

    advance: Callable[[Run, np.ndarray, int], Run]
    finish: Callable[[Run, np.ndarray], Run]
    blank: Run  # the shapes of one run
    devices: int
    rows: int  # on each device
    threads: int
    serial: bool
    place: Callable[[Any], Any] = lambda tree: tree  # moves a batch to the devices


def compiled_plan(job: Job, polish: Polish | None, runs: int, name: str) -> Plan:
    devices = tuple(jax.local_devices())
    on_cpu = devices[0].platform == "cpu"
    if name not in ("auto", "serial", "lockstep"):
        raise ValueError(unknown("plan", name, ["auto", "serial", "lockstep"]))
    serial = on_cpu if name == "auto" else name == "serial"
    threads = max(1, _cores() // len(devices)) if on_cpu else 1
    leaves, structure = jax.tree.flatten((job, polish))
    inputs = (
        structure,
        tuple(jax.typeof(leaf) for leaf in leaves),
        jax.config.read("jax_enable_x64"),
    )
    blank = _blank_run(*inputs)
    check_memory(blank, runs, min(runs, threads) if on_cpu else 1)

    budget = _device_memory(devices[0]) // 2
    if serial:
        rows = min(_SERIAL_ROWS, max(1, _SERIAL_BYTES // nbytes(blank)))
    else:
        preferred = min(budget, _LOCKSTEP_BYTES_ON_CPU) if on_cpu else budget
        rows = _even_rows(runs, len(devices), preferred // (_WORKING_COPIES * nbytes(blank)))
    advance, refine = _compile(*inputs, devices, rows, serial)
    # Only the compiler knows how much memory the objective takes.
    while not serial and rows > 1 and _memory_needed(advance) > budget:
        rows = _even_rows(runs, len(devices), rows * budget // _memory_needed(advance) // 2)
        advance, refine = _compile(*inputs, devices, rows, serial)
    _refuse_above(_memory_needed(advance), 2 * budget, "One generation", "population")
    threads = max(1, min(threads, budget // _memory_needed(advance)))

    everywhere, by_row = _shardings(devices)
    job, polish = jax.device_put((job, polish), everywhere)
    return Plan(
        lambda runs, indices, stride: advance(job, runs, indices, np.int32(stride)),
        lambda runs, indices: runs if polish is None else refine(job, runs, indices, polish),
        blank,
        len(devices),
        rows,
        threads,
        serial,
        lambda tree: jax.device_put(tree, by_row),
    )


@functools.lru_cache(maxsize=64)
def _blank_run(structure: Any, types: Any, x64: bool) -> Run:
    job, _ = _abstract(structure, types)
    return jax.eval_shape(lambda job: job.single(np.int32(0)).begin(), job)


@functools.lru_cache(maxsize=64)
def _compile(
    structure: Any, types: Any, x64: bool, devices: tuple[Any, ...], rows: int, serial: bool
) -> tuple[Any, Any]:
    everywhere, by_row = _shardings(devices)
    job, polish = _abstract(structure, types)
    runs, indices = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((rows * len(devices), *leaf.shape), leaf.dtype),
        (_blank_run(structure, types, x64), jax.ShapeDtypeStruct((), np.int32)),
    )

    def refine(job: Job, runs: Run, indices: Any, polish: Polish) -> Run:
        def one(run: Run, index: Any) -> Run:
            return polish.refine(job.single(index), run)

        if serial:
            return batches.one_by_one(one, runs, indices)
        return jax.vmap(one)(runs, indices.clip(0))

    def build(function: Any, last: Any) -> Any:
        layout = everywhere, by_row, by_row, everywhere
        if len(devices) > 1:
            specs = tuple(sharding.spec for sharding in layout)
            function = jax.shard_map(
                function, mesh=by_row.mesh, in_specs=specs, out_specs=by_row.spec, check_vma=False
            )
        jitted = jax.jit(function, in_shardings=layout, out_shardings=by_row)
        lowered = jitted.lower(job, runs, indices, last)
        return compile_as_one_kernel(lowered) if serial else lowered.compile()

    advance = batches.advance_serially if serial else batches.advance_in_lockstep
    refined = None if polish is None else build(refine, polish)
    return build(advance, jax.ShapeDtypeStruct((), np.int32)), refined


def _abstract(structure: Any, types: Any) -> Any:
    return structure.unflatten(
        jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type) for kind in types
    )


def _shardings(devices: tuple[Any, ...]) -> tuple[NamedSharding, NamedSharding]:
    mesh = Mesh(np.array(devices), ("runs",))
    return NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec("runs"))


def _even_rows(runs: int, devices: int, most: int) -> int:
    """Rows a device, such that the last batch is about as full as the others."""
    share = math.ceil(runs / devices)
    return math.ceil(share / math.ceil(share / max(1, most)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _device_memory(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit") or psutil.virtual_memory().total


@functools.lru_cache(maxsize=64)  # the analysis takes longer than a short run
def _memory_needed(program: Any) -> int:
    use = program.memory_analysis()
    return 1 if use is None else use.temp_size_in_bytes + 2 * use.output_size_in_bytes


def nbytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def check_memory(blank: Run, runs: int, at_once: int) -> None:
    working = _WORKING_COPIES * nbytes(blank) * at_once
    _refuse_above(working, _device_memory(jax.local_devices()[0]), "The swarm", "population")
    kept = 3 * runs * nbytes(blank.without_swarm())
    _refuse_above(kept, psutil.virtual_memory().total, f"The result of {runs:,} runs", "runs")


def _refuse_above(needed: int, present: int, what: str, argument: str) -> None:
    if needed > present:
        raise ValueError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{present / 1e9:,.1f} GB. Lower {argument}, or the number of variables."
        )
