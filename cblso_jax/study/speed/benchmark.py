"""All that `cblso benchmark` does: the checks, both tables of times, and their record."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from cblso_jax.study.speed import checks, contenders, environment, report, timing
from cblso_jax.study.speed.workload import Workload
from cblso_jax.task.checks import whole_number


def benchmark(
    work: Workload, repeats: int, de: bool = False, strategy_runs: int | None = None
) -> dict[str, Any]:
    """Returns the record. A fault does not raise: it is listed, and "passed" is false."""
    repeats = whole_number("repeats", repeats)
    if strategy_runs is not None:
        whole_number("strategy-runs", strategy_runs)
    try:
        device = environment.device()  # first, since a fault may leave the device unusable
    except Exception as error:
        failed = timing.race(work, {}, repeats)
        failed.errors["starting JAX"] = timing.error_text(error)
        return report.record(work, repeats, failed, environment.NO_DEVICE)
    smaller = work.for_strategies(device["platform"], strategy_runs)
    with _compiling_afresh():
        verdicts = checks.check_all()
        swarms = timing.race(work, contenders.headline(de), repeats)
        strategies = timing.race(smaller, contenders.strategies(work.dim), repeats)
    return report.record(work, repeats, swarms, device, (smaller, strategies), verdicts)


@contextmanager
def _compiling_afresh() -> Iterator[None]:
    """Turns off the cache on disk, which would hide the compiler's time and its faults."""
    before = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()  # JAX reads the setting only once
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        compilation_cache.reset_cache()
