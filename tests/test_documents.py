"""The code of the README, the manual, the docstrings and the notebooks runs; api.md is complete."""

import doctest
import re
import sys

import jax
import nbclient
import nbformat
import pytest
from support import ROOT

import cblso_jax as cb
import problems


def code_of(page):
    """A page's Python, without the scripts for other machines, which begin with their file name."""
    text = page.read_text("utf-8")
    return "\n".join(re.findall(r"```python\n(?!# \w+\.py\n)(.*?)```", text, re.DOTALL))


def run_code_of(page):
    names = {}
    exec(compile(code_of(page), f"the code of {page.name}", "exec"), names)
    return names


# The tests of `cblso dispatch` follow hydropower.md, with its shell commands too.
PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in sorted(ROOT.glob("docs/**/*.md"))
    if code_of(page) and page != ROOT / "docs" / "hydropower.md"
]


def test_the_readmes_code():
    names = run_code_of(ROOT / "README.md")
    assert names["result"].fun < 1e-4 and names["state"].generation == 100
    assert (abs(names["fit"].x - [2, 11]) < 3 * names["fit"].x_error).all()


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.slow
def test_the_manuals_code(page, tmp_path, monkeypatch):
    """Each page stands alone, and asserts what it claims."""
    monkeypatch.chdir(tmp_path)
    try:
        assert "cb" in run_code_of(ROOT / page)
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize(
    "owner",
    [
        cb.minimize,
        cb.least_squares,
        cb.pareto,
        cb.AskTell,
        cb.Strategy,
        problems,
        problems.hydropower,
    ],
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
    nbclient.execute(notebook, timeout=600)


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*cb.__all__, *problems.__all__, *problems.hydropower.__all__]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", reference)] == []
