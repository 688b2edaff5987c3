"""Kernels, megabytes and waits in a generation, when XLA compiles for an NVIDIA H100.

Nothing runs, so no GPU is needed, and the figures are counts, not times. hlo.py has the rules.
XLA's CUDA compiler must be on the path, in the version V of your JAX (about 600 MB):

    pip install --no-deps --target cuda jax-cuda12-{pjrt,plugin}==V nvidia-cuda-nvcc-cu12
    PYTHONPATH=cuda python benchmarks/counts.py
"""

import argparse
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import hlo
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.experimental import topologies

from cblso_jax.cli.common import count
from cblso_jax.core.tuning import unpadded
from cblso_jax.engine.compiled import batches
from cblso_jax.engine.jobs import generations_a_wait
from cblso_jax.entry.request import make_job
from cblso_jax.methods.registry import FOR_FRONTS, METHODS
from cblso_jax.reports.tables import as_markdown
from cblso_jax.study.speed.contenders import PSO, scanned, scanned_evosax
from cblso_jax.study.speed.workload import Workload

# XLA's GpuTargetConfigProto, as text.
_H100 = """
platform_name: "CUDA"
device_description_str: "H100"
runtime_version { major: 12 minor: 9 }
dnn_version_info { major: 9 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132
  fpus_per_core: 128
  clock_rate_ghz: 1.98
  device_memory_size: 84929347584
  memory_bandwidth: 3352320000000
  l2_cache_size: 52428800
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
}
"""
EVERY_METHOD = METHODS | FOR_FRONTS
_HISTORY = 100  # as in `minimize`
_TABLE_ENTRIES, _TABLE_RUNS = 2**23, 32  # the shared array dwarfs the swarms of so few runs


class Loop(NamedTuple):
    """A compiled program, and the generations in one pass of its main loop."""

    program: jax.stages.Compiled
    generations: int = 1


