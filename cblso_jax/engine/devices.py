"""The devices that a job runs on, and the settings of JAX that it runs under."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from cblso_jax import machine


@contextmanager
def chosen_devices() -> Iterator[tuple[Any, ...]]:
    """Yields this process's part of the user's mesh, else their default device, else all devices.

    The engine shards the runs itself, so the mesh is unset inside the block.
    """
    mesh, default = jax.sharding.get_mesh(), jax.default_device.value
    if mesh.empty:
        named = jax.local_devices(backend=default)[0] if isinstance(default, str) else default
        yield tuple(jax.local_devices()) if named is None else (named,)
        return
    with jax.set_mesh(None):
        yield tuple(mesh.local_devices)


def free_memory(device: Any) -> int | None:
    """The bytes that are not in use; `None` for an accelerator that does not tell."""
    statistics = device.memory_stats() or {}
    if not statistics.get("bytes_limit"):
        return machine.host_memory() if device.platform == "cpu" else None
    return int(statistics["bytes_limit"] - statistics.get("bytes_in_use", 0))


def is_out_of_memory(error: BaseException) -> bool:
    """XLA says so when it compiles for a TPU, and when it runs on any device."""
    return isinstance(error, RuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)


@contextmanager
def without_debugging() -> Iterator[None]:
    """Turns off `disable_jit` and `debug_infs`.

    The engine's programs are always compiled, and they use infinity for "no score yet".
    """
    with jax.disable_jit(False), jax.debug_infs(False):
        yield
