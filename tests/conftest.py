import os

import jax
import pytest
from hypothesis import settings

from cblso_jax.engine.compiled.lowering import make_room_for_programs

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick-compiler", action="store_true", help="as the quick tests have it")


def pytest_configure(config):
    """Most tests wait for the compiler, and hardly for their programs.

    Without optimizations, and with the older code generator that JAX 0.10 still has, they take half
    the time. Slow tests that run long searches or compare bits get the machine code that users get.
    """
    if config.option.markexpr != "not slow" and not config.option.quick_compiler:
        return
    jax.config.update("jax_disable_most_optimizations", True)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # for the processes that tests start
    if jax.__version_info__ < (0, 11):
        os.environ["XLA_FLAGS"] = (
            f"--xla_cpu_use_fusion_emitters=false {os.getenv('XLA_FLAGS', '')}"
        )


@pytest.fixture(autouse=True)
def room_for_programs():
    """The tests compile more than a process can hold. None should lose its programs halfway."""
    make_room_for_programs(0.5)


@pytest.fixture
def x64():
    # Not the context manager: the setting must also hold in threads that a test starts.
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)
