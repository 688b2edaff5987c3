"""What a user sees of a run between two generations."""

from typing import Any, NamedTuple

from jax import Array

from cblso_jax.core.status import Status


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
    def status(self) -> Status:
        """After `solve`, why the run ended. A state in your own loop has none."""
        if not isinstance(self.swarm, Carried) or self.swarm.status is None:
            raise AttributeError(
                "Only the state that solve returns has a status. Ask the AskTell, the Strategy or "
                "the optimizer for its status."
            )
        return self.swarm.status

    @property
    def fun_error(self) -> Array | None:
        """After a noisy `solve`, the standard error of `best_f`. Otherwise `None`."""
        return self.swarm.error if isinstance(self.swarm, Carried | Uncertainty) else None


class Carried(NamedTuple):
    """The swarm and what an entry point keeps beside it, since a `State` unpacks to six fields.

    Only a state in the user's hands has it. Inside the library, `State.swarm` is the method's own,
    and `best_x` is flat, since a tree of many leaves would be slow to compile.
    """

    swarm: Any = None
    flat_best: Any = None  # `best_x` as it is searched, if `Variables` give it another form
    round: Any = None  # of a `Strategy`
    status: Status | None = None
    error: Any = None


class Uncertainty(NamedTuple):
    """What a measurement learns about a noisy run's answer, beside its mean."""

    error: Any  # of `best_f`
    rank_by: Any  # from other draws, so that choosing a run leaves its `best_f` unbiased


class Info(NamedTuple):
    """What `step` reports; under `lax.scan` these stack into a convergence history."""

    best_f: Array
    evaluations: Array
