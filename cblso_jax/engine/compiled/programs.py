"""Compiles a job's batches. Programs are cached by the job's structure and types."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cblso_jax.compiler import one_kernel
from cblso_jax.engine.compiled import batches
from cblso_jax.engine.jobs import Job, Run
from cblso_jax.engine.run_table import zeros


class ProgramKey(NamedTuple):
    """Everything about a job that a compiled program depends on."""

    structure: Any
    types: tuple[Any, ...]
    x64: bool

    @classmethod
    def of(cls, job: Job) -> tuple["ProgramKey", list[Any]]:
        """The key, and the leaves that a program takes."""
        leaves, structure = jax.tree.flatten(job)
        types = tuple((a.shape, a.dtype, a.weak_type) for a in map(jax.typeof, leaves))
        return cls(structure, types, jax.config.read("jax_enable_x64")), leaves

    @property
    def leaves(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(a, b, weak_type=weak) for a, b, weak in self.types]


class Programs(NamedTuple):
    memory: int  # the bytes that they need on a device
    last_stride: list[int]  # the latest call's stride, with which the next call starts
    begin: Any  # (leaves, indices) -> runs
    advance: Any  # (leaves, runs, indices, stride) -> runs
    refine: Any  # (leaves, outcomes, indices) -> outcomes; or None
    measure: Any  # (leaves, outcomes, indices) -> measurements; or None


@functools.lru_cache(maxsize=64)
def blank_run(key: ProgramKey) -> Run:
    """The shapes of one run."""

    def begin(leaves: list[Any]) -> Run:
        return key.structure.unflatten(leaves).single(np.int32(0)).begin()

    return jax.eval_shape(begin, key.leaves)


@functools.lru_cache(maxsize=64)
def shardings(devices: tuple[Any, ...], lanes: int) -> tuple[Any, Any]:
    """Returns two shardings: replicated on every device, and split by rows into `lanes`."""
    if len(devices) == 1:
        return (jax.sharding.make_single_device_sharding(devices[0]),) * 2
    mesh = Mesh(np.array(devices), ("runs",))
    by_row = PartitionSpec("runs") if lanes > 1 else PartitionSpec()
    return NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, by_row)


class Layout(NamedTuple):
    devices: tuple[Any, ...]
    lanes: int  # the number of devices, or 1 if they all work on the same runs
    rows: int  # on each
    serial: bool


def compiled(key: ProgramKey, layout: Layout, meanwhile: Callable[[], Any]) -> Programs:
    """If they are not compiled yet, this thread does `meanwhile` while XLA works."""
    if not (known := _known(key, layout)):
        known.append(_compile(key, layout, meanwhile))
    return known[0]


@functools.lru_cache(maxsize=64)
def _known(key: ProgramKey, layout: Layout) -> list[Programs]:
    return []


def _compile(key: ProgramKey, layout: Layout, meanwhile: Callable[[], Any]) -> Programs:
    devices, lanes, rows, serial = layout
    everywhere, by_row = shardings(devices, lanes)
    count = jax.ShapeDtypeStruct((), np.int32)
    runs, indices = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((rows * lanes, *leaf.shape), leaf.dtype),
        (blank_run(key), count),
    )

    def begin(leaves: list[Any], indices: Any) -> Run:
        return batches.begin_in_lockstep(key.structure.unflatten(leaves), indices)

    def advance(leaves: list[Any], runs: Run, indices: Any, stride: Any) -> Run:
        forward = batches.advance_serially if serial else batches.advance_in_lockstep
        return forward(key.structure.unflatten(leaves), runs, indices, stride)

    def refine(leaves: list[Any], outcomes: Run, indices: Any) -> Run:
        job = key.structure.unflatten(leaves)

        def one(run: Run, index: Any) -> Run:
            return job.single(index).refine(run)

        if serial:
            return batches.one_by_one(one, outcomes, indices)
        return jax.vmap(one)(outcomes, indices.clip(0))

    def measure(leaves: list[Any], outcomes: Run, indices: Any) -> Any:
        job = key.structure.unflatten(leaves)

        def one(row: tuple[Run, Any]) -> Any:
            run, index = row
            single = job.single(index.clip(0))
            plan = replace(job.measurement, evaluations=(index >= 0) * job.measurement.evaluations)
            return single.measurer()._replace(plan=plan).measure(run.state, run.candidates)

        return (
            jax.lax.map(one, (outcomes, indices)) if serial else jax.vmap(one)((outcomes, indices))
        )

    def lower(function: Any, *arguments: Any, donated: tuple[int, ...] = ()) -> Any:
        places = (everywhere, by_row, by_row, everywhere)[: len(arguments) + 1]
        if lanes > 1:
            specs = tuple(sharding.spec for sharding in places)
            function = jax.shard_map(
                function, mesh=by_row.mesh, in_specs=specs, out_specs=by_row.spec, check_vma=False
            )
        options = {"in_shardings": places, "out_shardings": by_row, "donate_argnums": donated}
        return jax.jit(function, **options).lower(key.leaves, *arguments)

    def lower_advance(function: Any) -> Any:
        # A batch in lockstep is made on its devices, and stays in its own buffers.
        return lower(function, runs, indices, count, donated=() if serial else (1,))

    merges = one_kernel.IS_NEEDED and serial and devices[0].platform == "cpu"
    merges &= lanes == len(devices)
    lowered = lower_advance(one_kernel.with_merged_loops(advance) if merges else advance)
    job = key.structure.unflatten(key.leaves)
    polishes, measures = job.refiner is not None, job.measurement is not None
    with ThreadPoolExecutor(1) as aside:  # XLA compiles without Python's lock
        main = aside.submit(lowered.compile)
        start = None if serial else lower(begin, indices).compile()
        polish = lower(refine, runs.without_swarm(), indices).compile() if polishes else None
        last = lower(measure, runs.without_swarm(), indices).compile() if measures else None
        meanwhile()
    # If XLA cannot merge a loop after all, only speed is lost. Any other error is raised again.
    failed = merges and isinstance(main.exception(), jax.errors.JaxRuntimeError)
    forward = lower_advance(advance).compile() if failed else main.result()
    memory = max(_memory(program) for program in (forward, start, polish, last) if program)
    # A serial run begins from zeros within its first slice, which spares a compilation.
    blank = blank_run(key)
    empty = functools.cache(lambda: jax.device_put(zeros(blank, len(indices)), by_row))
    return Programs(memory, [1], start or (lambda *_: empty()), forward, polish, last)


def _memory(program: Any) -> int:
    use = program.memory_analysis()
    return 1 if use is None else max(1, use.temp_size_in_bytes + 2 * use.output_size_in_bytes)
