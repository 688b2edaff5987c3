"""Redirects stdout and stderr, so that printing can neither stop the work nor spoil JSON."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


def say(message: str) -> None:
    print(f"cblso: {message}", file=sys.stderr)


@contextmanager
def redirected(exclusive: bool, until_exit: bool) -> Iterator[TextIO]:
    """Redirect the streams, and yield the one for the command's answer.

    Args:
        exclusive: Send everything else that is written to stdout, also by compiled code and by
            child processes, to stderr.
        until_exit: Leave the streams redirected afterwards. A user's model may still print from
            `atexit`, from a thread or from C's buffers.
    """
    with ExitStack() as undo:
        # A stream that was closed before the start is None.
        answer: Any = _TolerantStream(sys.stdout or undo.enter_context(open(os.devnull, "w")))
        errors: Any = _TolerantStream(sys.stderr or undo.enter_context(open(os.devnull, "w")))
        if exclusive and _descriptor(sys.__stdout__) == 1:
            answer.flush()
            original = undo.enter_context(open(os.dup(1), "w", encoding="utf-8"))
            os.dup2(2 if sys.__stderr__ else errors.fileno(), 1)
            undo.callback(os.dup2, original.fileno(), 1)
            undo.callback(_TolerantStream(sys.__stdout__).flush)
            if _descriptor(answer) == 1:
                answer = _TolerantStream(original)
        undo.enter_context(redirect_stdout(errors if exclusive else answer))
        undo.enter_context(redirect_stderr(errors))
        try:
            yield answer
        finally:
            if until_exit:
                undo.pop_all()
            answer.flush()


def _descriptor(stream: Any) -> int | None:
    try:
        return stream.fileno()
    except (AttributeError, OSError, ValueError):
        return None


class _TolerantStream:
    """A stream that escapes what it cannot encode, and falls silent when its reader has gone."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._ignoring_broken_pipe():
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                encoding = self._stream.encoding
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._ignoring_broken_pipe():
            self._stream.flush()

    @contextmanager
    def _ignoring_broken_pipe(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:  # as in `cblso list | head`
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
