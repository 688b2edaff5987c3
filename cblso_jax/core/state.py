"""What a user sees of a run between two generations."""

from typing import Any, NamedTuple

from jax import Array


class State(NamedTuple):
    """One run between two generations: a pytree of arrays.

    Attributes:
        best_x: The best point evaluated so far, in the form of the bounds.
        best_f: Its value; infinite until a finite one has been seen.
        violation: Its summed constraint violation, or `None` without constraints.
        generation: The generations completed.
        evaluations: The evaluations made, those of `init` included.
        swarm: The method's own arrays. Their layout is not part of the public interface.
    """

    best_x: Any
    best_f: Array
    violation: Any
    generation: Array
    evaluations: Array
    swarm: Any

    @property
    def fun_error(self) -> Array | None:
        """After a noisy `solve`, the standard error of `best_f`. Otherwise `None`."""
        return self.swarm.error if isinstance(self.swarm, Uncertainty) else None


class Uncertainty(NamedTuple):
    """What takes the place of the swarm, once a noisy run's answer has been measured."""

    error: Array  # of `best_f`
    rank_by: Array  # a mean of other draws, so that choosing a run leaves its `best_f` unbiased


class Info(NamedTuple):
    """What `step` reports; under `lax.scan` these stack into a convergence history."""

    best_f: Array
    evaluations: Array
