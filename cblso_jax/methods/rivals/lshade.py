"""L-SHADE (Tanabe and Fukunaga, 2014) and its successor jSO (Brest, Maucec and Boskovic, 2017).

The papers' population shrinks, but shapes must stay fixed. So a generation of the papers is a round
here, in which the members make their trials `population` at a time, best first. If the last batch
of a round is short, the members before it fill it with a second trial. Mates come from the
population as it was when the round began.

Where jSO's paper and its authors' code differ, this follows the code, which gave their results.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import fusion, loops
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored, order_of_first
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.lion import adaptation, boundary, differential
from cblso_jax.methods.lion.adaptation import SuccessHistory
from cblso_jax.task.checks import Count, Fraction, NonNegative

_LAST_SIZE = 4
_MOST_UNROLLED = 8  # trials. On a CPU, a loop over them copies the archive
_TERMINAL = -1.0  # in place of a mean CR. A slot below 0 gives CR = 0
_FIXED_SLOT = 0.9  # F and CR in the last slot of jSO's memory


class Round(NamedTuple):
    """What is renewed when all members have had their trial."""

    filling: Array  # the first row of the buffer that this round fills
    order: Array  # each rank's row in the other buffer; the ranks past `size` have left
    size: Array
    cursor: Array  # the first rank that has had no trial
    memory: SuccessHistory
    slot: Array  # the next one of the memory to be written


class Members(NamedTuple):
    """The swarm's state. With two buffers, ranking the members moves none of them."""

    buffers: Scored  # one after the other
    round: Round
    archive: Array  # parents that lost to their trials
    archived: Array  # how many of its rows are in use
    tried: Array  # F and CR of the trials under way

    def old_rows(self, ranks: Array) -> Array:
        return len(self.round.order) - self.round.filling + take(self.round.order, ranks)

    def mates(self, ranks: Array) -> Array:
        """Returns the positions that had these ranks when the round began."""
        return fusion.gather(self.buffers.x, self.old_rows(ranks))

    def latest(self, ranks: Array) -> Scored:
        """Returns those members as they are now."""
        has_tried = ranks < self.round.cursor
        rows = jnp.where(has_tried, self.round.filling + ranks, self.old_rows(ranks))
        return fusion.gather(self.buffers, rows)


def _rounded(number: Array) -> Array:
    return jnp.floor(number + 0.5).astype(jnp.int32)


def share_spent(turn: Turn, first: int, population: int) -> Array:
    """The papers' NFE / MAX_NFE. Unlike `turn.progress`, it counts the first population."""
    return (first + (turn.time - 1) * population) / (first + turn.horizon * population)


def gains(parent: Score, trial: Score) -> Array:
    """How much each trial improves on its parent: in violation, or else in value.

    It is 0 where the parent had no finite value, since that gain has no size.
    """
    old, new = parent.value, trial.value
    if parent.violation is not None:
        tied = parent.violation == trial.violation
        old, new = jnp.where(tied, old, parent.violation), jnp.where(tied, new, trial.violation)
    counts = (new < old) & jnp.isfinite(old)
    return jnp.where(counts, old, 0) - jnp.where(counts, new, 0)


def remember(memory: SuccessHistory, slot: Array, as_jso: bool) -> tuple[SuccessHistory, Array]:
    """Writes the Lehmer means of a round's successes to `slot`, and returns the next slot too."""
    (first, second), count = memory.sums, len(memory.means)
    learnt = jnp.where(first > 0, second / jnp.where(first > 0, first, 1), _TERMINAL)
    is_written = (lax.iota(jnp.int32, count) == slot) & memory.any_success
    if as_jso:
        learnt, is_written = (learnt + memory.means) / 2, is_written & (slot < count - 1)
    means = jnp.where(is_written[:, None], learnt, memory.means)
    following = jnp.where(memory.any_success, (slot + 1) % count, slot)
    return SuccessHistory(means, jnp.zeros_like(memory.sums)), following


def draw_controls(memory: SuccessHistory, draws: Draws, count: int) -> Array:
    """F and CR for each trial, as two rows."""
    means = jnp.where(memory.means < 0, _TERMINAL, memory.means)  # too low for a draw to pass 0
    return adaptation.draw(memory._replace(means=means), draws, count)


def limited(step: Array, rate: Array, spent: Array) -> tuple[Array, Array, Array]:
    """jSO's F, CR and F_w, the step toward a leader. Early on, F is held down and CR up."""
    step = jnp.where(spent < 0.6, jnp.minimum(step, 0.7), step)
    rate = jnp.maximum(rate, jnp.where(spent < 0.25, 0.7, jnp.where(spent < 0.5, 0.6, 0)))
    return step, rate, step * jnp.where(spent < 0.2, 0.7, jnp.where(spent < 0.4, 0.8, 1.2))


