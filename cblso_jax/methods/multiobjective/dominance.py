"""What the methods for several objectives share: dominance, fronts, and their defaults."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import loops
from cblso_jax.compiler.rows import take
from cblso_jax.core.method import Method
from cblso_jax.core.score import Trial


class Members(NamedTuple):
    x: Array
    f: Array  # a row of objectives to minimize; zeros where they were not finite
    violation: Array  # infinite where the objectives were not finite

    @classmethod
    def of(cls, trial: Trial) -> "Members":
        usable, violation = jnp.isfinite(trial.score.value), trial.score.violation
        violation = jnp.where(usable, 0.0 if violation is None else violation, jnp.inf)
        return cls(trial.x, jnp.where(usable[:, None], trial.objectives, 0), violation)

    def join(self, other: "Members") -> "Members":
        return jax.tree.map(lambda first, second: jnp.concatenate([first, second]), self, other)

    def dominated_by(self) -> Array:
        """Entry [i, j] tells whether j dominates i: by less violation, or else by Pareto."""
        columns, violation = self.f.T, self.violation
        no_worse = functools.reduce(jnp.logical_and, (a <= a[:, None] for a in columns))
        better = functools.reduce(jnp.logical_or, (a < a[:, None] for a in columns))
        tied = violation == violation[:, None]
        return jnp.where(tied, no_worse & better, violation < violation[:, None])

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

        def point_by_point() -> tuple[Array, Array]:
            """A loop of known length, in which a point comes after all that dominate it."""
            order = jnp.argsort(beaten.sum(axis=1, dtype=jnp.int32))

            def place(fronts: Array, pair: tuple[Array, Array]) -> tuple[Array, None]:
                point, ahead = pair
                front = jnp.where(ahead, fronts + 1, 0).max()
                return jnp.where(jnp.arange(count) == point, front, fronts), None

            fronts = loops.scan(place, jnp.zeros(count, jnp.int32), (order, take(beaten, order)))[0]
            last = jnp.sort(fronts)[wanted - 1]
            return jnp.where(fronts <= last, fronts, count), last

        return loops.by_platform(front_by_front, point_by_point)


for_several_objectives = Method.declare(
    population=100, generations=250, reads=("objectives",), padding="skipped"
)
