"""Bringing an older checkpoint's arrays to today's layout."""

import numpy as np

Arrays = dict[str, np.ndarray]


def migrated(arrays: Arrays, version: int, method: str | None) -> Arrays:
    """`method` is the name of a built-in method; a user's own lays out its swarm itself."""
    if version >= 2:
        return arrays
    arrays = dict(arrays)
    for name in [name for name in arrays if ".state.swarm." in name]:
        batch, field = name.split(".state.swarm.")
        if method in ("cblso", "lso", "clso", "blso") and field.startswith("recent_best."):
            # From oldest first to a ring.
            turns = zip(arrays[name], arrays[f"{batch}.state.generation"], strict=True)
            arrays[name] = np.array([np.roll(row, generation) for row, generation in turns])
        elif method == "adaptive_cblso" and field.startswith("lions."):
            # From one array in the order of rank to two sets of dens.
            lions, swarm = arrays.pop(name), f"{batch}.state.swarm"
            arrays[f"{swarm}.dens.{field.removeprefix('lions.')}"] = np.hstack([lions, lions])
            arrays[f"{swarm}.vacant"] = np.zeros(len(lions), np.int32)
            arrays[f"{swarm}.order"] = np.indices(lions.shape[:2], np.int32)[1]
    return arrays


def with_width(array: np.ndarray, width: int, widths: set[int]) -> np.ndarray:
    """Points with or without the columns of zeros that only a CPU's plan has."""
    if {array.shape[-1], width} != widths:
        return array
    missing = [(0, 0)] * (array.ndim - 1) + [(0, max(0, width - array.shape[-1]))]
    return np.pad(array[..., :width], missing)