def two_others(draws: Draws, own: Array, size: Array, archived: Array) -> tuple[Array, Array]:
    """r1 and r2, distinct from `own` and each other. From `size` on, r2 is in the archive."""
    first, second = draws.others(size, own), draws.integers(size + archived - 2, len(own))
    second += second >= jnp.minimum(own, first)
    return first, second + (second >= jnp.maximum(own, first))


def with_losers(
    archive: Array, archived: Array, room: Array, losers: Array, lost: Array, draws: Draws
) -> tuple[Array, Array]:
    """Adds the `losers` that have `lost`. Once `room` rows are in use, each takes a random one.

    The other rows go to the archive's last, which is never read. A mask would copy the archive.
    """
    count, index = len(lost), lax.iota(jnp.int32, len(lost))
    free = archived + (lost & (index < index[:, None])).sum(axis=1, dtype=jnp.int32)
    rows = jnp.where(free < room, free, draws.integers(jnp.maximum(room, 1), count))
    rows = jnp.where(lost, rows, len(archive) - 1)

    def add(archive: Array, new: tuple[Array, Array]) -> tuple[Array, None]:
        return with_block(archive, *new), None

    # One at a time: two may take the same row, and a scatter on a GPU would keep either.
    if count <= _MOST_UNROLLED:
        for place in range(count):
            archive = with_block(archive, losers[place, None], rows[place])
    else:
        archive = loops.scan(add, archive, (losers[:, None], rows))[0]
    return archive, jnp.minimum(archived + lost.sum(dtype=jnp.int32), room)


def _success_history_de(
    arena: Arena,
    memory_size: int,
    best_fraction: float,
    archive_rate: float,
    *,
    as_jso: bool = False,
    archives_trials: bool = False,
) -> Algorithm:
    """DE/current-to-pbest/1/bin, with an archive, learnt F and CR, and a shrinking population."""
    batch, places = arena.population, lax.iota(jnp.int32, arena.population)
    last_size = max(_LAST_SIZE, batch)

    def start(first: Scored, draws: Draws) -> Members:
        means = [[0.5, 0.5]] * memory_size
        if as_jso:
            means = [[0.3, 0.8]] * (memory_size - 1) + [[_FIXED_SLOT, _FIXED_SLOT]]
        memory = SuccessHistory(jnp.array(means), jnp.zeros((2, 2)))
        count, zero = len(first.x), jnp.int32(0)
        # A cursor at the end makes the first generation begin by ranking the members.
        size = cursor = jnp.int32(count)
        ended = Round(zero, lax.iota(jnp.int32, count), size, cursor, memory, zero)
        archive = jnp.zeros((math.ceil(archive_rate * count) + 1, arena.dim))
        return Members(first.join(first), ended, archive, zero, jnp.zeros((2, batch)))

    def next_round(ended: Round, score: Score, spent: Array) -> Round:
        first = len(ended.order)
        order = order_of_first(block(score, ended.filling, first), ended.size)
        size = jnp.minimum(ended.size, _rounded(first + (last_size - first) * spent))
        learnt = remember(ended.memory, ended.slot, as_jso)
        return Round(first - ended.filling, order, size, jnp.int32(0), *learnt)

    def first_rank(now: Round) -> Array:
        return jnp.minimum(now.cursor, now.size - batch)

    def room(size: Array) -> Array:
        return _rounded(archive_rate * size.astype(float))

    def leaders(ranks: Array, size: Array, spent: Array, draws: Draws) -> Array:
        share = best_fraction * (1 - spent / 2) if as_jso else best_fraction
        count = jnp.maximum(2, _rounded(share * size.astype(float)))
        chosen = draws.integers(count, batch)
        if not as_jso:
            return chosen
        return jnp.where((spent < 0.5) & (ranks < count), draws.others(count, ranks), chosen)

    def propose(members: Members, turn: Turn) -> tuple[Members, Array]:
        draws, now, score = turn.draws, members.round, members.buffers.score
        spent = share_spent(turn, len(now.order), batch)
        due = now.cursor >= now.size
        now = maybe(due, lambda ended: next_round(ended, score, spent), now, expensive=True)
        members = members._replace(
            round=now, archived=jnp.minimum(members.archived, room(now.size))
        )

        step, rate = draw_controls(now.memory, draws, batch)
        step, rate, pull = limited(step, rate, spent) if as_jso else (step, rate, step)
        controls = fusion.as_columns(jnp.stack([step, rate, pull]))
        step, rate, pull = controls

        ranks = first_rank(now) + places
        own, leader = members.latest(ranks).x, members.mates(leaders(ranks, now.size, spent, draws))
        ahead, behind = two_others(draws, ranks, now.size, members.archived)
        past = fusion.gather(members.archive, jnp.maximum(behind - now.size, 0))
        subtracted = where(
            behind < now.size, members.mates(jnp.minimum(behind, now.size - 1)), past
        )
        mutants = own + pull * (leader - own) + step * (members.mates(ahead) - subtracted)
        points = differential.cross(own, mutants, rate, arena, draws)
        points = boundary.toward_bound(points, own, arena, jnp.asarray(0.5))
        return members._replace(tried=controls[:2, :, 0]), points

    def accept(members: Members, trial: Scored, turn: Turn) -> Members:
        now, rank = members.round, first_rank(members.round)
        parents = members.latest(rank + places)
        won, stays = trial.score.beats(parents.score), parents.score.beats(trial.score)
        # The limit keeps a round's sums finite.
        largest = jnp.finfo(members.tried.dtype).max / (4 * len(now.order))
        weights = jnp.minimum(gains(parents.score, trial.score), largest)
        losers = trial.x if archives_trials else parents.x
        archive, archived = with_losers(
            members.archive, members.archived, room(now.size), losers, won, turn.draws
        )
        memory = adaptation.note(now.memory, members.tried, weights)
        return members._replace(
            buffers=with_block(members.buffers, where(stays, parents, trial), now.filling + rank),
            round=now._replace(cursor=rank + batch, memory=memory),
            archive=archive,
            archived=archived,
        )

    def spread(members: Members) -> Array:
        ranks = lax.iota(jnp.int32, len(members.round.order))
        return members.latest(ranks).x.std(axis=0, where=(ranks < members.round.size)[:, None])

    def best_members(members: Members, best: Scored) -> Scored:
        everyone = members.latest(lax.iota(jnp.int32, len(members.round.order)))
        return take(everyone, order_of_first(everyone.score, members.round.size)[:batch])

    return Algorithm(start, [Phase(propose, accept)], members=best_members, spread=spread)


