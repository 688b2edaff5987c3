"""What 0.3 made of `x0` and `sigma0`. A checkpoint that it began has those variables."""

import functools
from typing import Any

import jax

from cblso_jax.task.choice import Choice
from cblso_jax.task.held import Held
from cblso_jax.task.kinds import Integer, Real
from cblso_jax.task.start import Kind, OtherRule, Start, has_fixed_leaves, leaves_of


def with_start_of_0_3(options: dict[str, Any]) -> dict[str, Any]:
    """It searched a model's buffers, held integers that had bounds, and kept no dtype."""
    x0, sigma0, bounds = (options.get(name) for name in ("x0", "sigma0", "bounds"))
    if x0 is None:
        return options
    if any(isinstance(leaf, Real | Integer | Choice) for leaf in jax.tree.leaves(bounds)):
        return options if sigma0 is None else options | {"sigma0": _no_fixed_choice(bounds, sigma0)}
    return options | {"x0": OtherRule(functools.partial(_start, x0))}


def _start(x0: Any, is_local: bool) -> Start:
    leaves = [leaf._replace(is_buffer=False) for leaf in leaves_of(x0)]
    searched = [leaf.kind in (Kind.REAL, Kind.WHOLE) for leaf in leaves]
    held = Held(x0, searched) if has_fixed_leaves(leaves, is_local) else None
    return Start(x0, held, keeps_dtypes=False)


def _no_fixed_choice(bounds: Any, sigma0: Any) -> Any:
    def spread(given: Any, variable: Any) -> Any:
        return 1 if isinstance(variable, Choice) else given

    try:
        return jax.tree.map(spread, sigma0, bounds)
    except ValueError:  # an array's spreads are a list, or `make_task` names the mistake
        return sigma0
