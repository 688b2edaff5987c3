"""Opening whichever kind of result a file holds."""

from typing import Any

from cblso_jax.files import PathLike
from cblso_jax.results import archive
from cblso_jax.results.fronts import load_fronts
from cblso_jax.results.result import load_result


def load(path: PathLike, like: Any = None) -> Any:
    """Read the `Result` or the `Fronts` that `save` wrote.

    Args:
        path: The file.
        like: A pytree such as the bounds. Without it, a node of a custom class, such as a named
            tuple, comes back as a dict of its fields, and a choice that is no plain data, such as
            a function, as its name.
    """
    try:
        try:
            return load_result(path, like)
        except archive.OtherKind as other:
            if other.kind != "cblso-jax fronts":
                raise
        return load_fronts(path, like)
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged: a part is missing ({error}).") from None
