"""Bringing the arrays of an older checkpoint, or of a saved search, to today's layout."""

import re

import numpy as np

from cblso_jax.core.noise import target_window
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.status import Code
from cblso_jax.core.stopping import Stopping
from cblso_jax.methods.evolution.noisy_steps import FIRST_SUCCESS
from cblso_jax.task.trees import flat_rows

Arrays = dict[str, np.ndarray]

_RENAMED_IN_3 = {
    "dens": "buffers",
    "vacant": "filling",
    "abandoned": "archive",
    "lessons": "successes",
    "leeway": "tolerance",
}


def migrated(arrays: Arrays, version: int, optimizer: Optimizer, stopping: Stopping) -> Arrays:
    """Returns the arrays of a file of this version, in the current layout."""
    method = optimizer.method.value
    name = method.name.split("+")[0] if method.is_built_in else ""  # a user's swarm stays as it is
    if version < 2:
        arrays = _to_version_2(dict(arrays), name)
    if version < 3:
        arrays = _to_version_3(dict(arrays), name, optimizer.population)
    return _to_version_4(dict(arrays), optimizer, stopping) if version < 4 else arrays


def _to_version_2(arrays: Arrays, method: str) -> Arrays:
    for name in [name for name in arrays if ".state.swarm." in name]:
        batch, field = name.split(".state.swarm.")
        if method in ("cblso", "lso", "clso", "blso") and field.startswith("recent_best."):
            # Version 1 kept the oldest first. Version 2 has a ring buffer.
            turns = zip(arrays[name], arrays[f"{batch}.state.generation"], strict=True)
            arrays[name] = np.array([np.roll(row, generation) for row, generation in turns])
        elif method == "adaptive_cblso" and field.startswith("lions."):
            # Version 1 kept one array, sorted by rank. Version 2 has two buffers.
            lions, swarm = arrays.pop(name), f"{batch}.state.swarm"
            arrays[f"{swarm}.dens.{field.removeprefix('lions.')}"] = np.hstack([lions, lions])
            arrays[f"{swarm}.vacant"] = np.zeros(len(lions), np.int32)
            arrays[f"{swarm}.order"] = np.indices(lions.shape[:2], np.int32)[1]
    return arrays


def _to_version_3(arrays: Arrays, method: str, population: int) -> Arrays:
    """The adaptive swarm's fields are renamed, PSO rebounds later, and CMA-ES keeps only sums."""
    if method in ("cma_es", "auto"):
        for stem in [name.removesuffix("noise") for name in arrays if name.endswith(".noise")]:
            _without_batches(arrays, stem, population)
    if method == "pso":
        for name in [name for name in arrays if name.endswith(".velocity")]:
            arrays[name.removesuffix("velocity") + "has_moved"] = np.zeros(len(arrays[name]), bool)
    if method not in ("adaptive_cblso", "auto"):
        return arrays

    def renamed(name: str) -> str:
        batch, swarm, field = name.partition(".state.swarm.")
        return batch + swarm + re.sub(r"\w+", lambda a: _RENAMED_IN_3.get(a[0], a[0]), field)

    return {renamed(name): array for name, array in arrays.items()}


def _without_batches(arrays: Arrays, stem: str, population: int) -> None:
    """The generation under way begins again, with the batch that may be awaiting its values."""
    noise, filled = arrays[f"{stem}noise"], arrays[f"{stem}filled"]
    batches = noise.reshape(len(noise), -1, population * noise.shape[-1])
    arrays[f"{stem}noise"] = batches[np.arange(len(noise)), filled]
    arrays[f"{stem}filled"] = np.zeros_like(filled)
    arrays[f"{stem}sums.shift"] = np.zeros_like(arrays[f"{stem}mean"])
    arrays[f"{stem}sums.second"] = np.zeros_like(arrays[f"{stem}factor"])
    arrays[f"{stem}sums.total"] = np.zeros(len(noise), noise.dtype)
    for part in ("value", "violation"):
        if (record := arrays.get(f"{stem}record.{part}")) is not None:
            arrays[f"{stem}sums.best.{part}"] = arrays[f"{stem}sums.median.{part}"] = record
            arrays[f"{stem}sums.scores.{part}"] = np.zeros(
                (len(noise), 8 * population), noise.dtype
            )


