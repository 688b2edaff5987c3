"""What an algorithm is: a way to start, and phases that propose points and take their scores.

An algorithm never calls the objective. That is why one definition serves `step`, `minimize` and
ask/tell, and why budgets, constraints and pytrees work for all of them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Scored
from cblso_jax.task.space import Around


class Arena(NamedTuple):
    """The flat box that an algorithm searches, and its population size.

    With `sigma0`, `lower` and `upper` only frame the start and give each variable its scale. The
    search may leave them, as far as `limits`.

    Attributes:
        variables: It equals `dim`, unless a built-in method's box is padded with zeros for speed.
        integer: A mask of the variables that are rounded before evaluation, or `None`.
        categories: For each variable, its number of choices if they have no order, and else 0. It
            is empty if there is no such variable.
        noisy: Whether a point's value is random.
        rounding: Each variable's relative precision, if the objective gets narrower floats.
        counts_evaluations: Whether `max_evaluations` limits the run. A smaller generation then
            saves budget.
        takes_moved_points: Whether a trial's points may differ from those that were proposed.
        endless: Whether the run has no budget. Its objective may then change.
        common_noise: Whether the points of a generation share their random numbers.
    """

    lower: Array
    upper: Array
    population: int
    variables: int
    integer: Any = None
    categories: tuple[int, ...] = ()
    around: Around | None = None
    noisy: bool = False
    rounding: Any = None
    counts_evaluations: bool = False
    takes_moved_points: bool = False
    endless: bool = False
    common_noise: bool = False

    @property
    def limits(self) -> tuple[Array, Array]:
        """The bounds that confine the search. An open side is very far away."""
        return (self.lower, self.upper) if self.around is None else self.around[2:]

    @property
    def precision(self) -> Any:
        """The relative precision of the variables, as the objective gets them."""
        return jnp.finfo(self.lower.dtype).eps if self.rounding is None else self.rounding

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a population."""
        return self.population, self.dim

    def without_padding(self) -> "Arena":
        """As a user's function sees it."""
        flat = {a: getattr(self, a) for a in ("lower", "upper", "integer", "around", "rounding")}
        return self._replace(**jax.tree.map(lambda row: row[: self.variables], flat))

    def sample(self, draws: Draws, count: int) -> Array:
        """`count` points, uniform in the box (Eq. 1). With `sigma0`, normal around `x0`."""
        if self.around is not None:
            return self.around.points(draws.normal((count, self.dim)))
        return self.lower + draws.uniform((count, self.dim)) * (self.upper - self.lower)


class Turn(NamedTuple):
    """What a phase knows beyond its own swarm.

    Attributes:
        generation: The generation under way, from 1.
        time: The paper's t, held at `horizon` once the budget is spent. Under `max_evaluations`
            it counts evaluations, in populations.
        horizon: The paper's T, in the same unit.
        best: The best point evaluated so far.
        draws: Random numbers for this call.
    """

    generation: Array
    time: Array
    horizon: Array
    best: Scored
    draws: Draws

    @property
    def progress(self) -> Array:
        """t / T, in (0, 1]."""
        return self.time / self.horizon


class Phase(NamedTuple):
    """One round of evaluations. A generation runs its phases in order.

    Attributes:
        propose: `(swarm, turn) -> (swarm, points)`. The points are then clipped to the box.
        accept: `(swarm, trial, turn) -> swarm`, with the clipped points and their scores.
        when: `(swarm, turn) -> bool`; the phase is skipped where it is false. The first phase
            always runs.
    """

    propose: Callable[[Any, Turn], tuple[Any, Array]]
    accept: Callable[[Any, Any, Turn], Any]
    when: Callable[[Any, Turn], Array] | None = None


class Algorithm(NamedTuple):
    """A method's logic. The swarm is any pytree of arrays whose shapes stay the same.

    Attributes:
        start: `(first, draws) -> swarm`, from the scored first population.
        phases: The phases of one generation.
        memory: `swarm -> Scored`, if the swarm keeps every point that improves on the best. An
            accelerator then reads the best point there, and need not compute a phase's again.
        members: `(swarm, best) -> Scored`, the population that a user may look at. By default it
            is the first `Scored` population in the swarm.
        roles: `swarm -> {name: mask}`, by which `animate` colours the points just proposed.
        estimates: `swarm -> points`, the points that the method believes best, likeliest first,
            such as a distribution's mean. By default it believes in the best point evaluated.
        has_converged: `swarm -> bool`, for a method that can tell that its run is over.
        wants_gradients: `(swarm, phase's index) -> bool`, for a method that reads gradients, but
            not in every round.
        spread: `swarm -> vector`, a distribution's standard deviations. By default they are those
            of the members.
        recentred: `(swarm, mean, spread) -> swarm`, a distribution that keeps its shape and
            forgets its values. Without it, a warm start draws a new first population.
    """

    start: Callable[[Any, Draws], Any]
    phases: Sequence[Phase]
    memory: Callable[[Any], Scored] | None = None
    members: Callable[[Any, Scored], Scored] | None = None
    roles: Callable[[Any], dict[str, Array]] | None = None
    estimates: Callable[[Any], Array] | None = None
    has_converged: Callable[[Any], Array] | None = None
    wants_gradients: Callable[[Any, int], Any] | None = None
    spread: Callable[[Any], Array] | None = None
    recentred: Callable[[Any, Array, Array], Any] | None = None
