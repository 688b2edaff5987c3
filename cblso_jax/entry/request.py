"""Checks the arguments that `minimize`, `solve` and `AskTell` share, and makes a job of them."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core import tuning
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.engine.job import Job
from cblso_jax.engine.measurement import Measurement
from cblso_jax.task import checks, precision
from cblso_jax.task.argument import Argument
from cblso_jax.task.trees import map_in_order


def make_job(
    optimizer: Optimizer,
    seed: Any,
    target: Any = None,
    *,
    stop_at_target: bool = True,
    datasets: Any = None,
    runs_per_dataset: int = 1,
    history: int = 0,
    measurement: Measurement | None = None,
    **endings_and_starts: Any,
) -> Job:
    # With both limits always present, one compiled program serves either kind of budget.
    limits = {
        name: checks.MAX_COUNT
        for name in ("generations", "max_evaluations")
        if getattr(optimizer, name) is None
    }
    if target is not None:
        target = optimizer.task.signed(checks.real_number("target", target))
    if target is not None and measurement is not None:
        optimizer = replace(optimizer, keeps_median=True)
    return Job(
        replace(tuning.padded(optimizer), **limits),
        seed_words(seed),
        -np.inf if target is None else target,
        checks.flag("stop_at_target", stop_at_target),
        datasets,
        runs_per_dataset,
        history,
        measurement=measurement,
        **endings_and_starts,
    )


def seed_words(seed: Any) -> Any:
    """Converts a whole number or a JAX key to two words. 7 and `jax.random.key(7)` agree."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if np.ndim(seed) > 0:
        if np.shape(seed) not in ((2,), (4,)) or getattr(seed, "dtype", None) != np.uint32:
            raise TypeError("The seed must be one whole number or one JAX key.")
        return seed if len(seed) == 2 else seed[:2] + seed[2:] * np.uint32(3)
    if checks.is_traced(seed):
        return jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
    return np.array(divmod(checks.whole_number("seed", seed, 0, 2**64 - 1), 2**32), np.uint32)


def check_datasets(datasets: Any, host: bool) -> tuple[Argument | None, int]:
    """The data sets as a pytree of arrays, and their number."""
    if datasets is None:
        return None, 1
    datasets = map_in_order(np.asarray, datasets, is_leaf=lambda node: isinstance(node, list))
    leaves = jax.tree.leaves(datasets)
    sizes = {leaf.shape[:1] for leaf in leaves}
    if len(sizes) != 1 or sizes & {(), (0,)} or any(a.dtype.kind not in "biufc" for a in leaves):
        raise ValueError(
            "datasets must be an array of numbers, or a tuple or dict of them, with one row per "
            f"data set; the shapes given are {[leaf.shape for leaf in leaves]}. Pass data that "
            "all runs share as args."
        )
    if not host:
        precision.check_data("datasets", datasets)
    return Argument.traced(datasets), len(leaves[0])
