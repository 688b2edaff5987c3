"""Turns a function of a batch of runs into a program for the devices."""

import functools
import gc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cblso_jax import machine
from cblso_jax.compiler import one_kernel

COUNT = jax.ShapeDtypeStruct((), np.int32)


class ProgramKey(NamedTuple):
    """Everything about a job, or a part of one, that a compiled program depends on."""

    structure: Any
    types: tuple[Any, ...]
    x64: bool

    @classmethod
    def of(cls, tree: Any) -> tuple["ProgramKey", list[Any]]:
        """The key, and the leaves that a program takes."""
        leaves, structure = jax.tree.flatten(tree)
        types = tuple((a.shape, a.dtype, a.weak_type) for a in map(jax.typeof, leaves))
        return cls(structure, types, jax.config.read("jax_enable_x64")), leaves

    @property
    def leaves(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(a, b, weak_type=weak) for a, b, weak in self.types]


class Programs(NamedTuple):
    """What the driver calls. `indices` names each row's run, and is -1 in an unused row."""

    memory: int  # the bytes that they need on a device
    last_stride: list[int]  # the latest call's stride, with which the next call starts
    begin: Any  # (leaves, indices) -> runs
    advance: Any  # (leaves, runs, indices, stride) -> runs
    refine: Any  # (leaves, outcomes, indices) -> outcomes; or None
    measure: Any  # (leaves, outcomes, indices) -> measurements; or None
    evaluate: Any = None  # (leaves, indices, asked) -> evaluations; see `apart.py`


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

    def batch_of(self, one: Any) -> Any:
        """The shapes of a batch, from those of a row."""
        rows = self.rows * self.lanes
        return jax.tree.map(lambda a: jax.ShapeDtypeStruct((rows, *a.shape), a.dtype), one)


def started(
    function: Callable[..., Any],
    key: ProgramKey,
    layout: Layout,
    *arguments: Any,
    merges: bool = False,
    donated: tuple[int, ...] = (),
    cpu_options: dict[str, Any] | None = None,
) -> Callable[[], Any]:
    """Starts to compile `function(tree, *arguments)`, and returns a function that waits for it.

    The program takes the tree's leaves. An argument has a row for each run, unless it is `COUNT`.
    `merges` asks for small loops as one kernel each, where that helps. `cpu_options` are XLA's.
    """
    everywhere, by_row = shardings(layout.devices, layout.lanes)
    places = everywhere, *(everywhere if a is COUNT else by_row for a in arguments)
    merges &= one_kernel.IS_NEEDED and layout.serial and layout.devices[0].platform == "cpu"
    merges &= layout.lanes == len(layout.devices)

    settings = [cpu_options] if cpu_options and layout.devices[0].platform == "cpu" else []

    def of_leaves(leaves: list[Any], *given: Any) -> Any:
        return function(key.structure.unflatten(leaves), *given)

    def lowered(program: Callable[..., Any]) -> Any:
        program.__name__ = function.__name__
        if layout.lanes > 1:
            specs = tuple(sharding.spec for sharding in places)
            program = jax.shard_map(
                program, mesh=by_row.mesh, in_specs=specs, out_specs=by_row.spec, check_vma=False
            )
        options: Any = {"in_shardings": places, "out_shardings": by_row, "donate_argnums": donated}
        return jax.jit(program, **options).lower(key.leaves, *arguments)

    aside = ThreadPoolExecutor(1)  # XLA compiles without Python's lock
    future = aside.submit(
        lowered(one_kernel.with_merged_loops(of_leaves) if merges else of_leaves).compile, *settings
    )
    aside.shutdown(wait=False)

    def finished() -> Any:
        # If XLA cannot merge a loop after all, only speed is lost. Any other error is raised again.
        failed = merges and isinstance(future.exception(), jax.errors.JaxRuntimeError)
        return lowered(of_leaves).compile() if failed else future.result()

    return finished


def started_once(start: Callable[[], Callable[[], Any]], *key: Any) -> Callable[[], Any]:
    """`start()`, unless the programs of this key are compiled already, or on their way."""
    if not _kept(*key):
        make_room_for_programs()
    if not (known := _kept(*key)):
        known.append(functools.cache(start()))
    wait = known[0]

    def finished() -> Any:
        try:
            return wait()
        except Exception:
            known.clear()  # another try may have more memory
            raise

    return finished


def make_room_for_programs(most_share: float = 0.75) -> None:
    """Drops the compiled programs that are kept for later, if their memory mappings run short.

    Each kernel on a CPU takes a few mappings, and XLA aborts the process if it cannot get one.
    """
    if machine.share_of_mappings() > most_share:
        _kept.cache_clear()
        jax.clear_caches()
        gc.collect()


@functools.lru_cache(maxsize=256)
def _kept(*key: Any) -> list[Any]:
    return []


def memory_of_programs(*programs: Any) -> int:
    uses = (program.memory_analysis() for program in programs if program)
    return max([1, *(a.temp_size_in_bytes + 2 * a.output_size_in_bytes for a in uses if a)])