def _to_version_4(arrays: Arrays, optimizer: Optimizer, stopping: Stopping) -> Arrays:
    """A run has a code for its ending, and the fields that had several meanings are split."""
    _flatten_best_points(arrays)
    for name in [name for name in arrays if name.endswith(".clarity") and optimizer.task.noisy]:
        arrays[name.removesuffix("clarity") + "success"] = np.full_like(arrays[name], FIRST_SUCCESS)
    for run in [
        name.removesuffix("active") for name in arrays if re.fullmatch(r"\w+\.active", name)
    ]:
        arrays[f"{run}ending"] = _ending(arrays, run, optimizer, stopping)
        arrays[f"{run}only_value"] = np.full_like(arrays[f"{run}state.best_f"], np.inf)
    renamed = {
        r"^(\w+)\.members$": r"\1.candidates",
        r"^(\w+)\.members\.": r"\1.front.",
        r"^measured\.swarm\.": "measured.uncertainty.",
        r"^measured\.(?!uncertainty)": "measured.state.",
        r"^on_host\.retries$": "extra_calls",
    }
    if "+chaos" in optimizer.method.value.name:
        renamed |= {r"\.held\.0\.": ".held.", r"\.held\.1$": ".held.margins"}
    # Only `minimize` kept the median by which a target is judged under noise.
    if optimizer.keeps_median and "now.state.best_f" in arrays:
        renamed[r"\.state\.swarm(\.|$)"] = r".state.swarm.inner\1"
    for old, new in renamed.items():
        arrays = {re.sub(old, new, name): array for name, array in arrays.items()}
    # One median does not show that a target is reached, so the wait for that begins anew.
    for name in [a for a in arrays if a.endswith(".state.generation") and optimizer.keeps_median]:
        run = name.removesuffix("generation")
        shape = len(arrays[name]), target_window(optimizer.population)
        unknown = np.full(shape, np.inf, arrays[f"{run}best_f"].dtype)
        arrays |= {f"{run}swarm.medians.{part}": unknown for part in ("value", "violation")}
    return arrays


def _flatten_best_points(arrays: Arrays) -> None:
    """Each leaf had an array of its own. A file has them in the order of a flat point."""
    leaves: dict[str, list[np.ndarray]] = {}
    for name in list(arrays):
        if found := re.match(r"(\w+\.state|measured)\.best_x", name):
            leaves.setdefault(found[0], []).append(arrays.pop(name))
    arrays |= {name: flat_rows(parts) for name, parts in leaves.items()}


def _ending(arrays: Arrays, run: str, optimizer: Optimizer, stopping: Stopping) -> np.ndarray:
    task, generation = optimizer.task, arrays[f"{run}state.generation"]
    no = np.zeros(len(generation), bool)
    by_memory = arrays.get("on_host.ending", no) if run == "outcomes." else no
    timed_out = arrays.get(f"{run}timed_out", no)
    reasons = {
        Code.RUNNING: arrays[f"{run}active"] & ~timed_out & (by_memory == 0),
        Code.TARGET: (arrays[f"{run}evaluations_to_target"] > 0) & stopping.stop_at_target,
    }
    if task.space.sigma0 is not None:
        points, values = arrays[f"{run}state.best_x"], task.signed(arrays[f"{run}state.best_f"])
        reasons[Code.DIVERGED] = task.space.has_run_off(points, values, np)
    reasons |= {Code.EXHAUSTED: by_memory == 1, Code.NOTHING_NEW: by_memory == 2}
    reasons[Code.GENERATIONS] = generation >= optimizer.generations
    if stopping.patience is not None:
        reasons[Code.PATIENCE] = generation - arrays[f"{run}improved_at"] >= stopping.patience
    reasons[Code.MAX_SECONDS] = timed_out
    codes = np.select(list(reasons.values()), list(map(int, reasons)), int(Code.MAX_EVALUATIONS))
    return codes.astype(np.int8)
