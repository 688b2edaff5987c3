"""What the methods for several objectives share: dominance, fronts, and their defaults."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.rows import take, where
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored, Trial, inverse

_BLOCK = 16  # points that an accelerator ranks at once
_UNROLLED = 16  # blocks; each pass of a loop costs a kernel of its own


class Members(NamedTuple):
    x: Array
    f: Array  # a row of objectives to minimize; zeros where they were not finite
    violation: Array  # infinite where the objectives were not finite

    @classmethod
    def of(cls, trial: Trial) -> "Members":
        usable, violation = jnp.isfinite(trial.score.value), trial.score.violation
        violation = jnp.where(usable, 0.0 if violation is None else violation, jnp.inf)
        return cls(trial.x, jnp.where(usable[:, None], trial.objectives, 0), violation)

    @property
    def scored(self) -> Scored:
        """For code that knows only one objective."""
        return Scored(self.x, Score(self.f.sum(axis=1), self.violation))

    def join(self, other: "Members") -> "Members":
        return jax.tree.map(lambda first, second: jnp.concatenate([first, second]), self, other)

    def dominated_by(self, rivals: "Members | None" = None) -> Array:
        """Entry [i, j] tells whether rival j dominates i: by less violation, or else by Pareto."""
        rivals = self if rivals is None else rivals
        columns = list(zip(rivals.f.T, self.f.T, strict=True))
        no_worse = functools.reduce(jnp.logical_and, (a <= b[:, None] for a, b in columns))
        better = functools.reduce(jnp.logical_or, (a < b[:, None] for a, b in columns))
        own = self.violation[:, None]
        return jnp.where(rivals.violation == own, no_worse & better, rivals.violation < own)

    def layers(self, wanted: int) -> tuple[Array, Array]:
        """Returns each point's front, counted from 0, and the front of the `wanted`th point.

        All points behind that front get the same, later number.
        """
        beaten, count = self.dominated_by(), len(self.x)

        def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            fronts, number = carry
            left = fronts == count
            covered = (beaten & left).astype(jnp.int8).max(axis=1) > 0
            return jnp.where(left & ~covered, number + 1, fronts), number + 1

        def front_by_front() -> tuple[Array, Array]:
            first = jnp.full(count, count, jnp.int32), jnp.int32(-1)
            return loops.while_loop(lambda a: (a[0] < count).sum() < wanted, peel, first, wanted)

        def without_waiting() -> tuple[Array, Array]:
            fronts = _fronts_by_blocks(self)
            last = jnp.sort(fronts)[wanted - 1]
            return jnp.where(fronts <= last, fronts, count), last

        return loops.by_platform(front_by_front, without_waiting)


def _fronts_by_blocks(members: Members) -> Array:
    """Each point's front: the length of the longest chain of dominance that ends at the point.

    Sorted by how many dominate it, a point comes after all that do. So its chain comes from the
    earlier blocks of points, enters its own block once, and goes on within it.
    """
    betters = members.dominated_by().sum(axis=1, dtype=jnp.int32)
    order = jnp.argsort(betters)
    # Copies of the last point fill the last block. They dominate nothing.
    rows = jnp.pad(order, (0, -len(order) % _BLOCK), mode="edge")
    lined_up, at_least = take((members, jnp.minimum(betters, 1)), rows)
    blocks = jax.tree.map(lambda a: a.reshape(-1, _BLOCK, *a.shape[1:]), lined_up)
    chains = jax.vmap(_longest_chains)(blocks)

    def place(number: Array, fronts: Array) -> Array:
        block, within = jax.tree.map(
            lambda a: lax.dynamic_index_in_dim(a, number, keepdims=False), (blocks, chains)
        )
        entered = jnp.where(block.dominated_by(lined_up), fronts.ravel() + 1, 0).max(axis=1)
        found = jnp.where(within >= 0, entered + within, 0).max(axis=1)
        return where(jnp.arange(len(chains)) == number, found[None], fronts)

    fronts = loops.fori_loop(len(chains), place, at_least.reshape(-1, _BLOCK), unroll=_UNROLLED)
    return take(fronts.ravel(), inverse(order))


@jax.jit  # traced once, for the first population and the later ones
def _longest_chains(members: Members) -> Array:
    """Entry [i, j] counts the steps of the longest chain from j down to i. Negative if none."""
    none = jnp.int8(-_BLOCK)
    steps = jnp.where(jnp.eye(_BLOCK, dtype=bool), 0, jnp.where(members.dominated_by(), 1, none))
    for _ in range((_BLOCK - 1).bit_length()):  # each pass doubles the length that is covered
        steps = (steps[:, :, None] + steps).max(axis=1)
        steps = jnp.where(steps < 0, none, steps)
    return steps


for_several_objectives = Method.declare(
    population=100, generations=250, reads=("objectives",), padding="skipped"
)
