"""Where the small computations around a plain Python function take place."""

from typing import Any

import jax


def host_device() -> Any:
    """This process's CPU, unless the user chose a device or hid the CPU.

    The first array on a GPU makes JAX reserve most of its memory, which a simulator may need.
    """
    try:
        return jax.default_device.value or jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None
