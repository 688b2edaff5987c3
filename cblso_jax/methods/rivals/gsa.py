"""The gravitational search algorithm (Rashedi, Nezamabadi-pour and Saryazdi, 2009)."""

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.method import Method
from cblso_jax.core.score import Scored
from cblso_jax.methods.rivals.shared import Bodies, accelerate, badness, random_pulls
from cblso_jax.task.checks import NonNegative


@Method
def gsa(arena: Arena, *, gravity: NonNegative = 100.0, decay_rate: NonNegative = 20.0) -> Algorithm:
    """Gravitational search: the best agents, from all down to one, attract by their mass.

    Args:
        gravity: G0, in the variables' own units.
        decay_rate: alpha of G = G0 exp(-alpha t / T).
    """

    def propose(agents: Bodies, turn: Turn) -> tuple[Bodies, Array]:
        mass = 1 - badness(agents.now.score)
        mass = mass / mass.sum()
        count = jnp.round(1 + (arena.population - 1) * (1 - turn.progress))
        pull = random_pulls(agents.now, count, lambda puller, _: mass[puller], turn.draws)
        constant = gravity * jnp.exp(-decay_rate * turn.progress)
        return accelerate(agents, constant * pull, arena, turn.draws)

    def accept(agents: Bodies, trial: Scored, turn: Turn) -> Bodies:
        return agents._replace(now=trial)

    return Algorithm(
        lambda first, _: Bodies(first, jnp.zeros(arena.shape)), [Phase(propose, accept)]
    )
