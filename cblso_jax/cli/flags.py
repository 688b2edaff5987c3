"""Knowing which flags were typed, so that none is overridden or ignored in silence."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from cblso_jax.cli.streams import say


class Parser(argparse.ArgumentParser):
    """Notes in `typed` the flag that set each option, and refuses one that gets two values."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # argparse would take -1e-3 and -5,-5 for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
        self.register("action", None, _Once)
        self.register("action", "store_const", _Switch)
        self.register("action", "store_true", lambda **own: _Switch(True, default=False, **own))
        self.set_defaults(typed={})


class _Once(argparse.Action):
    def __call__(self, parser: Any, options: Any, values: Any, flag: str | None = None) -> None:
        value = self.const if self.nargs == 0 else values
        if earlier := options.typed.get(self.dest):
            if earlier != flag:
                raise ValueError(f"Give {earlier} or {flag}, not both.")
            if value != getattr(options, self.dest):
                fix = "Put all its values after one." if self.nargs == "+" else "Give it once."
                raise ValueError(f"{flag} is given twice, with different values. {fix}")
            say(f"warning: {flag} is given twice.")
        if flag:
            options.typed = options.typed | {self.dest: flag}
        setattr(options, self.dest, value)


class _Switch(_Once):
    def __init__(self, const: Any, **settings: Any) -> None:
        super().__init__(nargs=0, const=const, **settings)


def typed(options: argparse.Namespace, names: Iterable[str]) -> str:
    """The flags of those options that were typed, for a message; empty if none was."""
    return ", ".join(options.typed[name] for name in names if name in options.typed)


def warn_ignored(options: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """For flags without which the answer is still the one that was asked for."""
    if flags := typed(options, names):
        say(f"warning: ignoring {flags}: {reason}.")


def refuse(options: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """For flags that ask for another answer than the command would give."""
    if flags := typed(options, names):
        raise ValueError(f"Leave out {flags}: {reason}.")
