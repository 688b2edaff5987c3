"""Records which flags were typed, so that none is silently overridden or ignored."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from cblso_jax.cli.streams import say


class Parser(argparse.ArgumentParser):
    """A parser that records in `typed` which flag set each option.

    It refuses an option that is given two different values.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # argparse would take -1e-3 and -5,-5 for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
        self.register("action", None, _StoreOnce)
        self.register("action", "store_const", _Switch)
        self.register("action", "store_true", lambda **own: _Switch(True, default=False, **own))
        self.set_defaults(typed={})


class _StoreOnce(argparse.Action):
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


class _Switch(_StoreOnce):
    def __init__(self, const: Any, **settings: Any) -> None:
        super().__init__(nargs=0, const=const, **settings)


def typed(options: argparse.Namespace, names: Iterable[str]) -> str:
    """The typed flags among these options, joined for a message. It is empty if there are none."""
    return ", ".join(options.typed[name] for name in names if name in options.typed)


def warn_ignored(options: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Warn of any typed flag among `names`. Use this where ignoring it does no harm."""
    if flags := typed(options, names):
        say(f"warning: ignoring {flags}: {reason}.")


def refuse(options: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Reject any typed flag among `names`. Use this where ignoring it would mislead."""
    if flags := typed(options, names):
        raise ValueError(f"Leave out {flags}: {reason}.")
