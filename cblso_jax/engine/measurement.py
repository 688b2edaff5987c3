"""The honest end of a noisy run: choose among its candidates, and measure the chosen one afresh.

The first quarter of the evaluations tries every candidate. The second compares the favourite with
its best challenger. The second half measures the winner, and takes no part in any choice.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler import loops
from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.compiler.rows import take, where
from cblso_jax.compiler.static import static_field
from cblso_jax.core.draws import nth_key
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.core.score import Score, Scored, score_points
from cblso_jax.core.state import State, Uncertainty
from cblso_jax.task.checks import MAX_COUNT, is_traced

_SHARE, _FEWEST = 20, 16  # a twentieth of the budget; of a small one, up to 16 evaluations
_PROOF = 2.0  # standard errors, by which a challenger must beat a method's own estimate


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Measurement:
    evaluations: Any  # at most
    batch: int = static_field()


def planned_measurement(optimizer: Optimizer, timed: bool, at_once: int = 1) -> Measurement | None:
    """The measurement, if the task needs one. It fits inside `max_evaluations`.

    `timed` says that a time limit may end the run, so its length is not known. `at_once` points
    cost as much as one, so the measurement then takes few large batches.
    """
    task, limit = optimizer.task, optimizer.max_evaluations
    if not task.noisy or task.reports_least_seen or task.several_objectives:
        return None
    xp: Any = jnp if is_traced(limit, optimizer.generations) else _Numbers
    if limit is None:
        generations = xp.minimum(optimizer.generations, MAX_COUNT // optimizer.population - 1)
        usual = xp.maximum(optimizer.population * (generations + 1) // _SHARE, _FEWEST)
        most = MAX_COUNT if timed else 4 * usual  # a generation may have several phases
    else:
        usual = xp.maximum(limit // _SHARE, xp.minimum(_FEWEST, limit // 5))
        most = usual = xp.maximum(xp.minimum(usual, limit - optimizer.first_population), 0)
    batch = 4 if is_traced(usual) else 2 ** max(0, (usual // _FEWEST).bit_length() - 1)
    batch = min(batch, 4 if timed else optimizer.population)
    if at_once > 1 and not timed:
        batch = max(batch, min(at_once, usual // 8))
    return Measurement(most, batch)


class Measured(NamedTuple):
    state: State  # with the winner and its mean, and without a swarm
    uncertainty: Uncertainty


class _Numbers:
    minimum, maximum = min, max


class _Moments(NamedTuple):
    """Of the finite values so far, with an entry for each of several series."""

    size: Array
    mean: Array
    scatter: Array  # the norm of the differences from the mean; their squares could underflow

    def with_values(self, values: Array, belongs: Array) -> "_Moments":
        """Adds the values that each series' row of `belongs` marks (Chan's update)."""
        added = belongs.sum(axis=1).astype(values.dtype)
        gaps = jnp.where(belongs, values[None] - self.mean[:, None], 0)
        shift, count = gaps.sum(axis=1) / jnp.maximum(added, 1), self.size + added
        within = jnp.abs(jnp.where(belongs, gaps - shift[:, None], 0))
        unit = jnp.maximum(within.max(axis=1), jnp.finfo(values.dtype).tiny)
        within = unit * jnp.sqrt(((within / unit[:, None]) ** 2).sum(axis=1))
        share = added / jnp.maximum(count, 1)
        between = shift * jnp.sqrt(self.size * share)
        scatter = jnp.hypot(self.scatter, jnp.hypot(within, between))
        return _Moments(count, self.mean + shift * share, scatter)

    @property
    def error(self) -> Array:
        """The standard error of each mean; NaN without two values."""
        pairs = self.size * (self.size - 1)
        return self.scatter / jnp.sqrt(jnp.where(pairs > 0, pairs, jnp.nan))


class Race(NamedTuple):
    """A measurement under way. The arrays have an entry for each candidate, then the winner's."""

    points: Array  # the favourite first
    proof: Array
    best_seen: Array  # the place of the search's best point
    least_violation: Any  # of that point; None without constraints
    values: _Moments
    batch_means: _Moments
    tries: Array
    violation: Array
    done: Array  # batches
    batches: Array

    def scores(self, caution: float = 0) -> Score:
        """Each mean plus `caution` standard errors, so that no candidate wins by being noisier.

        A candidate that failed in most of its tries has no value.
        """
        usable = (self.values.size > 0) & (2 * self.values.size >= self.tries)
        value = self.values.mean + caution * jnp.nan_to_num(self.values.error)
        return Score.of(jnp.where(usable, value, jnp.inf), self.violation)

    def challenger(self) -> Array:
        return 1 + jax.tree.map(lambda part: part[1:-1], self.scores(1)).argbest()

    def winner(self) -> Array:
        other, errors, scores = self.challenger(), jnp.nan_to_num(self.values.error), self.scores()
        doubt = take(errors, other)
        margin = jnp.where(
            self.proof > 0, self.proof * jnp.hypot(errors[0], doubt), doubt - errors[0]
        )
        challenge, favourite = take(scores, other), take(scores, jnp.int32(0))
        wins = challenge._replace(value=challenge.value + margin).beats(favourite)
        winner = jnp.where(wins, other, 0)
        if self.least_violation is None:
            return winner
        # A short race may not have tried the point that is known to be feasible.
        is_worse = take(scores.violation, winner) > self.least_violation
        return jnp.where(is_worse, self.best_seen, winner)

    def entries(self, size: int) -> tuple[Array, Array]:
        """For each point of the next batch, its candidate and the series that its value joins."""
        turn, count = self.done * size + jnp.arange(size, dtype=jnp.int32), len(self.points)
        racing = self.batches // 2
        duel = jnp.where(turn % 2 == 0, 0, self.challenger())
        tried = jnp.where(2 * self.done < racing, turn % count, duel)
        is_racing = self.done < racing
        return jnp.where(is_racing, tried, self.winner()), jnp.where(is_racing, tried, count)


