"""Short errors for plain Python in a user's method, where JAX needs its own operations."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from jax import errors

_LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "cblso_jax", "contextlib"
_BRANCH = (
    "branches on a traced value",
    "Write jnp.where(condition, a, b) for `if`; &, | and ~ for `and`, `or` and `not`; and "
    "jnp.maximum for max.",
)
_NUMBER = (
    "takes a traced value for a Python number",
    "Write jnp.exp(x) for math.exp(x), and x.astype(int) for int(x). A shape must be known "
    "beforehand, as arena.population and arena.dim are.",
)
_NUMPY = (
    "gives a traced value to NumPy",
    "Write jnp.sin(x) for np.sin(x), and jnp.asarray(table)[i] to index a NumPy array.",
)
_COUNT = (
    "counts or indexes with a traced value",
    "Write jax.lax.fori_loop for a loop over range(n), and jnp.asarray(items)[i] to index a list.",
)
_MASK = "picks entries by a traced mask", "Write jnp.where(mask, a, b), which keeps the shape."
_BY_TYPE = (  # a subclass comes before its parent
    (errors.TracerBoolConversionError, _BRANCH),
    (errors.ConcretizationTypeError, _NUMBER),
    (errors.TracerArrayConversionError, _NUMPY),
    (errors.TracerIntegerConversionError, _COUNT),
    (errors.NonConcreteBooleanIndexError, _MASK),
)
# For an array of several entries, JAX raises plain errors before it looks at the tracing.
_BY_TEXT = ("truth value of an array", _BRANCH), ("Only scalar arrays can be converted", _NUMBER)


class TracingMistake(TypeError):
    """A user's method needs a value that is not known while JAX traces it."""


@contextmanager
def explained(method: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, IndexError) as error:
        kinds = [kind for cause, kind in _BY_TYPE if isinstance(error, cause)]
        kinds += [kind for text, kind in _BY_TEXT if text in str(error)]
        if not kinds or (place := _users_line(error)) is None:
            raise
        (mistake, remedy), line = kinds[0], f":\n    {place.line}\n" if place.line else ". "
        raise TracingMistake(
            f"The method {method} {mistake}, in {place.name} at line {place.lineno}{line}{remedy}"
        ) from None


def _users_line(error: Exception) -> traceback.FrameSummary | None:
    frames = [
        (frame, number)
        for frame, number in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES
    ]
    return traceback.StackSummary.extract(frames[-1:])[0] if frames else None
