"""The adaptive lion swarm: the paper's three ideas, on moves that do not depend on the origin.

A large pride shrinks over the run. Each generation the next `population` lions in rank order hunt,
so shapes stay fixed and no evaluation is masked away. When all have hunted, a round ends: ranks are
renewed, lessons drawn, and the worst lions leave.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.branching import maybe
from cblso_jax.core.checks import Count
from cblso_jax.core.draws import Draws
from cblso_jax.core.fusion import computed_once
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored, order_of_first, take, where
from cblso_jax.core.task import Task
from cblso_jax.lion import boundary, learning, leeway, pursuit

_IDLE_ROUNDS = 30  # without one success, after which the pride has stagnated
_SHRINKING = 1.5  # the pride's size follows this power of the budget that is left


class Pride(NamedTuple):
    """Sorting the positions after each round would move them all. Instead they have two sets of
    dens: each lion that has hunted goes to the den of its rank in the set that was empty."""

    dens: Scored
    vacant: Array  # the first row of the set that this round fills
    order: Array  # each rank's den in the other set; the ranks past `size` have left
    abandoned: Array  # positions that lions gave up for better ones
    size: Array
    cursor: Array  # the rank of the next hunter
    idle_rounds: Array
    lessons: learning.Lessons
    tried: Array  # F and CR of the hunt under way
    leeway: Array | None

    def lions(self, ranks: Array) -> Scored:
        """By their ranks at the start of the round."""
        waiting = len(self.order) - self.vacant + take(self.order, ranks)
        rows = jnp.where(ranks < self.cursor, self.vacant + ranks, waiting)
        return take(self.dens, computed_once(rows))

    def positions(self, ranks: Array) -> Array:
        return self.lions(ranks).x


class _Adaptive(Method):
    default_population = 16
    pads = _counts_padding = True

    def _default_generations(self, task: Task, population: int) -> int:
        return max(1, min(10_000 * task.space.dim, 600_000) // population)

    def _first_population(
        self, task: Task, population: int, evaluations: int | None, values: dict[str, Any]
    ) -> int:
        if values["pride"] is None:
            return first_pride(task.space.dim, population, evaluations)
        return population * max(1, round(values["pride"] / population))


def first_pride(dim: int, population: int, evaluations: float | None) -> int:
    """About 18 lions a variable at CEC's budget in 30 variables, as in L-SHADE."""
    usual = 10_000 * dim
    evaluations = usual if evaluations is None else evaluations
    affordable = math.sqrt(evaluations) * min(1, evaluations / usual) ** 0.25
    return population * max(1, round(min(30 * dim, affordable) / population))


