"""No command defaults to float64 on a TPU."""

from pathlib import Path

import jax
import pytest

# Each is refused just after the precision is chosen, so nothing is compiled.
LINES = ["compare --methods absent", "study absent", "dispatch --method absent"]


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("backend", ["tpu", "gpu"])
def test_the_default_precision(cblso, monkeypatch, line, backend):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    _, out, errors = cblso(line)
    assert "absent" in errors and not out
    assert jax.config.read("jax_enable_x64") == (backend != "tpu")
    assert ("stays in float32" in errors) == (backend == "tpu")


def test_the_users_own_choice_stands(cblso, monkeypatch, x64):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert "float32" not in cblso(LINES[0])[2] and jax.config.read("jax_enable_x64")
    assert "float32" not in cblso(f"{LINES[0]} --float32")[2]
    assert not jax.config.read("jax_enable_x64")


def test_the_users_code_may_still_choose_the_devices(cblso, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    Path("chooser.py").write_text("import jax\njax.default_backend = lambda: 'cpu'\nmethod = 1")
    assert "float32" not in cblso("compare --methods chooser.py:method")[2]
    assert jax.config.read("jax_enable_x64")
