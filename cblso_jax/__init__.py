"""Lion swarm optimization in JAX. Start with `minimize`."""

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.constraints import Equality
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import Info, Optimizer, State
from cblso_jax.core.score import Score, Scored
from cblso_jax.lion.published import blso, cblso, clso, lso
from cblso_jax.running.ask_tell import AskTell
from cblso_jax.running.minimize import Interrupted, minimize
from cblso_jax.running.result import Result, load
from cblso_jax.running.solve import solve
from cblso_jax.version import __version__
