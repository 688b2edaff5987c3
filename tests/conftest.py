import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# These run long searches, or compare with saved numbers. They get the machine code that users get.
OPTIMIZED = (
    *("benchmarks", "cli", "compiler", "hydropower", "legacy", "problems", "study"),
    *("methods/evolution", "methods/lion", "methods/multiobjective", "methods/rivals"),
    *("methods/test_auto", "methods/test_thresholds", "test_documents"),
)


@pytest.fixture(autouse=True)
def quick_to_compile(request):
    """Most tests wait for the compiler, and hardly for their programs."""
    is_optimized = request.node.nodeid.removeprefix("tests/").startswith(OPTIMIZED)
    jax.config.update("jax_disable_most_optimizations", not is_optimized)


@pytest.fixture
def x64():
    # Not the context manager: the setting must also hold in threads that a test starts.
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)
