"""The built-in methods, by name."""

from cblso_jax.core.checks import unknown
from cblso_jax.core.method import Method
from cblso_jax.lion.published import blso, cblso, clso, lso

METHODS = {method.name: method for method in (cblso, lso, clso, blso)}


def get_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, or a function decorated with Method: {method!r}.")
    name = method.strip().lower().replace("-", "_")
    if name not in METHODS:
        raise ValueError(unknown("method", method, METHODS))
    return METHODS[name]
