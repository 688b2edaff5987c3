import sys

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
    # The command imports a user's file under its own name, which another test may want.
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