class Measurer(NamedTuple):
    """The steps of one run's measurement. Between `ask` and `tell`, someone evaluates."""

    optimizer: Optimizer
    plan: Measurement
    key: Array

    @with_automatic_axes
    def begin(self, state: State, candidates: Array) -> Race:
        best = self.optimizer.best(state).x[None]
        believes = self.optimizer.algorithm.estimates is not None
        points = jnp.concatenate([candidates, best] if believes else [best, candidates])
        if (starts := self.optimizer.task.space.x0) is not None:
            # After the points of `start_from` comes `x0`.
            starts = jnp.atleast_2d(starts)
            points = jnp.concatenate([points, starts[:: max(1, len(starts) - 1)]])
        # A run that ended early gets a twentieth of what it spent.
        earned = jnp.maximum(
            state.evaluations // (_SHARE - 1) + 1, max(_FEWEST, 4 * self.plan.batch)
        )
        batches = (jnp.minimum(self.plan.evaluations, earned) // self.plan.batch).astype(jnp.int32)
        zeros, proof = jnp.zeros(len(points) + 1), jnp.asarray(_PROOF * believes, float)
        empty = _Moments(zeros, zeros, zeros)
        seen = jnp.int32(len(candidates) * believes), state.violation
        return Race(points, proof, *seen, empty, empty, zeros, zeros, jnp.int32(0), batches)

    @with_automatic_axes
    def ask(self, race: Race) -> tuple[Array, Array]:
        """The next flat points, and a fresh key for each."""
        keys = self.optimizer.distinct_keys(0, self.plan.batch, nth_key(self.key, -2 - race.done))
        return take(race.points, race.entries(self.plan.batch)[0]), keys

    @with_automatic_axes
    def tell(self, race: Race, score: Score) -> Race:
        series = jnp.arange(len(race.tries), dtype=jnp.int32)
        tried = race.entries(self.plan.batch)[1][None] == series[:, None]
        usable = tried & jnp.isfinite(score.value)[None]
        nothing = jax.tree.map(jnp.zeros_like, race.values)
        batch = nothing.with_values(score.value, usable)
        means = (series[None] == series[:, None]) & (batch.size > 0)[None]
        violation = race.violation
        if score.violation is not None:
            violation = jnp.maximum(violation, jnp.where(usable, score.violation[None], 0).max(1))
        return race._replace(
            values=race.values.with_values(score.value, usable),
            batch_means=race.batch_means.with_values(batch.mean, means),
            tries=race.tries + tried.sum(axis=1).astype(race.tries.dtype),
            violation=violation,
            done=race.done + 1,
        )

    @with_automatic_axes
    def end(self, race: Race, state: State) -> Measured:
        """The state with the winner and its mean. If it was not measured, its error is NaN."""
        winner, scores, error = race.winner(), race.scores(), race.values.error[-1]
        if self.optimizer.task.vectorized:  # a batch has one key, so its values may share luck
            error = jnp.fmax(error, race.batch_means.error[-1])
        violation = None if state.violation is None else scores.violation[-1]
        measured = Scored(take(race.points, winner), Score(scores.value[-1], violation))
        answer = where(race.tries[-1] > 0, measured, self.optimizer.best(state))
        evaluations = state.evaluations + race.done * self.plan.batch
        state = State(*self.optimizer.reported(answer), state.generation, evaluations, None)
        return Measured(state, Uncertainty(error, take(race.scores(_PROOF).value, winner)))

    def measure(self, state: State, candidates: Array) -> Measured:
        """All the steps, for an objective in JAX."""

        def one_batch(race: Race) -> Race:
            return self.tell(race, score_points(self.optimizer.task, *self.ask(race)).score)

        first, most = self.begin(state, candidates), self.plan.evaluations // self.plan.batch
        return self.end(
            loops.while_loop(lambda a: a.done < a.batches, one_batch, first, most), state
        )
