"""The progress bar, which appears only on long work."""

import contextlib
import sys
import warnings
from typing import Any


class _Silent(contextlib.nullcontext[Any]):
    """Stands in for a hidden bar, which saves a short call the cost of making one."""

    disable = True

    def __enter__(self) -> "_Silent":
        return self

    def update(self, amount: float = 1) -> None:
        pass


def progress_bar(progress: bool | None, description: str, total: float = 1.0) -> Any:
    """A tqdm bar on stderr. With `progress=None`, only in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return _Silent()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, the text bar is fine
        from tqdm.auto import tqdm

    return tqdm(
        total=total,
        desc=description,
        delay=2 if progress is None else 0,
        leave=False,
        bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed} so far, {remaining} left",
    )
