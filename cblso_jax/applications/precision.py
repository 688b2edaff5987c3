"""The applications are meant for float64, but a library may not switch it on."""

import warnings

import jax


def warn_of_float32(consequence: str) -> None:
    if not jax.config.read("jax_enable_x64"):
        fix = 'Call jax.config.update("jax_enable_x64", True) first.'
        warnings.warn(f"JAX computes in float32, so {consequence}. {fix}", stacklevel=3)
