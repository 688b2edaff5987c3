"""Adds the paper's two mutations to any method."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cblso_jax.compiler.branching import maybe
from cblso_jax.compiler.rows import where
from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.choosing import Rule
from cblso_jax.core.draws import Draws
from cblso_jax.core.members import on_inner, on_inner_swarm
from cblso_jax.core.method import Budget, Method
from cblso_jax.core.score import Score, Scored, Trial
from cblso_jax.methods.lion import boundary, chaos, stagnation
from cblso_jax.methods.registry import get_method
from cblso_jax.task import checks
from cblso_jax.task.task import Task


def with_chaotic_mutation(
    method: str | Method, *, tolerance: float = 1e-5, window: int = 3
) -> Method:
    """The method with CBLSO's chaotic mutation, which scales points, and so favours the origin.

    When the best value has changed by less than `tolerance` in `window` generations, the points of
    a generation's first phase are mutated and evaluated again. The method gets the better of each
    point and its mutant. It keeps its own parameters and defaults.
    """
    settings = checks.real_number("tolerance", tolerance, 0), checks.whole_number("window", window)
    return _wrapped(get_method(method), _chaotic, "chaos", settings, (1e-5, 3))


def with_boundary_mutation(method: str | Method, *, depth: float = 0.01) -> Method:
    """The method with CBLSO's boundary mutation in place of clipping.

    A coordinate that is proposed outside the box lands up to `depth` inside it, in the variable's
    own units. That changes nothing for a method that keeps to the box itself.
    """
    settings = (checks.real_number("depth", depth, 0),)
    return _wrapped(get_method(method), _bounded, "boundary", settings, (0.01,))


def unwrapped(method: Method) -> tuple[Method, list[Any]]:
    """The innermost method, and its mutations as plain data, innermost first."""
    if not isinstance(method, _Wrapped):
        return method, []
    inner, _, label, settings, _ = method.recipe
    innermost, mutations = unwrapped(inner)
    return innermost, [*mutations, [label, *settings]]


def rewrapped(method: Method, mutations: list[Any]) -> Method:
    """The inverse of `unwrapped`."""
    for label, *settings in mutations:
        if label == "chaos":
            method = with_chaotic_mutation(method, tolerance=settings[0], window=settings[1])
        else:
            method = with_boundary_mutation(method, depth=settings[0])
    return method


class _Wrapped(Method):
    def __init__(self, inner: Method, change: Callable[..., Algorithm], *recipe: Any) -> None:
        label, settings, defaults = recipe

        @functools.wraps(inner.build)
        def build(arena: Arena, **parameters: Any) -> Algorithm:
            return change(inner.build(arena, **parameters), arena, *settings)

        # The name is what tells one study's or checkpoint's method from another.
        build.__name__ = f"{inner.name}+{label}{list(settings) if settings != defaults else ''}"
        super().__init__(build, replace(inner.traits, padding="none", points_field=None))
        self.search = inner.search
        self.recipe: tuple[Any, ...] = inner, change, *recipe

    def for_task(self, task: Task, budget: Budget) -> Method:
        inner = self.recipe[0].for_task(task, budget)
        return self if inner is self.recipe[0] else _wrapped(inner, *self.recipe[1:])

    def choosing_by(self, rule: Rule) -> Method:
        return _wrapped(self.recipe[0].choosing_by(rule), *self.recipe[1:])

    def __reduce__(self) -> Any:
        return _wrapped, self.recipe


@functools.lru_cache(maxsize=64)  # the same wrapper again finds its compiled programs
def _wrapped(inner: Method, change: Callable[..., Algorithm], *recipe: Any) -> Method:
    return _Wrapped(inner, change, *recipe)


def _bounded(inner: Algorithm, arena: Arena, depth: float) -> Algorithm:
    def propose(phase: Phase, swarm: Any, turn: Turn) -> tuple[Any, Array]:
        swarm, points = phase.propose(swarm, turn)
        depths = boundary.draw_depths(turn.draws, arena._replace(population=len(points)))
        return swarm, boundary.bring_back(points, arena, depth, depths)

    phases = [phase._replace(propose=functools.partial(propose, phase)) for phase in inner.phases]
    return inner._replace(phases=phases)


class _Chaos(NamedTuple):
    inner: Any
    recent_best: Score
    held: Any  # the first phase's trial
    stagnant: Array  # whether that trial awaits its mutants


def _chaotic(inner: Algorithm, arena: Arena, tolerance: float, window: int) -> Algorithm:
    """Adds the chaotic mutation. Each inner `propose` is still followed by exactly one `accept`."""
    main, *others = inner.phases

    def start(first: Scored | Trial, draws: Draws) -> _Chaos:
        swarm, one = inner.start(first, draws), jnp.asarray(1.0)

        def points() -> Array:
            best = Scored(first.x, first.score).best()
            turn = Turn(jnp.int32(1), one, one, best, Draws(jax.random.key(0)))
            return main.propose(swarm, turn)[1]

        count = len(jax.eval_shape(points))
        held = jax.tree.map(lambda a: jnp.zeros((count, *a.shape[1:]), a.dtype), first)
        return _Chaos(swarm, stagnation.empty_window(first.score, window), held, jnp.asarray(False))

    def propose(swarm: _Chaos, turn: Turn) -> tuple[_Chaos, Array]:
        moved, points = main.propose(swarm.inner, turn)
        recent_best = stagnation.with_latest(swarm.recent_best, turn)
        return swarm._replace(inner=moved, recent_best=recent_best), points

    def accept(swarm: _Chaos, trial: Scored | Trial, turn: Turn) -> _Chaos:
        stagnant = stagnation.has_stagnated(swarm.recent_best, turn, tolerance)
        told = maybe(~stagnant, lambda own: main.accept(own, trial, turn), swarm.inner)
        return _Chaos(told, swarm.recent_best, trial, stagnant)

    def mutate(swarm: _Chaos, turn: Turn) -> tuple[_Chaos, Array]:
        strength = chaos.mutation_strength(turn.time, turn.horizon)
        return swarm, chaos.mutate(swarm.held.x, strength, turn.draws.uniform(arena.dim))

    def choose(swarm: _Chaos, mutants: Scored | Trial, turn: Turn) -> _Chaos:
        trial = where(mutants.score.beats(swarm.held.score), mutants, swarm.held)
        told = main.accept(swarm.inner, trial, turn)
        return swarm._replace(inner=told, stagnant=jnp.asarray(False))

    mutation = Phase(mutate, choose, lambda swarm, turn: swarm.stagnant)
    phases = [Phase(propose, accept), mutation, *map(_lifted, others)]
    wants = inner.wants_gradients
    return on_inner(inner, start, accept)._replace(
        phases=phases,
        wants_gradients=wants and (lambda swarm, index: wants(swarm.inner, max(index - 1, 0))),
    )


def _lifted(phase: Phase) -> Phase:
    def when(swarm: _Chaos, turn: Turn) -> Array:
        # The trial is still held if the budget had no room for its mutants.
        return ~swarm.stagnant & (True if phase.when is None else phase.when(swarm.inner, turn))

    return on_inner_swarm(phase)._replace(when=when)
