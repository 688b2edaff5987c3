"""What `auto` runs on integers and choices when evaluations are few.

As in DYCORS (Regis and Shoemaker, 2013), each point is the one that a model likes best among many
changes of the best point. A third of them take a small step in all numbers. The others jump in a
variable or two, which is how a category changes. A search that stalls starts again, usually in
another category, since each may have its own best numbers. The end refines the best of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.categories import is_category, other_categories
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored
from cblso_jax.core.traits import cec_generations
from cblso_jax.methods.surrogate.gaussian_process import promise, squared_distances

_REMEMBERED, _LEADERS = 64, 12  # points: half the best, and half the latest
_CANDIDATES = 24  # for each point that is evaluated
_FIRST_RADIUS, _LARGEST_RADIUS = 0.15, 0.3  # of a step, in widths of the box
_SHORTEST_JUMP, _LONGEST_JUMP = 0.03, 0.5
_PATIENCE = 8  # generations. A new category is also kept for this long
_LAST_SHARE = 0.25  # of the budget


class Attempt(NamedTuple):
    seen: Scored  # newest first; an empty row has an infinite value
    radius: Array
    age: Array
    idle: Array
    pinned: Array  # the variable whose category it was started to try


class Guided(NamedTuple):
    attempt: Attempt
    best_attempt: Attempt
    closing: Array


@Method.declare(population=6, generations=cec_generations, keeps_members=False)
def guided(arena: Arena) -> Algorithm:
    """Changes of the best point, screened by a Gaussian process."""
    steps = arena.population // 3

    def start(first: Scored, draws: Draws) -> Guided:
        attempt = _new_attempt(first, jnp.zeros(arena.dim, bool))
        attempt = attempt._replace(seen=_remembered(attempt.seen, first, arena), age=jnp.int32(1))
        return Guided(attempt, attempt, jnp.asarray(False))

    def propose(search: Guided, turn: Turn) -> tuple[Guided, Array]:
        attempt, draws = search.attempt, turn.draws
        seen, best = attempt.seen, attempt.seen.best().x
        distances = squared_distances(best[None], seen.x, arena)[0]
        distances = jnp.where(jnp.isfinite(seen.score.value), distances, jnp.inf)
        nearest = take(seen, Score(distances).ranking()[1][: 8 + 2 * arena.dim])

        near = _stepped(attempt, steps * _CANDIDATES, arena, draws)
        far = _jumped(attempt, arena.population - steps, arena, draws)
        guesses = [
            promise(nearest, near, arena, reach=2, roughness=1e-4, optimism=0),
            promise(seen, far, arena, reach=0.7, roughness=1e-2, optimism=0.5),
        ]
        chosen = jnp.concatenate(guesses).reshape(-1, _CANDIDATES).argmin(axis=1)
        points = take(jnp.concatenate([near, far]), chosen + _CANDIDATES * jnp.arange(len(chosen)))
        return search, jnp.where(attempt.age == 0, _opening(attempt, arena, turn), points)

    def accept(search: Guided, trial: Scored, turn: Turn) -> Guided:
        attempt = _after(search.attempt, trial, steps, arena, turn.best.score)
        leads = ~turn.best.score.beats(attempt.seen.best().score)
        best_attempt = where(leads, attempt, search.best_attempt)
        closing = turn.progress > 1 - _LAST_SHARE

        eligible = is_category(arena)
        pinned = jnp.arange(arena.dim) == jnp.argmax(eligible * turn.draws.uniform(arena.dim))
        fresh = _new_attempt(trial, pinned & eligible & (turn.draws.uniform() < 0.8))
        attempt = where(~closing & (attempt.idle >= _PATIENCE), fresh, attempt)
        return Guided(
            where(closing & ~search.closing, best_attempt, attempt), best_attempt, closing
        )

    return Algorithm(start, [Phase(propose, accept)])


def _new_attempt(like: Scored, pinned: Array) -> Attempt:
    score = jax.tree.map(lambda _: jnp.full(_REMEMBERED, jnp.inf), like.score)
    empty, zero = Scored(jnp.zeros((_REMEMBERED, like.x.shape[1])), score), jnp.int32(0)
    return Attempt(empty, jnp.asarray(_FIRST_RADIUS, float), zero, zero, pinned)


def _opening(attempt: Attempt, arena: Arena, turn: Turn) -> Array:
    """Random points. To try one new category, they keep most of the best point's others."""
    points, best = arena.sample(turn.draws, arena.population), _on_grid(turn.best.x, arena)
    if not arena.categories:
        return points
    keeps = is_category(arena) & (turn.draws.uniform(arena.shape) < 0.7)
    points = jnp.where(keeps & attempt.pinned.any(), best, points)
    return jnp.where(attempt.pinned, other_categories(best[None], arena, turn.draws), points)


