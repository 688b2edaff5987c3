"""The `cblso` command.

Its modules import JAX and the library inside their functions, so that `--help` answers at once.
"""

from cblso_jax.cli.entry import main

__all__ = ["main"]
