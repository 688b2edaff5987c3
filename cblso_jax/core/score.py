"""How points compare: feasible before infeasible, less violation before more, NaN last."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import loops
from cblso_jax.compiler.rows import take, where
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.task import Task

# Up to here, comparing all pairs in vector registers beats XLA's sort, and a rank fits a byte.
_PAIRWISE_LIMIT = 127


class Score(NamedTuple):
    """The quality of one point or of many. Lower is better, also when the user maximizes.

    Attributes:
        value: The objective; `inf` where it or a constraint was not a finite number.
        violation: The summed constraint violation, or `None` on a problem without constraints.
    """

    value: Array
    violation: Any = None

    @classmethod
    def of(cls, value: Array, violation: Array | None) -> "Score":
        """Score raw results, sending every NaN and infinity to the last place."""
        if violation is None:
            return cls(jnp.where(jnp.isfinite(value), value, jnp.inf))
        usable = jnp.isfinite(value) & jnp.isfinite(violation)
        return cls(jnp.where(usable, value, jnp.inf), jnp.where(usable, violation, jnp.inf))

    def beats(self, other: "Score") -> Array:
        """Where this score is strictly better than the other."""
        if self.violation is None:
            return self.value < other.value
        tied = self.violation == other.violation
        return jnp.where(tied, self.value < other.value, self.violation < other.violation)

    def argbest(self) -> Array:
        """The index of the best point; the first one on a tie."""
        value, contender = self.value, jnp.asarray(True)
        if self.violation is not None:
            contender = self.violation == self.violation.min()
            value = jnp.where(contender, value, jnp.inf)
        index = lax.iota(jnp.int32, len(value))

        def by_minima() -> Array:  # which vectorize on a CPU, where argmin's pairs do not
            return jnp.where(contender & (value == value.min()), index, len(value) - 1).min()

        if self.violation is not None:
            return by_minima()
        return loops.by_platform(by_minima, lambda: lax.argmin(value, 0, "int32"))

    def ranking(self) -> tuple[Array, Array]:
        """`(rank, order)`: each point's place from 0, and the point at each place. Stable."""
        index = lax.iota(jnp.int32, len(self.value))
        if len(index) > _PAIRWISE_LIMIT:
            keys = [part for part in (self.violation, self.value) if part is not None]
            order = lax.sort((*keys, index), num_keys=len(keys))[-1]
            return inverse(order), order
        rows = jax.tree.map(lambda part: part[:, None], self)
        columns = jax.tree.map(lambda part: part[None, :], self)
        index = index.astype(jnp.int8)  # under vmap the table of pairs is written to memory
        earlier = index[None, :] < index[:, None]
        ahead = columns.beats(rows) | (earlier & ~rows.beats(columns))
        rank = ahead.sum(axis=1, dtype=jnp.int8).astype(jnp.int32)
        return rank, inverse(rank)

    def median(self) -> "Score":
        return take(self, self.ranking()[1][len(self.value) // 2])

    def fitness(self) -> Array:
        """One finite number a point, for methods that do arithmetic on fitness.

        An infeasible point gets the worst feasible value plus its violation (Deb's rule), and a
        NaN point gets the worst of the rest.
        """
        value, usable = self.value, jnp.isfinite(self.value)
        if self.violation is not None:
            feasible = self.violation == 0
            value = jnp.where(feasible, value, _largest(value, feasible) + self.violation)
        # A quarter of the range leaves room to subtract two of these.
        limit = jnp.finfo(value.dtype).max / 4
        return jnp.clip(jnp.where(usable, value, _largest(value, usable)), -limit, limit)


def inverse(permutation: Array) -> Array:
    index = lax.iota(jnp.int32, len(permutation))
    if len(index) > _PAIRWISE_LIMIT:
        return jnp.zeros_like(index).at[permutation].set(index, unique_indices=True)
    index, permutation = index.astype(jnp.int8), permutation.astype(jnp.int8)
    at_place = jnp.where(permutation[None, :] == index[:, None], index[None, :], 0)
    return at_place.sum(axis=1, dtype=jnp.int8).astype(jnp.int32)


def order_of_first(score: Score, count: Array) -> Array:
    """Like `ranking()[1]`, among the first `count` points. The others follow them."""
    index = lax.iota(jnp.int32, len(score.value))
    score = lax.stop_gradient(where(index < count, score, jax.tree.map(lambda _: jnp.inf, score)))

    def place(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        point, order = carry
        own = jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, point), score)
        ahead = jnp.where(index < point, ~own.beats(score), score.beats(own))
        rank = ahead.sum(dtype=jnp.int32)
        order = lax.dynamic_update_index_in_dim(order, point, rank, 0, allow_negative_indices=False)
        return point + 1, order

    def one_by_one() -> Array:
        first = jnp.int32(0), index
        return loops.while_loop(lambda carry: carry[0] < count, place, first, len(index))[1]

    # On a CPU this costs nothing for the points past `count`, and a sort would keep XLA from
    # compiling the run as one kernel.
    return loops.by_platform(one_by_one, lambda: score.ranking()[1])


def _largest(values: Array, among: Array) -> Array:
    return jnp.where(among.any(), jnp.where(among, values, -jnp.inf).max(), 0)


class Scored(NamedTuple):
    """A point, or a population of them along the first axis, with its score."""

    x: Array
    score: Score

    def keep_better(self, trial: "Scored") -> "Scored":
        """Replace each point by its trial where the trial is strictly better."""
        return where(trial.score.beats(self.score), trial, self)

    def best(self) -> "Scored":
        """The best point of a population."""
        return take(self, self.score.argbest())

    def sorted(self) -> "Scored":
        """The population, best first."""
        return take(self, self.score.ranking()[1])

    def join(self, other: "Scored") -> "Scored":
        """This population followed by another."""
        return jax.tree.map(lambda first, second: jnp.concatenate([first, second]), self, other)

    def first(self, count: int) -> "Scored":
        """The first `count` points."""
        return jax.tree.map(lambda leaf: leaf[:count], self)


class Trial(NamedTuple):
    """Points with all that was measured at them, a row each. See `Evaluation`.

    A method gets it in place of a `Scored` if it declares `Traits.reads`. What it does not read is
    `None`. Derivatives that were not computed, as in the first population, are 0.
    """

    x: Array
    score: Score
    margins: Any = None
    objectives: Any = None
    gradients: Any = None
    residuals: Any = None
    curvatures: Any = None

    @classmethod
    def of(cls, task: Task, points: Any, found: Evaluation) -> "Trial":
        violation: Any = None if found.violation is None else jnp.asarray(found.violation, float)
        score = Score.of(task.signed(jnp.asarray(found.value, float)), violation)
        if task.keeps_feasible:  # a point that was spared the objective still shows the way back
            score = score._replace(violation=jnp.where(violation > 0, violation, score.violation))
        gradients = None if found.gradients is None else task.signed(found.gradients)
        derived = gradients, found.residuals, found.curvatures
        return cls(points, score, found.margins, found.objectives, *derived)

    @property
    def scored(self) -> Scored:
        return Scored(self.x, self.score)


def score_points(task: Task, points: Array, keys: Array) -> Trial:
    """Evaluates flat points."""
    return Trial.of(task, points, task.evaluate(points, keys))