def _declare(usual_size: Callable[[int], int]) -> Callable[[Callable[..., Algorithm]], Method]:
    def first_population(
        variables: int, population: int, evaluations: int | None, parameters: dict[str, Any]
    ) -> int:
        given, least = parameters["first_size"], max(_LAST_SIZE, population)
        if given is not None and given < least:
            raise ValueError(f"first_size must be at least {least}, the last size, not {given}.")
        # The papers' budgets are large. A small one must not go on the first population alone.
        affordable = usual_size(variables) if evaluations is None else evaluations // 10
        return given or max(least, min(usual_size(variables), affordable))

    return Method.declare(
        population=_LAST_SIZE,
        smallest_population=1,
        generations=cec_generations,
        static_parameters=("archive_rate",),
        first_population=first_population,
        padding="skipped",
    )


def _size_of_jso(variables: int) -> int:
    variables = max(2, variables)  # the formula gives 0 for one variable
    return round(25 * math.log(variables) * math.sqrt(variables))


@_declare(lambda variables: 18 * variables)
def lshade(
    arena: Arena,
    *,
    first_size: Count | None = None,
    memory_size: Count = 6,
    best_fraction: Fraction = 0.11,
    archive_rate: NonNegative = 2.6,
    archive: Literal["parents", "trials"] = "parents",
) -> Algorithm:
    """Differential evolution that learns F and CR from successes, while its population shrinks.

    `population` members make a trial in each generation. Their number falls linearly with the
    evaluations, from `first_size` to 4, or to `population` if that is more.

    Args:
        first_size: N_init. By default 18 a variable, but at most a tenth of the evaluations.
        memory_size: H, the number of means of F and CR that are remembered.
        best_fraction: p, the share of the members toward which the others move.
        archive_rate: The size of the archive of beaten parents, in populations.
        archive: What a success adds to it. The paper says "parents", but its table of results is
            closer to "trials".
    """
    return _success_history_de(
        arena, memory_size, best_fraction, archive_rate, archives_trials=archive == "trials"
    )


@_declare(_size_of_jso)
def jso(
    arena: Arena,
    *,
    first_size: Count | None = None,
    memory_size: Count = 5,
    best_fraction: Fraction = 0.25,
    archive_rate: NonNegative = 1.0,
) -> Algorithm:
    """L-SHADE with a slower memory, and with limits on F and CR that change over the run.

    `population` means what it does in `lshade`.

    Args:
        first_size: N_init. By default 25 ln(D) sqrt(D), but at most a tenth of the evaluations.
        memory_size: H, the number of means of F and CR. The last pair stays at 0.9.
        best_fraction: The first p, the share of the members toward which the others move. It falls
            to half of that.
        archive_rate: The size of the archive of beaten parents, in populations.
    """
    return _success_history_de(arena, memory_size, best_fraction, archive_rate, as_jso=True)
