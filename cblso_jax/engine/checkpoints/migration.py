"""Bringing the arrays of an older checkpoint, or of a saved search, to today's layout."""

import re

import numpy as np

Arrays = dict[str, np.ndarray]

_RENAMED_IN_3 = {
    "dens": "buffers",
    "vacant": "filling",
    "abandoned": "archive",
    "lessons": "successes",
    "leeway": "tolerance",
}


def migrated(arrays: Arrays, version: int, method: str | None, population: int) -> Arrays:
    """Returns the arrays of a file of this version, in the current layout.

    `method` names a built-in method. It is `None` for a user's method, whose arrays stay as they
    are.
    """
    if method is None:
        return arrays
    method = method.split("+")[0]
    if version < 2:
        arrays = _to_version_2(dict(arrays), method)
    return _to_version_3(dict(arrays), method, population) if version < 3 else arrays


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
