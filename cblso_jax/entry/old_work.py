"""Work that a release before 0.3 began is finished by that release's rules."""

import warnings
from dataclasses import replace
from typing import Any

from cblso_jax.core.method import Method
from cblso_jax.core.optimizer import Optimizer
from cblso_jax.task.kinds import Choice
from cblso_jax.task.trees import map_in_order


def as_before_0_3(method: Method, options: dict[str, Any]) -> tuple[Method, dict[str, Any]]:
    """`auto` always ran its portfolio, and every `Choice` had the order of its list."""
    if options.get("bounds") is not None:
        options = options | {"bounds": in_listed_order(options["bounds"])}
    return method.through(None) if method.traits.choose else method, options


def in_listed_order(bounds: Any) -> Any:
    return map_in_order(lambda a: replace(a, ordered=True) if isinstance(a, Choice) else a, bounds)


def without_measurement(optimizer: Optimizer) -> Optimizer:
    """Its checkpoints kept no candidates to measure."""
    if optimizer.task.noisy and optimizer.task.maximized is None:
        warnings.warn(
            "This checkpoint is from a release that reported the least value seen, and so does its "
            "result. Under noise that is luck. To measure it, pass the result as start_from.",
            stacklevel=4,
        )
    return replace(optimizer, task=replace(optimizer.task, reports_least_seen=True))
