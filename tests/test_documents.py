"""The README's code, the docstrings' examples and the notebooks run; the reference is complete."""

import doctest
import re
import sys

import nbclient
import nbformat
import pytest
from support import ROOT

import cblso_jax as cb
import problems


def run_code_of(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    return names


def test_the_readmes_code():
    names = run_code_of("README.md")
    assert names["result"].fun < 1e-4 and names["state"].generation == 100


@pytest.mark.parametrize("page", ["guide.md", "pareto.md", "studies.md"])
@pytest.mark.slow
def test_the_manuals_code(page):
    """The pages assert what they claim."""
    assert "cb" in run_code_of(f"docs/{page}")


@pytest.mark.parametrize(
    "owner", [cb.minimize, cb.pareto, cb.AskTell, problems, problems.hydropower]
)
def test_docstring_examples(owner):
    outcome = doctest.testmod(sys.modules[getattr(owner, "__module__", owner.__name__)])
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebooks(path):
    """Each notebook asserts what it claims."""
    notebook = nbformat.read(path, as_version=4)
    assert any("assert " in cell.source for cell in notebook.cells)
    nbclient.execute(notebook, timeout=300)


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*cb.__all__, *problems.__all__, *problems.hydropower.__all__]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", reference)] == []
