"""Opening whichever kind of result a file holds."""

from typing import Any

from cblso_jax.files import PathLike
from cblso_jax.results import archive
from cblso_jax.results.fronts import load_fronts
from cblso_jax.results.result import load_result


def load_results(path: PathLike, like: Any = None) -> Any:
    """The `Result` or the `Fronts` in a file."""
    try:
        try:
            return load_result(path, like)
        except archive.OtherKind as other:
            if other.kind != "cblso-jax fronts":
                raise
        return load_fronts(path, like)
    except (KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged: a part is missing ({error}).") from None
