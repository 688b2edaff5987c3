"""Compiling a run's whole loop into one CPU kernel.

XLA's CPU runtime dispatches each fused operation by itself, which for a small swarm costs about as
much as the arithmetic. XLA merges a loop that touches few bytes, where it can. JAX 0.12 draws that
line high enough; in JAX 0.10 it is at 1 kB, and only a process-wide flag is offered to move it.
This module moves it for one compilation, through a private function of that one release series.
Delete it when 0.10 is no longer supported.
"""

import importlib
import threading
from typing import Any

import jax

_OPTION, _BYTES = b"xla_cpu_small_while_loop_byte_threshold", 2**20
_lock = threading.Lock()


def compile_as_one_kernel(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    if not jax.__version__.startswith("0.10.") or jax.default_backend() != "cpu":
        return lowered.compile()
    pxla: Any = importlib.import_module("jax._src.interpreters.pxla")

    caller = threading.get_ident()
    with _lock:
        original = pxla.create_compile_options

        def extended(*arguments: Any) -> Any:
            options = original(*arguments)
            if threading.get_ident() != caller:
                return options
            # Protocol buffers merge when joined. The path of fields is executable_build_options,
            # debug_options, xla_backend_extra_options, and in that map a key and its value.
            entry = _field(1, _OPTION) + _field(2, str(_BYTES).encode())
            addition = _field(3, _field(3, _field(500, entry)))
            return options.ParseFromString(options.SerializeAsString() + addition)

        pxla.create_compile_options = extended
        try:
            return lowered.compile()
        finally:
            pxla.create_compile_options = original


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)
