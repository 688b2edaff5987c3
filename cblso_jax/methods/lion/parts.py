"""Puts a user's functions in place of a role's move, or of the boundary rule."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.padding import with_width
from cblso_jax.core.algorithm import Arena, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Scored
from cblso_jax.methods.lion.hunt import Moves
from cblso_jax.task.checks import FunctionOr

Part = Annotated[Any, FunctionOr()]


class Hunt(NamedTuple):
    """What a move of your own knows, beside its `Turn`. Each array has a row for every lion.

    Attributes:
        arena: The box and the population's size.
        memory: Each lion's best position so far, p, with its score.
        mates: The point q that the paper pairs it with. The king's is the best position.
        step: What the paper multiplies its normal number by, as a column.
        published: Where the paper's move would take it.
    """

    arena: Arena
    memory: Scored
    mates: Array
    step: Array
    published: Array


def with_own_moves(
    own: dict[str, Any],
    roles: dict[str, Array],
    moves: Moves,
    memory: Scored,
    arena: Arena,
    turn: Turn,
) -> Array:
    """The hunt's points. `own` and `roles` give each role its function, if any, and its lions."""
    points, width = moves.points, arena.variables
    if all(move is None for move in own.values()):
        return points
    memory, best = (a._replace(x=a.x[..., :width]) for a in (memory, turn.best))
    mates, step, published = moves.mates[:, :width], moves.spread[:, None], points[:, :width]
    hunt = Hunt(arena.without_padding(), memory, mates, step, published)
    for (name, move), has_role in zip(own.items(), roles.values(), strict=True):
        if move is not None:
            moved = _checked(f"{name}(hunt, turn)", move(hunt, turn._replace(best=best)), arena)
            points = jnp.where(has_role[:, None], moved, points)
    return points


def by_own_rule(rule: Any, points: Array, parents: Array, arena: Arena, draws: Draws) -> Array:
    """With `sigma0` the arena's box only frames the start, so the rule gets the true bounds."""
    width, (lower, upper) = arena.variables, arena.limits
    box = arena._replace(lower=lower, upper=upper).without_padding()
    inside = rule(points[:, :width], parents[:, :width], box, draws)
    return _checked("boundary_rule(points, parents, arena, draws)", inside, arena)


def _checked(call: str, points: Any, arena: Arena) -> Array:
    shape = arena.population, arena.variables
    if getattr(points, "shape", None) != shape:
        found = getattr(points, "shape", type(points).__name__)
        raise ValueError(f"{call} must return a point for every lion, shape {shape}, not {found}.")
    return with_width(jnp.asarray(points, arena.lower.dtype), arena.dim)
