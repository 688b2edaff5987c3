"""Opens any file that a `save` method wrote."""

from typing import Any

from cblso_jax.files import PathLike
from cblso_jax.results import archive
from cblso_jax.results.loading import load_results


def load(path: PathLike, like: Any = None, method: Any = None) -> Any:
    """Read the `Result`, the `Fronts` or the `AskTell` that `save` wrote.

    Args:
        path: The file.
        like: A pytree such as the bounds, from which to restore custom classes and choices. Without
            `like`, a named tuple or other custom node comes back as a dict of its fields. A choice
            that is not plain data, such as a function, comes back as its name. To restore a model,
            give a model of the same structure. Its numbers are replaced by those in the file.
        method: For an `AskTell` with a method of your own, that method.
    """
    try:
        return load_results(path, like)
    except archive.OtherKind as other:
        if other.kind != "cblso-jax search":
            raise
    from cblso_jax.entry.ask_tell import load_search  # reading a result needs no optimizer

    return load_search(path, like, method)
