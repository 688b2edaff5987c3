"""The facts that `tracing.py` finds, and a task keeps."""

from typing import NamedTuple


class Traced(NamedTuple):
    """What tracing showed about the user's functions. The defaults are for those not traced.

    Attributes:
        worth_skipping: Whether an accelerator should wait rather than evaluate needless points.
        runs_eagerly: Whether a call without `jit` is quick.
        has_control_flow: Whether they have a branch or a loop.
        coarsest_rounding: The precision of their least precise floats.
        survives_vmap: Whether they may be batched. See `compiler/guards.py`.
        equations: The size of their trace, which the time to compile them follows.
        least_steps: The operations that they run, if no `while` takes more than one pass.
        nanoseconds: An estimate of one evaluation's time; `None` until there is one.
        is_repeatable: Whether a second trace was the same. See `frozen.py`.
    """

    worth_skipping: bool = True
    runs_eagerly: bool = True
    has_control_flow: bool = False
    coarsest_rounding: float = 0.0
    survives_vmap: bool = True
    equations: int = 0
    least_steps: float = 0
    nanoseconds: float | None = None
    is_repeatable: bool = True

    @property
    def is_large(self) -> bool:
        """Whether XLA takes a second or more to compile them."""
        return self.equations >= 1000
