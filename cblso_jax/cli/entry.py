"""Parsing the command line, and turning errors into messages and exit codes."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax

from cblso_jax.cli import compare, dispatch, listing, run, study
from cblso_jax.cli.user_code import raised_by_user
from cblso_jax.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="cblso", description="Lion swarm optimization in JAX.")
    parser.add_argument("--version", action="version", version=f"cblso-jax {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    modules = {
        "list": listing,
        "run": run,
        "compare": compare,
        "study": study,
        "dispatch": dispatch,
    }
    for name, module in modules.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        # argparse would take -1e-3 and -5,-5 for options.
        command._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print JSON, for scripts")
        command.set_defaults(execute=module.execute)
    options = parser.parse_args(arguments)
    _keep_compilations()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return options.execute(options)
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as in `cblso list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, TypeError, OSError, ImportError) as error:
        if raised_by_user(error):
            raise
        _say(f"error: {error}")
        return BAD_INPUT


def _say(message: str) -> None:
    print(f"cblso: {message}", file=sys.stderr)


def _keep_compilations() -> None:
    """Use the user's cache folder, unless JAX_COMPILATION_CACHE_DIR names another."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cblso-jax")
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
