"""Compiling a run's whole loop into one CPU kernel.

XLA's CPU runtime dispatches each fused operation by itself, which for a small swarm costs about as
much as the arithmetic. XLA merges a loop that touches few bytes, where it can. JAX 0.12 draws that
line high enough; in JAX 0.10 it is at 1 kB, and only a process-wide flag is offered to move it.
This module moves it for one compilation, through a private function of that one release series.
Delete it when 0.10 is no longer supported.
"""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

_MODULE = "jax._src.interpreters.pxla"
_OPTION, _BYTES = b"xla_cpu_small_while_loop_byte_threshold", 2**20
_lock = threading.Lock()


def compile_as_one_kernel(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Only speed is at stake, so any surprise in JAX's private parts gives the plain compilation.

    An error of the program's own is raised by that.
    """
    with suppress(Exception):
        if jax.__version__.startswith("0.10.") and _platforms(lowered) == {"cpu"}:
            with _lock, _raised_threshold():
                return lowered.compile()
    return lowered.compile()


def _platforms(lowered: Any) -> set[str]:
    return set(lowered._lowering._platforms)


@contextmanager
def _raised_threshold() -> Iterator[None]:
    pxla: Any = importlib.import_module(_MODULE)
    original, caller = pxla.create_compile_options, threading.get_ident()

    def create(*arguments: Any, **keywords: Any) -> Any:
        options = original(*arguments, **keywords)
        return _extended(options) if threading.get_ident() == caller else options

    pxla.create_compile_options = create
    try:
        yield
    finally:
        pxla.create_compile_options = original


def _extended(options: Any) -> Any:
    # Protocol buffers merge when joined. The path of fields is executable_build_options,
    # debug_options, xla_backend_extra_options, and in that map a key and its value.
    entry = _field(1, _OPTION) + _field(2, str(_BYTES).encode())
    addition = _field(3, _field(3, _field(500, entry)))
    return options.ParseFromString(options.SerializeAsString() + addition)


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)
