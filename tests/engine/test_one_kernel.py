"""A change in JAX's private parts may cost speed, but never a result."""

import importlib
import sys
from types import SimpleNamespace

import jax
import pytest

from cblso_jax.engine import one_kernel

pytestmark = pytest.mark.skipif(
    not jax.__version__.startswith("0.10."), reason="other versions are not patched"
)


def lowered():
    return jax.jit(lambda x: 2 * x).lower(1.0)


@pytest.fixture
def pxla():
    module = importlib.import_module(one_kernel._MODULE)
    original = module.create_compile_options
    yield module
    assert module.create_compile_options is original


def stand_in(platform, compile):
    return SimpleNamespace(_lowering=SimpleNamespace(_platforms=[platform]), compile=compile)


def test_the_option_reaches_the_compiler_for_that_program_only(pxla, monkeypatch):
    seen, original = [], pxla.compiler.compile_or_get_cached

    def spy(backend, computation, devices, options, *rest):
        seen.append(one_kernel._OPTION in options.SerializeAsString())
        return original(backend, computation, devices, options, *rest)

    monkeypatch.setattr(pxla.compiler, "compile_or_get_cached", spy)
    one_kernel.compile_as_one_kernel(lowered())
    lowered().compile()
    assert seen == [True, False]


@pytest.mark.parametrize(("platform", "patched"), [("cpu", True), ("cuda", False)])
def test_it_goes_by_the_programs_platform(pxla, platform, patched):
    program = stand_in(platform, lambda: pxla.create_compile_options)
    assert (one_kernel.compile_as_one_kernel(program) is not pxla.create_compile_options) == patched


@pytest.mark.parametrize("module", [None, SimpleNamespace()], ids=["module", "function"])
def test_an_absent_part(monkeypatch, module):
    monkeypatch.setattr(one_kernel, "_MODULE", "moved")
    monkeypatch.setitem(sys.modules, "moved", module)
    assert one_kernel.compile_as_one_kernel(lowered())(3.0) == 6


def test_another_signature_and_another_result(monkeypatch):
    module = SimpleNamespace(create_compile_options=lambda *, backend: {"for": backend})
    monkeypatch.setitem(sys.modules, one_kernel._MODULE, module)
    program = stand_in("cpu", lambda: module.create_compile_options(backend="cpu"))
    assert one_kernel.compile_as_one_kernel(program) == {"for": "cpu"}


def test_options_that_the_compiler_refuses(pxla, monkeypatch):
    refused = []
    monkeypatch.setattr(one_kernel, "_extended", refused.append)
    assert one_kernel.compile_as_one_kernel(lowered())(3.0) == 6
    assert refused


def test_the_programs_own_error_is_raised(pxla):
    with pytest.raises(ZeroDivisionError):
        one_kernel.compile_as_one_kernel(stand_in("cpu", lambda: 1 / 0))