@_Adaptive
def adaptive_cblso(
    arena: Arena,
    *,
    pride: Count | None = None,
    roles: bool = True,
    chaotic_mutation: bool = True,
    boundary_mutation: bool = True,
) -> Algorithm:
    """A lion swarm for real problems: unchanged by moving or rescaling them, and self-tuning.

    Returns an `Optimizer` with `init(key)` and a pure `step(state, key)`. `population` lions hunt
    in each generation, out of a pride that shrinks to that number as the budget is spent.

    Args:
        pride: The first size of the pride, rounded to a multiple of `population`. By default it
            follows from the number of variables and the budget.
        roles: Whether the king searches along the adults' covariance, and cubs may follow him.
        chaotic_mutation: Whether a pride that has stagnated is scattered by the cubic map.
        boundary_mutation: Whether a lion that leaves the box lands between its old position and
            the bound, and not on the bound.
    """
    hunters, places = arena.population, lax.iota(jnp.int32, arena.population)
    width = jnp.where(arena.upper > arena.lower, arena.upper - arena.lower, 1)

    def start(first: Scored, draws: Draws) -> Pride:
        # A cursor at the end makes the first generation begin by ranking the pride.
        size, tried = jnp.int32(len(first.x)), jnp.zeros((2, hunters))
        lessons, allowed = learning.first_lessons(), leeway.measure(first.score)
        order, zero = lax.iota(jnp.int32, len(first.x)), jnp.int32(0)
        counters = size, size, zero
        return Pride(first.join(first), zero, order, first.x, *counters, lessons, tried, allowed)

    def is_scattering(pride: Pride) -> Array:
        return (pride.idle_rounds >= _IDLE_ROUNDS) & chaotic_mutation

    def new_round(pride: Pride, progress: Array) -> Pride:
        first_size, restarted = len(pride.abandoned), is_scattering(pride)
        score = _block(pride.dens.score, pride.vacant, first_size)
        order = order_of_first(leeway.forgive(score, pride.leeway, progress), pride.size)
        groups = 1 + jnp.round((first_size // hunters - 1) * (1 - progress) ** _SHRINKING)
        return pride._replace(
            vacant=first_size - pride.vacant,
            order=order,
            size=jnp.minimum(pride.size, groups.astype(jnp.int32) * hunters),
            cursor=jnp.int32(0),
            idle_rounds=jnp.where(pride.lessons.any_success | restarted, 0, pride.idle_rounds + 1),
            lessons=where(restarted, learning.first_lessons(), learning.conclude(pride.lessons)),
        )

    def propose(pride: Pride, turn: Turn) -> tuple[Pride, Array]:
        due = pride.cursor >= pride.size
        pride = maybe(due, lambda pride: new_round(pride, turn.progress), pride, dear=True)
        draws, rank = turn.draws, pride.cursor + places
        own, adults = pride.positions(rank), pursuit.count_adults(pride.size, turn.progress)
        tried = computed_once(learning.draw(pride.lessons, draws, hunters))
        step, rate = tried[:, :, None]

        mates = pride.positions(pursuit.choose_mates(rank, adults, turn, follow_king=roles))
        detour = pursuit.differences(pride.positions, pride.abandoned, pride.size, rank, draws)
        points = pursuit.cross(own, own + step * (mates - own + detour), rate, arena, draws)

        def with_king(points: Array) -> Array:
            king = pursuit.kings_move(pride.positions, len(pride.order), adults, draws)
            return where(places == 0, king, points)

        if roles:
            points = maybe(due, with_king, points)
        if chaotic_mutation:
            points = maybe(is_scattering(pride), lambda _: pursuit.scatter(arena, draws), points)
        if boundary_mutation:
            points = boundary.toward_bound(points, own, arena, boundary.draw_depths(draws, arena))
        return pride._replace(tried=tried), points

    def accept(pride: Pride, trial: Scored, turn: Turn) -> Pride:
        parents, scattering = pride.lions(pride.cursor + places), is_scattering(pride)
        new, old = (leeway.forgive(s.score, pride.leeway, turn.progress) for s in (trial, parents))
        won = new.beats(old)
        stays = old.beats(new) & ~scattering  # a tie moves on, across plateaus
        distance = jnp.linalg.norm((trial.x - parents.x) / width, axis=1)
        weights = jnp.where(won & (pride.cursor + places > 0), distance, 0)  # the king has no F
        # At a random place, so that old positions are forgotten at the same rate in every rank.
        shelf = turn.draws.integers(pride.size // hunters) * hunters
        turned = (places + turn.draws.integers(hunters)) % hunters
        abandoned = where(*take((won, parents.x), turned), _block(pride.abandoned, shelf, hunters))
        kept = where(stays, parents, trial)
        return pride._replace(
            dens=_with_block(pride.dens, kept, pride.vacant + pride.cursor),
            abandoned=_with_block(pride.abandoned, abandoned, shelf),
            cursor=pride.cursor + hunters,
            lessons=learning.note(pride.lessons, pride.tried, weights),
        )

    return Algorithm(start, [Phase(propose, accept)])


def _block(rows: Any, start: Array, count: int) -> Any:
    return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, count), rows)


def _with_block(rows: Any, block: Any, start: Array) -> Any:
    return jax.tree.map(lambda a, b: lax.dynamic_update_slice_in_dim(a, b, start, 0), rows, block)
