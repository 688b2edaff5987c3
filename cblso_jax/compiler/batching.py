"""Giving a change of a state its own rule for `vmap`."""

import contextvars
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import mesh
from cblso_jax.compiler.closures import hoist
from cblso_jax.compiler.rows import Tree

Leaves = list[Array]


class Batch(NamedTuple):
    """What a rule gets. `work(targets, others)` gives the new targets of one run.

    Attributes:
        due: Whether each run wants the change.
        targets: The leaves of the state that it changes.
        others: The other leaves, and the values that it closes over.
        axes: For each of those three, 0 where a leaf has a row for each run, and else `None`.
    """

    runs: int
    work: Callable[[Leaves, Any], Leaves]
    due: Array
    targets: Leaves
    others: Any
    axes: Any
    has_effects: bool

    def others_of(self, pick: Callable[[Array], Array]) -> Any:
        """`others`, with `pick` applied to each leaf that has a row for each run."""

        def picked(axis: int | None, part: Any) -> Any:
            return part if axis is None else pick(part)

        return jax.tree.map(picked, self.axes[2], self.others, is_leaf=lambda axis: axis is None)

    def with_rows(self, wanted: list[bool]) -> Leaves:
        """The targets, of which the wanted ones have a row for each run."""
        return [
            jnp.broadcast_to(a, (self.runs, *jnp.shape(a))) if rows and axis is None else a
            for a, axis, rows in zip(self.targets, self.axes[1], wanted, strict=True)
        ]


# It also gets the plain `vmap`. It returns the new targets, and which have a row for each run.
Rule = Callable[[Batch, Callable[[], Leaves], list[bool]], tuple[Leaves, list[bool]]]


def with_rule(
    rule: Rule, plain: Any, due: Array, change: Callable[[Tree], Tree], tree: Tree
) -> Tree:
    """`plain(due, change, tree)`. Under `vmap`, `rule` takes its place where that is possible."""
    if mesh.is_partitioned():
        return plain(due, change, tree)
    leaves, structure = jax.tree.flatten(tree)
    changed: list[int] = []

    def changed_leaves(given: Leaves) -> Leaves:
        new = jax.tree.leaves(change(jax.tree.unflatten(structure, given)))
        # An empty leaf cannot change, and `vmap` may leave it without a row for each run.
        changed[:] = [k for k, leaf in enumerate(new) if leaf is not given[k] and jnp.size(leaf)]
        return [new[place] for place in changed]

    call, closure, effects = hoist(changed_leaves, leaves)

    def work(targets: Leaves, others: Any) -> Leaves:
        return mesh.varying(call(others[0], _replaced(others[1], changed, targets)))

    def one_run(due: Array, targets: Leaves, others: Any) -> Leaves:
        return plain(due, lambda old: work(old, others), targets)

    def all_runs(runs: int, batched: list[Any], *operands: Any) -> tuple[Leaves, list[bool]]:
        axes = tuple(jax.tree.map(_axis, batched))
        differ = differing(one_run, axes, *operands)

        def at_once() -> Leaves:
            return jax.vmap(one_run, axes, list(map(_axis, differ)))(*operands)

        # Inside shard_map, picking a run's inputs must not change their types.
        pairs = zip(batched[2][0], operands[2][0], strict=True)
        if any(own and not mesh.is_varying(leaf) for own, leaf in pairs):
            return at_once(), differ
        due, targets, others = operands
        return rule(Batch(runs, work, due, targets, others, axes, bool(effects)), at_once, differ)

    ruled, context = jax.custom_batching.custom_vmap(one_run), contextvars.copy_context()
    ruled.def_vmap(lambda *given: context.copy().run(all_runs, *given))  # it is traced later

    # A function that names an axis, such as that of the user's vmap, needs all of that axis.
    names_an_axis = any("Axis" in type(effect).__name__ for effect in effects)
    targets, rest = [leaves[a] for a in changed], _replaced(leaves, changed, [None] * len(changed))
    found = (one_run if names_an_axis else ruled)(due, targets, (closure, rest))
    return jax.tree.unflatten(structure, _replaced(leaves, changed, found))


def differing(function: Callable[..., Any], axes: Any, *arguments: Any) -> Any:
    """For each output of the function, whether `vmap` finds that it depends on the run."""
    found = []

    @jax.custom_batching.custom_vmap
    def look(outputs: Any, inputs: Any) -> Any:
        return outputs

    @look.def_vmap
    def _(runs: int, batched: list[Any], outputs: Any, inputs: Any) -> Any:
        found.append(batched[0])
        return outputs, batched[0]

    jax.eval_shape(jax.vmap(lambda *given: look(function(*given), given), axes), *arguments)
    return found[-1]


def _axis(has_rows: bool) -> int | None:
    return 0 if has_rows else None


def _replaced(leaves: list[Any], places: list[int], new: list[Any]) -> list[Any]:
    by_place = dict(zip(places, new, strict=True))
    return [by_place.get(place, leaf) for place, leaf in enumerate(leaves)]