def _leaders(seen: Scored, count: int, draws: Draws) -> Array:
    """Random points among the best."""
    among = jnp.clip(jnp.isfinite(seen.score.value).sum(dtype=jnp.int32) // 2, 1, _LEADERS)
    return take(seen.x, take(seen.score.ranking()[1], draws.integers(among, count)))


def _stepped(attempt: Attempt, count: int, arena: Arena, draws: Draws) -> Array:
    """Normal steps. Some follow the difference of two leaders, which points along a valley."""
    best, radii = attempt.seen.best().x, attempt.radius * jnp.exp(0.7 * draws.normal((count, 1)))
    steps = radii * (arena.upper - arena.lower) * draws.normal((count, arena.dim))
    along = _leaders(attempt.seen, count, draws) - _leaders(attempt.seen, count, draws)
    along = along * draws.uniform((count, 1)) + 0.1 * steps
    steps = jnp.where(draws.uniform((count, 1)) < 0.3, along, steps)
    return _on_grid(jnp.where(is_category(arena), best, best + steps), arena)


def _jumped(attempt: Attempt, groups: int, arena: Arena, draws: Draws) -> Array:
    """Groups of candidates. All in a group change the same variable, and perhaps some others."""
    best, shape = attempt.seen.best().x, (groups * _CANDIDATES, arena.dim)
    own = jnp.repeat(draws.integers(arena.dim, groups), _CANDIDATES)[:, None]
    changes = (own == lax.iota(jnp.int32, arena.dim)) | (draws.uniform(shape) < 0.7 / arena.dim)
    lengths = _SHORTEST_JUMP * (_LONGEST_JUMP / _SHORTEST_JUMP) ** draws.uniform((shape[0], 1))
    jumps = lengths * (arena.upper - arena.lower) * draws.normal(shape)
    if arena.integer is not None:
        jumps += jnp.where(arena.integer, jnp.sign(jumps) / 2, 0)
    new = best + jumps
    if arena.categories:
        others = other_categories(jnp.broadcast_to(best, shape), arena, draws)
        new = jnp.where(is_category(arena), others, new)
    borrowed = _leaders(attempt.seen, shape[0], draws)
    new = jnp.where(draws.uniform((shape[0], 1)) < 0.2, borrowed, new)
    stays = attempt.pinned & (attempt.age < _PATIENCE)
    return _on_grid(jnp.where(changes & ~stays, new, best), arena)


def _on_grid(points: Array, arena: Arena) -> Array:
    lower, upper = arena.limits
    inside = jnp.clip(points, lower, upper)
    if arena.integer is None:
        return inside
    return jnp.where(arena.integer, jnp.clip(jnp.round(points), lower + 0.5, upper - 0.5), inside)


def _remembered(seen: Scored, trial: Scored, arena: Arena) -> Scored:
    both = Scored(_on_grid(trial.x, arena), trial.score).join(seen)
    ages = jnp.where(jnp.isfinite(both.score.value), jnp.arange(len(both.x)), len(both.x))
    ages = jnp.where(both.score.ranking()[0] < _REMEMBERED // 2, -1, ages)
    return take(both, jnp.sort(jnp.argsort(ages)[:_REMEMBERED]))


def _after(attempt: Attempt, trial: Scored, steps: int, arena: Arena, record: Score) -> Attempt:
    """The attempt after a generation, whose first `steps` points were the small steps."""
    seen = _remembered(attempt.seen, trial, arena)
    old, new, stepped = attempt.seen.best(), seen.best(), trial.first(steps).best()
    numbers: Any = max(1, arena.dim - np.count_nonzero(arena.categories))
    squared = squared_distances(_on_grid(stepped.x, arena)[None], old.x[None], arena)[0, 0]
    length = jnp.maximum(jnp.sqrt(squared / numbers), attempt.radius / 10)
    radius = jnp.where(
        stepped.score.beats(old.score),
        jnp.sqrt(1.2 * attempt.radius * length),
        0.7 * attempt.radius,
    )
    improved = new.score.beats(old.score)
    jumped = improved & new.score.beats(stepped.score)
    radius = jnp.where(jumped, jnp.sqrt(radius * jnp.maximum(radius, 0.05)), radius)
    radius = jnp.where(attempt.age == 0, _FIRST_RADIUS, jnp.clip(radius, 1e-12, _LARGEST_RADIUS))

    # A gain counts if it is not small beside the values seen, or beside the way to the record.
    values = seen.score.fitness()
    scale = jnp.maximum(jnp.median(values) - values.min(), 10 * (new.score.value - record.value))
    gained = ~(old.score.value - new.score.value < 0.01 * scale)
    if old.score.violation is not None:
        gained |= new.score.violation < old.score.violation
    idle = jnp.where(improved & gained, 0, attempt.idle + 1)
    return Attempt(seen, radius, attempt.age + 1, idle, attempt.pinned)
