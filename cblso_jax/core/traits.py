"""What a method declares about itself, beside its algorithm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Traits:
    """The keywords of `Method.declare`, whose docstring has the public ones.

    Attributes:
        first_population: `(variables, population, evaluations, parameters) -> int`, for a method
            that starts with more points than a generation has. `evaluations` is the run's planned
            length, or `None` if that is traced.
        unused_parameters: Those that it takes only because its relatives do.
        reads: The fields of a `Trial` that it needs beside the score. With "objectives" it is a
            method for several, and its swarm has `members`. "gradients" and "curvatures" come from
            finite differences if the task has no derivatives.
        descends_only: Whether it only follows gradients, which suits neither constraints nor noise.
        is_local: Whether a run ends at the minimum beside its start.
        keeps_members: Whether the swarm holds a scored population. If not, `members` shows the
            last sample.
        points_field: In a method with one phase, a field of the swarm that `accept` only
            overwrites with the points. `Strategy` keeps them there, which spares a copy.
        derivatives_switch: The parameter that allows derivatives, and Newton steps at the end.
        padding: Whether the algorithm may get extra variables, fixed at 0, for speed. If they are
            "drawn", they take part in its random numbers and its checkpoints.
    """

    population: int | Callable[[int], int] = 50
    smallest_population: int = 4
    generations: int | Callable[[int, int], int] = 1000
    static_parameters: tuple[str, ...] = ()
    first_population: Callable[[int, int, int | None, dict[str, Any]], int] | None = None
    unused_parameters: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()
    descends_only: bool = False
    is_local: bool = False
    keeps_members: bool = True
    points_field: str | None = None
    derivatives_switch: str | None = None
    padding: Literal["none", "skipped", "drawn"] = "none"

    @property
    def several_objectives(self) -> bool:
        return "objectives" in self.reads

    def default_population(self, variables: int) -> int:
        return self.population(variables) if callable(self.population) else self.population

    def default_generations(self, variables: int, population: int) -> int:
        rule = self.generations
        return rule(variables, population) if callable(rule) else rule


def cec_generations(variables: int, population: int) -> int:
    """The budget of the CEC competitions, 10,000 evaluations a variable, up to 600,000."""
    return max(1, min(10_000 * variables, 600_000) // population)
