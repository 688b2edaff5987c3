"""Points in the user's form, as parts of a file and as columns."""

import itertools
import math
from typing import Any

import jax
import numpy as np

from cblso_jax.files import PathLike
from cblso_jax.results import objects, outline
from cblso_jax.task.choice import Choice
from cblso_jax.task.dtypes import ready_to_compute, widened
from cblso_jax.task.held import Held
from cblso_jax.task.kinds import Integer, Real
from cblso_jax.task.trees import leaves_in_order, map_in_order, variable_names
from cblso_jax.task.variables import read_bounds

Choices = dict[int, tuple[Any, ...]]  # by the place of the leaf
PREFIXES = "best_x.", "held."  # of the arrays' names in a file


def packed(points: Any, choices: Choices) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Returns the header entries and the arrays that store the points in a file."""
    header, arrays = {"best_x": outline.outline(points), "choices": {}}, {}
    for place, leaf in enumerate(leaves_in_order(points)):
        if leaf.dtype == object:
            header["choices"][place] = objects.encoded(choices[place])
            leaf = objects.indices(leaf, choices[place])
        arrays[f"best_x.{place}"] = leaf
    return header, arrays


def unpacked(
    path: PathLike, header: dict[str, Any], arrays: dict[str, Any], like: Any
) -> tuple[Any, Choices]:
    typed = any(isinstance(leaf, Real | Integer | Choice) for leaf in jax.tree.leaves(like))
    like, saved = read_bounds(like).tree if typed else like, header["best_x"]
    if like is not None and outline.unordered(outline.outline(like)) != outline.unordered(saved):
        raise ValueError(f"like does not have the structure of the points in {path}.")
    choices = {int(place): objects.decoded(a) for place, a in header.get("choices", {}).items()}
    if typed:
        places = outline.poured(like, outline.fill(saved, itertools.count()))
        kinds = dict(zip(jax.tree.leaves(places), jax.tree.leaves(like), strict=True))
        choices = {
            p: objects.restored(a, getattr(kinds[p], "choices", ())) for p, a in choices.items()
        }

    def leaf(place: int) -> np.ndarray:
        array = arrays[f"best_x.{place}"]
        return np.fromiter(choices[place], object)[array] if place in choices else array

    points = outline.fill(saved, map(leaf, itertools.count()))
    return points if like is None else outline.poured(like, points), choices


def order_in_file(
    path: PathLike, header: dict[str, Any], arrays: dict[str, Any], like: Any
) -> np.ndarray:
    """Each column's place among those of the file, whose leaves `like` may reorder."""
    names = [f"best_x.{place}" for place in range(sum(a.startswith("best_x.") for a in arrays))]
    ends = np.cumsum([math.prod(arrays[name].shape[1:]) for name in names])
    places = dict(zip(names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    return np.concatenate(
        leaves_in_order(unpacked(path, header | {"choices": {}}, places, like)[0])
    )


def in_form_of(points: Any, rows: np.ndarray) -> Any:
    """Rows with a number for each of `columns`, in the form of these points."""
    ends = np.cumsum([math.prod(leaf.shape[1:]) for leaf in leaves_in_order(points)])
    parts = iter(np.split(rows, ends[:-1], axis=1))
    return map_in_order(lambda leaf: next(parts).reshape(leaf.shape), points)


def add_held(held: Held | None, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Adds to a file the numbers of a model that were not searched, such as running statistics."""
    header["searched"] = held and held.searched
    arrays |= {f"held.{place}": a for place, a in (held.numbers() if held else {}).items()}


def without_held(
    path: PathLike, like: Any, header: dict[str, Any], arrays: dict[str, Any]
) -> tuple[Held | None, Any]:
    """Splits a model that is given as `like`. The file's fixed numbers replace its own."""
    searched = header.get("searched")
    if like is None or searched is None:
        return None, like
    if len(jax.tree.leaves(like)) != len(searched):
        raise ValueError(f"like does not have the structure of the points in {path}.")
    numbers = {int(name[5:]): a for name, a in arrays.items() if name.startswith("held.")}
    held = Held(like, searched).with_numbers(numbers)
    return held, held.searched_part(like)


def one(points: Any, row: int) -> Any:
    def entry(leaf: np.ndarray) -> Any:
        if leaf.ndim > 1:
            return ready_to_compute(leaf[row].copy())
        return int(leaf[row]) if leaf.dtype.kind == "i" else ready_to_compute(leaf[row])

    return map_in_order(entry, points)


def columns(points: Any, labels: Any = None) -> dict[str, np.ndarray]:
    """Each variable's values, by the user's name for it."""
    names = labels or variable_names(map_in_order(lambda a: np.empty(a.shape[1:]), points))
    leaves = map(widened, leaves_in_order(points))
    rows = [a.reshape(len(a), np.prod(a.shape[1:], dtype=int)) for a in leaves]
    if len(set(names)) < len(names):  # as the key "a.b" is beside a dict "a" that has a "b"
        names = [f"{name} ({place})" for place, name in enumerate(names)]
    return dict(zip(names, (column for leaf in rows for column in leaf.T), strict=True))
