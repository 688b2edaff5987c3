"""Bounded trust-region Newton steps on JAX's own derivatives, in units of the box's widths.

Damping the Hessian sets the region (Levenberg and Marquardt). The damping is scaled by the
diagonal, as in SciPy's least squares. With constraints, a step of sequential quadratic programming
is followed by repairs along the Jacobian. A point is taken only if its own evaluation is better.

Newton steps are slow along a narrow valley that bends. So they come in short cycles, and each cycle
begins by extrapolating the last one, as in Gelfand and Tsetlin's ravine method. When cycles stop
improving, the rest of the budget goes to restarts from random points.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cblso_jax.calculus.quadratic import FAR, constrained_step
from cblso_jax.compiler import loops
from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.compiler.rows import take, where
from cblso_jax.core.algorithm import Arena
from cblso_jax.core.draws import Draws
from cblso_jax.core.score import Score, Scored

_DAMPINGS = 1e-2, 0.1, 1.0, 10.0, 1e3  # multiples of the last good damping, tried at once
_REPAIRS = 3
_CYCLE = 4  # steps

Evaluate = Callable[[Array], tuple[Score, Any]]


class _Iterate(NamedTuple):
    here: Scored
    damping: Array
    multipliers: Array


class _Search(NamedTuple):
    best: Scored
    anchor: Scored  # the end of the last cycle that improved
    momentum: Array
    iterate: _Iterate
    failures: Array  # cycles since then
    steps: Array


def step_cost(dim: int, constrained: bool) -> int:
    """Returns the evaluations that one step is charged.

    A value with its gradient counts as one, and so does a Jacobian. A Hessian counts as `dim`.
    """
    return 1 + dim + (2 * (_REPAIRS + 2) if constrained else len(_DAMPINGS))


def refine(
    evaluate: Evaluate, arena: Arena, start: Scored, budget: Any, most: Any, key: Array
) -> tuple[Scored, Array]:
    """The best point found from `start`, and the evaluations charged.

    `evaluate` gives the score and the margins of a population.
    """
    constrained = start.score.violation is not None
    cost = step_cost(arena.variables, constrained)
    widths = arena.upper - arena.lower
    widths = widths if arena.integer is None else jnp.where(arena.integer, 0, widths)

    @jax.jit
    def rows(x: Array) -> tuple[Array, Score]:
        score, margins = take(evaluate(x[None]), jnp.int32(0))
        return jnp.append(score.value, margins if constrained else jnp.zeros(0)), score

    def room(x: Array) -> tuple[Array, Array]:
        safe = jnp.where(widths > 0, widths, jnp.inf)
        low, high = (jnp.clip((side - x) / safe, -FAR, FAR) for side in arena.limits)
        return low, high

    def moved(x: Array, step: Array) -> Array:
        return jnp.clip(x + _finite(step) * widths, *arena.limits)

    def slopes(x: Array) -> tuple[Array, tuple[Array, Score]]:
        jacobian, found = jax.jacfwd(lambda x: (rows(x)[0], rows(x)), has_aux=True)(x)
        return _finite(jacobian * widths), found

    def step(iterate: _Iterate) -> _Iterate:
        x, weights = iterate.here.x, jnp.concatenate([jnp.ones(1), iterate.multipliers])
        slope = jax.grad(lambda x: (rows(x)[0] * weights).sum())
        hessian, gradient = jax.jacfwd(lambda x: (slope(x),) * 2, has_aux=True)(x)
        hessian, gradient = _finite(hessian * widths * widths[:, None]), _finite(gradient * widths)
        if constrained:
            trial, multipliers = sequential(x, _Model.of(hessian, widths > 0), iterate.damping)
            factor = jnp.asarray(0.1)
        else:
            low, high = room(x)
            free = ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))) & (widths > 0)
            model, factors = _Model.of(hessian, free), jnp.array(_DAMPINGS)
            dampings = factors * iterate.damping
            points = jax.vmap(lambda damping: moved(x, model.step(gradient, damping)))(dampings)
            score, multipliers = evaluate(points)[0], iterate.multipliers
            trial, factor = with_automatic_axes(take)(
                (Scored(points, score), factors), score.argbest()
            )
        better = trial.score.beats(iterate.here.score)
        damping = jnp.clip(iterate.damping * jnp.where(better, factor, 1e4), 1e-20, 1e4)
        return _Iterate(where(better, trial, iterate.here), damping, multipliers)

    def sequential(x: Array, model: _Model, damping: Array) -> tuple[Scored, Array]:
        """Takes one SQP step, then several that only restore feasibility."""

        def one(carry: tuple[Array, Array], first: Array) -> tuple[Any, Any]:
            jacobian, (values, score) = slopes(carry[0])
            gradient = jacobian[0] * jnp.where(first, 1, 1e-9)
            curvature = jnp.where(first, model.matrix(damping), model.matrix(1.0))
            step, duals = constrained_step(
                gradient, curvature, values[1:], jacobian[1:], *room(carry[0])
            )
            following = moved(carry[0], step), jnp.where(first, duals, carry[1])
            return following, Scored(carry[0], score)

        passes = jnp.arange(_REPAIRS + 2) == 0
        (_, duals), visited = loops.scan(one, (x, jnp.zeros(count)), passes)
        return jax.tree.map(lambda leaf: leaf[1:], visited).best(), duals

    def unknown(x: Array) -> Scored:
        return Scored(x, jax.tree.map(lambda part: jnp.full_like(part, jnp.inf), start.score))

    def next_cycle(search: _Search) -> _Search:
        here, anchor = search.iterate.here, search.anchor
        stride = here.x - anchor.x
        gained = here.score.beats(anchor.score) & (jnp.abs(stride) > still * widths).any()
        failures = jnp.where(gained, 0, search.failures + 1)
        momentum = jnp.where(gained, 2 * stride, jnp.where(failures < 2, search.momentum / 4, 0))
        anywhere = arena.sample(Draws(jax.random.fold_in(key, search.steps), 0), 1)[0]
        restart, damping = failures > 2, search.iterate.damping
        anchor = where(
            restart, unknown(jnp.where(widths > 0, anywhere, here.x)), where(gained, here, anchor)
        )
        momentum = jnp.where(jnp.isfinite(search.anchor.score.value), momentum, 0)
        ahead = unknown(jnp.clip(anchor.x + momentum, *arena.limits))
        iterate = search.iterate._replace(here=ahead, damping=jnp.where(restart, 1e-2, damping))
        return _Search(
            search.best, anchor, momentum, iterate, jnp.where(restart, 1, failures), search.steps
        )

    def advance(search: _Search) -> _Search:
        iterate, steps = step(search.iterate), search.steps + 1
        search = search._replace(
            best=search.best.keep_better(iterate.here), iterate=iterate, steps=steps
        )
        return where(steps % _CYCLE == 0, next_cycle(search), search)

    count, still = len(jax.eval_shape(rows, start.x)[0]) - 1, 100 * jnp.finfo(start.x.dtype).eps
    iterate = _Iterate(start, jnp.asarray(1e-6, float), jnp.zeros(count))
    first = _Search(start, start, jnp.zeros(arena.dim), iterate, jnp.int32(1), jnp.int32(0))
    last = loops.while_loop(
        lambda search: search.steps < budget // cost, advance, first, most // cost
    )
    return last.best, last.steps * cost


class _Model(NamedTuple):
    """A Hessian, scaled to a unit diagonal, with its eigenvalues made positive."""

    scale: Array  # 0 for a variable that is held
    curvatures: Array
    axes: Array

    @classmethod
    def of(cls, hessian: Array, free: Array) -> "_Model":
        diagonal = jnp.abs(jnp.diag(hessian))
        usual = jnp.where(diagonal.max() > 0, diagonal.max(), 1)
        scale = jnp.where(free, lax.rsqrt(jnp.where(diagonal > 0, diagonal, usual)), 0)
        curvatures, axes = jnp.linalg.eigh(_finite(hessian * scale * scale[:, None]))
        return cls(scale, jnp.abs(curvatures), axes)

    def step(self, gradient: Array, damping: Array) -> Array:
        along = product(gradient * self.scale, self.axes) / (self.curvatures + damping)
        return -self.scale * product(self.axes, along)

    def matrix(self, damping: Any) -> Array:
        units = 1 / jnp.where(self.scale > 0, self.scale, 1)
        axes = units[:, None] * self.axes
        return product(axes * (self.curvatures + damping), axes.T)


def _finite(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0)