@functools.cache
def h100() -> jax.sharding.Sharding:
    """Call it before JAX computes anything, since XLA reads its flags only once."""
    try:
        from nvidia import cuda_nvcc
    except ImportError:
        raise SystemExit(f"XLA's CUDA compiler is missing.\n\n{__doc__}") from None
    flags = [os.environ.get("XLA_FLAGS", ""), f"--xla_gpu_cuda_data_dir={cuda_nvcc.__path__[0]}"]
    flags += ["--xla_gpu_autotune_level=0"]  # tuning would run kernels
    os.environ.update(XLA_FLAGS=" ".join(flags).strip(), JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # JAX finds its plugins on first use
    machine = topologies.get_topology_desc("h100", "cuda", target_config=_H100, topology="1x1x1")
    return jax.sharding.make_single_device_sharding(machine.devices[0])


def compiled(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    shapes = jax.eval_shape(lambda *given: given, *arguments)  # the device can hold no array
    return jax.jit(function, in_shardings=h100(), out_shardings=h100()).lower(*shapes).compile()


def vmapped(make_run: Callable[..., Any], work: Workload, *args: Any) -> Loop:
    def best_values(keys: jax.Array, *args: Any) -> jax.Array:
        return jax.vmap(make_run(*args))(keys)[0]

    return Loop(compiled(best_values, jax.random.split(jax.random.key(0), work.runs), *args))


def own_vmap(bind: Callable[..., Any], work: Workload, *args: Any) -> Loop:
    # Without padding, as where the default device is a GPU.
    return vmapped(lambda *args: scanned(unpadded(bind(args=args)), work.generations), work, *args)


def lockstep(bind: Callable[..., Any], work: Workload, *args: Any) -> Loop:
    """The job is an argument, as in `minimize`, so its numbers are not folded into the kernels."""
    job = make_job(bind(args=args), 0, history=_HISTORY)
    job = replace(job, optimizer=unpadded(job.optimizer))  # as in a plan for an accelerator
    indices = np.arange(work.runs, dtype=np.int32)
    runs = jax.eval_shape(jax.vmap(lambda job, i: job.single(i).begin(), (None, 0)), job, indices)
    program = compiled(batches.advance_in_lockstep, job, runs, indices, np.int32(1))
    return Loop(program, generations_a_wait(job))


WAYS = {"vmap": own_vmap, "lockstep": lockstep}


def sized(options: argparse.Namespace, usual_population: int) -> Workload:
    population = options.population or usual_population
    work = Workload("sphere", options.dim, options.runs, options.generations, population)
    if options.max_evaluations:
        return replace(work, generations=options.max_evaluations // population)
    return work


def _two_objectives(fun: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *args: (fun(x, *args), fun(-x, *args))


def loops(
    options: argparse.Namespace, fun: Callable[..., Any], *args: Any
) -> Iterator[tuple[str, Workload, Loop]]:
    for name in options.methods:
        method = EVERY_METHOD[name]
        work = sized(options, method.traits.default_population(options.dim))
        bind = functools.partial(
            method,
            _two_objectives(fun) if name in FOR_FRONTS else fun,
            *work.box,
            work.population,
            None if options.max_evaluations else work.generations,
            max_evaluations=options.max_evaluations,
        )
        for way in options.ways:
            yield f"{name}, {way}", work, WAYS[way](bind, work, *args)


def generation_counts(options: argparse.Namespace) -> pd.DataFrame:
    usual = sized(options, Workload.population)
    rival = PSO, usual, vmapped(lambda: scanned_evosax(usual, "PSO"), usual)
    rivals, rows = [rival], []
    if {"auto", "cma_es"} & set(options.methods):
        small = sized(options, METHODS["cma_es"].traits.default_population(options.dim))
        loop = vmapped(lambda: scanned_evosax(small, "CMA_ES"), small)
        rivals.append(("evosax CMA-ES", small, loop))
    for name, work, loop in [*rivals, *loops(options, usual.objective())]:
        events = hlo.Program(loop.program.as_text()).main_pass()
        kinds = hlo.tally(events)
        rows.append(
            {
                "program": name,
                "population": work.population,
                "kernels": kinds["kernel"] / loop.generations,
                "MB": hlo.total_bytes(events) / 1e6 / loop.generations,
                "waits": (kinds["branch"] + kinds["loop"]) / loop.generations,
                # The main loop's own test comes first.
                "inner loops of unknown length": sum(e.kind == "loop" for e in events[1:]),
            }
        )
        if options.events:
            listing = pd.DataFrame(events).sort_values("bytes", ascending=False)
            print(f"One pass of {name}:\n\n{as_markdown(listing)}", flush=True)
    table = pd.DataFrame(rows)
    each = table["MB"] / table["population"]
    return table.assign(**{"bytes an evaluation over PSO's": each / each[0]})


def shared_args(options: argparse.Namespace) -> pd.DataFrame:
    def looked_up(x: jax.Array, table: jax.Array) -> jax.Array:
        """The compiler cannot know which entries are read, so it must keep them all."""
        return jnp.sum(x**2 + table[(x * 1e5).astype(jnp.int32) % len(table)])

    table, rows = np.zeros(_TABLE_ENTRIES, np.float32), []
    few = argparse.Namespace(**vars(options) | {"runs": _TABLE_RUNS})
    for name, _, loop in loops(few, looked_up, table):
        temporary = loop.program.memory_analysis().temp_size_in_bytes
        copied = "yes" if temporary > _TABLE_RUNS * table.nbytes / 2 else "no"
        rows.append((name, table.nbytes / 1e6, temporary / 1e6, copied))
    return pd.DataFrame(rows, columns=["program", "args, MB", "temporary MB", "a copy a run"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--methods", nargs="+", choices=EVERY_METHOD, default=list(EVERY_METHOD), metavar="M")
    add("--ways", nargs="+", choices=WAYS, default=list(WAYS), help="your own vmap, or minimize's")
    add("--cases", nargs="+", choices=["generation", "args"], default=["generation", "args"])
    add("--runs", type=count, default=Workload.runs)
    add("--dim", type=count, default=Workload.dim, help="the number of variables")
    add("--population", type=count, help="by default, each method's own")
    add("--events", action="store_true", help="also list each kernel and wait of a pass")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--generations", type=count, default=Workload.generations)
    add("--max-evaluations", type=count)
    options = parser.parse_args()

    h100()
    limit = "max_evaluations" if options.max_evaluations else "generations"
    print(f"Compiled for an H100 by JAX {jax.__version__}: {options.dim:,} variables,", end=" ")
    print(f"{limit} = {getattr(options, limit):,}. These are counts; nothing ran.\n")
    if "generation" in options.cases:
        table = as_markdown(generation_counts(options), digits=4)
        print(f"A generation of {options.runs:,} runs on a shifted sphere.", end=" ")
        print(f"It is taken as one evaluation of the population.\n\n{table}", flush=True)
    if "args" in options.cases:
        table = as_markdown(shared_args(options), digits=4)
        print(f"An array in `args` that {_TABLE_RUNS} runs share.\n\n{table}")


if __name__ == "__main__":
    main()
