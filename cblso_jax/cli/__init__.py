"""The `cblso` command. This is the only part of the package that imports `problems`."""

from cblso_jax.cli.entry import main

__all__ = ["main"]
