"""Parsing the command line, and turning errors into messages and exit codes."""

import argparse
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from cblso_jax.cli import benchmark, compare, dispatch, flags, listing, pareto, run, streams, study
from cblso_jax.cli.streams import say
from cblso_jax.cli.user_code import raised_by_user
from cblso_jax.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130
_COMMANDS = {
    "list": listing,
    "run": run,
    "pareto": pareto,
    "compare": compare,
    "study": study,
    "dispatch": dispatch,
    "benchmark": benchmark,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code.

    Without `arguments` it reads `sys.argv`, and leaves the streams redirected until the process
    exits.
    """
    try:
        options = _parser().parse_args(arguments)
        _use_compilation_cache()
        with (
            streams.redirected(options.json, until_exit=arguments is None) as stdout,
            warnings.catch_warnings(),
        ):
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return options.execute(options, stdout)
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except (ValueError, TypeError, OSError, ImportError) as error:
        if raised_by_user(error):
            raise
        say(f"error: {error}")
        return BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = flags.Parser(prog="cblso", description="Lion swarm optimization in JAX.")
    parser.add_argument("--version", action="version", version=f"cblso-jax {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print JSON, for scripts")
        command.set_defaults(execute=module.execute)
    return parser


def _use_compilation_cache() -> None:
    """Cache compiled programs in the user's cache folder, or in JAX_COMPILATION_CACHE_DIR."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cblso-jax")
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
