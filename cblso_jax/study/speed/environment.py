"""What a report says of the machine, the installed packages and JAX's settings."""

import os
import platform
import re
import subprocess
from importlib import metadata
from typing import Any

import jax
import jax.numpy as jnp

from cblso_jax import machine
from cblso_jax.version import __version__

_PACKAGES = re.compile(
    r"jax|jaxlib|jax-.*(plugin|pjrt|metal)|libtpu.*|evosax|flax|numpy"
    r"|nvidia-(cuda-runtime|cuda-nvcc|cublas|cusolver)(-cu\d+)?"
)
_SETTINGS = re.compile(
    r"(JAX|XLA)_.*|(CUDA|HIP|ROCR)_VISIBLE_DEVICES|NVIDIA_TF32_OVERRIDE|LIBTPU_INIT_ARGS"
    r"|TF_GPU_ALLOCATOR|(OMP|OPENBLAS|MKL)_NUM_THREADS"
)
_SECRET = re.compile("TOKEN|SECRET|PASSWORD|CREDENTIAL|_KEY$")

NO_DEVICE = {"platform": "none", "kind": "unknown", "count": 0}
NO_DEVICE |= dict.fromkeys(["backend", "driver", "memory_bytes"])


def device() -> dict[str, Any]:
    """JAX's default device. Raises if JAX cannot start its backend."""
    (default,) = jnp.zeros(()).devices()
    return {
        "platform": default.platform,
        "kind": default.device_kind,
        "count": jax.local_device_count(default.platform),
        "backend": " ".join(default.client.platform_version.split()),
        "driver": nvidia_driver() if default.platform == "gpu" else None,
        "memory_bytes": (default.memory_stats() or {}).get("bytes_limit"),
    }


def nvidia_driver() -> str | None:
    command = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return next(iter(answer.stdout.split()), None)


def host() -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "cores": machine.cores(),
        "memory_bytes": machine.host_memory(),
    }


def versions() -> dict[str, str]:
    found: dict[str, str] = {}
    for package in metadata.distributions():
        name = (package.metadata["Name"] or "").lower().replace("_", "-")
        if _PACKAGES.fullmatch(name):
            found.setdefault(name, package.version)  # the first on the path is the one imported
    own = {"cblso-jax": __version__, "Python": platform.python_version()}
    return own | dict(sorted(found.items()))


def settings() -> dict[str, str]:
    """The environment variables that bear on JAX. Reports are shared, so secrets are left out."""
    names = (name for name in sorted(os.environ) if _SETTINGS.fullmatch(name))
    return {name: os.environ[name] for name in names if not _SECRET.search(name)}


def precision() -> dict[str, str]:
    return {
        "dtype": jax.dtypes.canonicalize_dtype(float).name,
        "matmul": jax.config.values["jax_default_matmul_precision"] or "default",
    }
