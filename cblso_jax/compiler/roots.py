"""Square roots whose slope at 0 is 0. JAX's is infinite, which turns a whole gradient to NaN."""

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def sqrt(square: Array) -> Array:
    return jnp.sqrt(square)


@sqrt.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = sqrt(*primals)
    return root, tangents[0] * jnp.where(root > 0, 0.5 / jnp.where(root > 0, root, 1), 0)


def norm(vectors: Array, axis: int = -1) -> Array:
    """The Euclidean length."""
    return sqrt((vectors * vectors).sum(axis=axis))
