"""A convex quadratic program with elastic constraints, by a primal-dual interior-point method."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve

from cblso_jax.compiler import loops
from cblso_jax.compiler.fusion import product
from cblso_jax.compiler.mesh import with_automatic_axes
from cblso_jax.compiler.roots import norm

FAR = 1e2  # in widths: a step has no more room than this, even towards an open side
_STEPS = 30
_PRICE = 1e4  # the cost of a violation, with the gradient and each row scaled to length 1


@with_automatic_axes
def constrained_step(
    gradient: Array, curvature: Array, margins: Array, jacobian: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Returns the step d that minimizes g d + d B d / 2, and its multipliers.

    The step lies in [low, high] and satisfies margins + J d <= 0. Where the rows contradict each
    other, it minimizes their violation first.
    """
    dim, count, eps = len(gradient), len(margins), jnp.finfo(gradient.dtype).eps
    size, lengths = norm(gradient), norm(jacobian, axis=1)
    size = jnp.where(size > 0, size, 1)
    usable = jnp.isfinite(margins) & jnp.isfinite(lengths) & (lengths > 0)
    lengths = jnp.where(usable, lengths, 1)
    rows = jnp.where(usable[:, None], jacobian / lengths[:, None], 0)
    offsets = jnp.where(usable, margins / lengths, -1)
    # An equality is two rows that face each other across a thin band.
    facing = product(rows, rows.T) < eps**0.75 - 1
    band = jnp.where(facing, -offsets - offsets[:, None], jnp.inf).min(axis=1)
    # Aim a little inside, or rounding and curvature would leave every iterate just outside.
    offsets += jnp.minimum(0.01 * jnp.maximum(offsets, 0) + 4 * eps, jnp.maximum(band, 0) / 2)
    offsets = jnp.concatenate([jnp.clip(offsets, -1e2, 1e2), -high, low])
    price = jnp.concatenate([jnp.full(count, _PRICE), jnp.full(2 * dim, 1e2 * _PRICE)])
    gradient, curvature = gradient / size, curvature / size

    def across(step: Array) -> Array:
        return jnp.concatenate([product(rows, step), step, -step])

    def back(duals: Array) -> Array:
        return product(duals[:count], rows) + duals[count : count + dim] - duals[count + dim :]

    def improve(_: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
        step, dual, rest, room, excess = now  # rest is price - dual
        barrier = 0.05 * jnp.mean(dual * room + rest * excess) / 2
        stiffness = 1 / (excess / rest + room / dual)
        push = offsets + across(step) + barrier / dual - barrier / rest
        matrix = curvature + product(rows.T * stiffness[:count], rows)
        walls = stiffness[count : count + dim] + stiffness[count + dim :]
        matrix += jnp.diag(walls + 4 * eps * jnp.diag(matrix))
        residual = product(curvature, step) + gradient + back(dual + push * stiffness)
        move = -cho_solve(cho_factor(matrix), residual)
        shift = (across(move) + push) * stiffness
        moves = shift, -shift, (barrier - room * shift) / dual - room
        moves += ((barrier + excess * shift) / rest - excess,)  # type: ignore[assignment]
        share = 1 / jnp.maximum(1, (-jnp.stack(moves) / jnp.stack(now[1:])).max() / 0.995)
        moved = tuple(a + share * b for a, b in zip(now, (move, *moves), strict=True))
        sound = jnp.isfinite(jnp.concatenate(moved)).all()
        return tuple(jnp.where(sound, new, old) for new, old in zip(moved, now, strict=True))

    room, excess = jnp.maximum(-offsets, 0) + 1, jnp.maximum(offsets, 0) + 1 / price
    first: tuple[Array, ...] = jnp.zeros(dim), jnp.ones_like(price), price - 1, room, excess
    step, dual, *_ = loops.fori_loop(_STEPS, improve, first)
    net = jnp.maximum(dual[:count] - jnp.where(facing, dual[:count], 0).max(axis=1), 0)
    return jnp.clip(step, low, high), jnp.where(usable, net * size / lengths, 0)
