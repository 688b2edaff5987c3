import jax
import pytest

from cblso_jax.cli import entry


@pytest.fixture
def cblso(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder: (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(entry, "_use_compilation_cache", lambda: None)
    yield lambda line: (entry.main(line.split()), *capsys.readouterr())
    jax.config.update("jax_enable_x64", False)
