"""The adaptive lion swarm: the paper's three ideas, on moves that do not depend on the origin.

A large pride shrinks over the run. Each generation the next `population` lions in rank order hunt,
so shapes stay fixed and no evaluation is masked away. When all have hunted, a round ends: ranks are
renewed, F and CR adapt, and the worst lions leave.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.compiler import fusion
from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.roots import norm
from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored, order_of_first
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.lion import adaptation, boundary, differential, epsilon
from cblso_jax.task.checks import Count

_IDLE_ROUNDS = 30  # without one success, after which the pride has stagnated
_SHRINKING = 1.5  # the pride's size follows this power of the budget that is left


class Pride(NamedTuple):
    """The swarm's state.

    The positions lie in two buffers, since sorting them after each round would move them all. A
    lion that has hunted is written to the buffer that this round fills, in the row of its rank.
    """

    buffers: Scored  # one after the other
    filling: Array  # the first row of the buffer that this round fills
    order: Array  # each rank's row in the other buffer; the ranks past `size` have left
    archive: Array  # positions that lions gave up for better ones
    size: Array
    cursor: Array  # the rank of the next hunter
    idle_rounds: Array
    successes: adaptation.SuccessHistory
    tried: Array  # F and CR of the hunt under way
    tolerance: Array | None  # on the constraints, at the start

    def lions(self, ranks: Array) -> Scored:
        """Returns the lions that had these ranks at the start of the round."""
        waiting = len(self.order) - self.filling + take(self.order, ranks)
        rows = jnp.where(ranks < self.cursor, self.filling + ranks, waiting)
        return fusion.gather(self.buffers, rows)

    def positions(self, ranks: Array) -> Array:
        return self.lions(ranks).x


def _first_population(
    variables: int, population: int, evaluations: int | None, parameters: dict[str, Any]
) -> int:
    if parameters["pride"] is None:
        return first_pride(variables, population, evaluations)
    return population * max(1, round(parameters["pride"] / population))


def first_pride(dim: int, population: int, evaluations: float | None) -> int:
    """Returns the first size of the pride.

    At CEC's budget in 30 variables it is about 18 lions per variable, as in L-SHADE.
    """
    usual = 10_000 * dim
    evaluations = usual if evaluations is None else evaluations
    affordable = math.sqrt(evaluations) * min(1, evaluations / usual) ** 0.25
    return population * max(1, round(min(30 * dim, affordable) / population))


@Method.declare(
    population=16, generations=cec_generations, first_population=_first_population, padding="drawn"
)
def adaptive_cblso(
    arena: Arena,
    *,
    pride: Count | None = None,
    roles: bool = True,
    chaotic_mutation: bool = True,
    boundary_mutation: bool = True,
) -> Algorithm:
    """A self-tuning lion swarm. Shifting or rescaling the problem does not change its search.

    Returns an `Optimizer` with `init(key)` and a pure `step(state, key)`. The pride is all the
    lions that the method holds. In each generation, `population` of them move. The pride shrinks to
    `population` as the budget is spent.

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
        successes, allowed = adaptation.first_history(), epsilon.first_tolerance(first.score)
        order, zero = lax.iota(jnp.int32, len(first.x)), jnp.int32(0)
        counters = size, size, zero
        return Pride(first.join(first), zero, order, first.x, *counters, successes, tried, allowed)

    def is_scattering(pride: Pride) -> Array:
        return (pride.idle_rounds >= _IDLE_ROUNDS) & chaotic_mutation

    def new_round(pride: Pride, progress: Array) -> Pride:
        first_size, restarted = len(pride.archive), is_scattering(pride)
        score = block(pride.buffers.score, pride.filling, first_size)
        order = order_of_first(epsilon.relaxed(score, pride.tolerance, progress), pride.size)
        groups = 1 + jnp.round((first_size // hunters - 1) * (1 - progress) ** _SHRINKING)
        return pride._replace(
            filling=first_size - pride.filling,
            order=order,
            size=jnp.minimum(pride.size, groups.astype(jnp.int32) * hunters),
            cursor=jnp.int32(0),
            idle_rounds=jnp.where(
                pride.successes.any_success | restarted, 0, pride.idle_rounds + 1
            ),
            successes=where(
                restarted, adaptation.first_history(), adaptation.conclude(pride.successes)
            ),
        )

    def propose(pride: Pride, turn: Turn) -> tuple[Pride, Array]:
        due = pride.cursor >= pride.size
        pride = maybe(due, lambda pride: new_round(pride, turn.progress), pride, expensive=True)
        draws, rank = turn.draws, pride.cursor + places
        own, adults = pride.positions(rank), differential.count_adults(pride.size, turn.progress)
        tried = fusion.as_columns(adaptation.draw(pride.successes, draws, hunters))
        step, rate = tried

        mates = pride.positions(differential.choose_mates(rank, adults, turn, follow_king=roles))
        difference = differential.differences(
            pride.positions, pride.archive, pride.size, rank, draws
        )
        points = differential.cross(
            own, own + step * (mates - own + difference), rate, arena, draws
        )

        def with_king(points: Array) -> Array:
            king = differential.kings_move(pride.positions, len(pride.order), adults, draws)
            return where(places == 0, king, points)

        if roles:
            points = maybe(due, with_king, points)
        if chaotic_mutation:
            points = maybe(
                is_scattering(pride), lambda _: differential.scatter(arena, draws), points
            )
        if boundary_mutation:
            points = boundary.toward_bound(points, own, arena, boundary.draw_depths(draws, arena))
        return pride._replace(tried=tried[..., 0]), points

    def accept(pride: Pride, trial: Scored, turn: Turn) -> Pride:
        parents, scattering = pride.lions(pride.cursor + places), is_scattering(pride)
        new, old = (
            epsilon.relaxed(s.score, pride.tolerance, turn.progress) for s in (trial, parents)
        )
        won = new.beats(old)
        stays = old.beats(new) & ~scattering  # a tie moves, to cross plateaus
        distance = norm((trial.x - parents.x) / width, axis=1)
        weights = jnp.where(won & (pride.cursor + places > 0), distance, 0)  # the king has no F
        # The slot is random, so that old positions are forgotten at the same rate in every rank.
        archive_slot = turn.draws.integers(pride.size // hunters) * hunters
        turned = (places + turn.draws.integers(hunters)) % hunters
        archive = where(
            *take((won, parents.x), turned), block(pride.archive, archive_slot, hunters)
        )
        kept = where(stays, parents, trial)
        return pride._replace(
            buffers=with_block(pride.buffers, kept, pride.filling + pride.cursor),
            archive=with_block(pride.archive, archive, archive_slot),
            cursor=pride.cursor + hunters,
            successes=adaptation.note(pride.successes, pride.tried, weights),
        )

    def leaders(pride: Pride, best: Scored) -> Scored:
        lions = pride.lions(lax.iota(jnp.int32, len(pride.order)))
        return take(lions, order_of_first(lions.score, pride.size)[:hunters])

    return Algorithm(start, [Phase(propose, accept)], members=leaders)
