"""CMA-ES with restarts of growing size (IPOP: Auger and Hansen, 2005)."""

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.frames import Frame
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.evolution import covariance, factors
from cblso_jax.task.checks import Fraction

SEPARABLE_ABOVE = 100  # variables: a full covariance takes some D**2 evaluations to learn
_SHORTEST_RUN = 100  # generations; a restart's population is capped so that this many fit


def first_mean(first: Scored, arena: Arena) -> Array:
    """Returns the first point if it is best, as a good `x0` is, else the better half's mean."""
    if arena.around is not None:
        return arena.around.centre
    some = first.first(32)  # few enough to rank without a sort
    better = some.score.ranking()[0] < len(some.x) // 2
    mean = jnp.where(better[:, None], some.x, 0).sum(axis=0) / (len(some.x) // 2)
    return jnp.where(first.score.argbest() == 0, first.x[0], mean)


@Method.declare(
    population=covariance.usual_population, generations=cec_generations, keeps_members=False
)
def cma_es(
    arena: Arena,
    *,
    step_size: Fraction = 0.25,
    separable: bool | None = None,
    restarts: bool = True,
) -> Algorithm:
    """Active CMA-ES in the box, which starts again with twice the population when it has settled.

    The search starts at `x0` if nothing in the first population is better. After a restart, each
    generation of the larger population is evaluated over several calls of `step`.

    Args:
        step_size: The first standard deviation, as a share of each variable's range. With
            `sigma0`, the range counts as four times that.
        separable: Whether to learn only the variances; by default above 100 variables.
        restarts: If false, the search starts again only at its best point, and does not grow.
    """
    diagonal = arena.dim > SEPARABLE_ABOVE if separable is None else separable
    # If values of different generations cannot be compared, nothing could judge a restart.
    stays = arena.endless or arena.common_noise

    def start(first: Scored, draws: Draws) -> covariance.Strategy:
        empty = covariance.blank(arena, first.score, diagonal)
        return covariance.begin(empty, arena, first_mean(first, arena), step_size, 1)

    def propose(strategy: covariance.Strategy, turn: Turn) -> tuple[covariance.Strategy, Array]:
        def again(old: covariance.Strategy) -> covariance.Strategy:
            if stays:
                frame = Frame.around(arena, centre(old)[0], factors.spreads(old.factor))
                return covariance.recentred(old, arena, frame.centre, frame.spread)
            if not restarts:
                return covariance.begin(old, arena, turn.best.x, step_size, 1)
            batches = jnp.minimum(2 * old.batches, (turn.horizon - turn.time) / _SHORTEST_RUN)
            return covariance.begin(old, arena, arena.sample(turn.draws, 1)[0], step_size, batches)

        return covariance.propose(maybe(strategy.ended, again, strategy), arena, turn.draws)

    def accept(strategy: covariance.Strategy, trial: Scored, turn: Turn) -> covariance.Strategy:
        best = jax.tree.map(lambda _: jnp.inf, turn.best.score) if stays else turn.best.score
        told = covariance.with_points(strategy, arena, trial.x)
        return covariance.accept(told, arena, trial.score, best)

    def centre(strategy: covariance.Strategy) -> Array:
        return covariance.folded(strategy.mean[None], arena)

    return Algorithm(
        start,
        [Phase(propose, accept)],
        estimates=centre,
        spread=lambda strategy: factors.spreads(strategy.factor),
        recentred=lambda strategy, *start: covariance.recentred(strategy, arena, *start),
    )
