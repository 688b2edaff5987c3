"""The progress bar, which appears only on long work."""

import sys
import warnings
from typing import Any


def progress_bar(progress: bool | None, description: str, total: float = 1.0) -> Any:
    """A tqdm bar on stderr. With `progress=None`, only in a terminal or a notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, the text bar is fine
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc=description,
        disable=not (watched if progress is None else progress),
        delay=2 if progress is None else 0,
        leave=False,
        bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed} so far, {remaining} left",
    )
