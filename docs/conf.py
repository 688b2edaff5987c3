"""The manual's site. Build it from the repository's root: `sphinx-build -qEW -c docs . site`.

The root is Sphinx's source folder, so a relative link between a page and a notebook is the same
on the site as in the repository.
"""

import importlib
import inspect
import re
import sys
from pathlib import Path

from docutils import nodes
from docutils.statemachine import StringList
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util.docutils import SphinxDirective

sys.path.insert(0, str(Path(__file__).parents[1]))  # document this tree, not an installed copy

import cblso_jax

project = "cblso-jax"
release = cblso_jax.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.ipynb_checkpoints", "site"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks

default_role = "literal"  # docstrings mark code with single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # many annotations name private types
napoleon_use_ivar = True
napoleon_use_rtype = False  # or the words before a colon under "Returns" pass for a type
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = project
html_math_renderer = "mathml"  # a browser draws it itself, so the site needs no network
html_static_path = ["_theme/manual.css"]
html_css_files = ["manual.css"]
html_extra_path = ["_theme/index.html"]
html_show_copyright = False
html_theme_options = {
    "footer_content_items": [],
    "navbar_persistent": [],  # the sidebar has the search button
    "use_download_button": False,
}

ONLY_RETURNED = {"Arena", "Draws", "FittedRules", "Fronts", "Hunt", "Optimizer", "Result"}
ONLY_RETURNED |= {"Study", "Turn"}
LISTED = set(re.findall(r"`(?:\w+\.)?(\w+)", Path(__file__).with_name("api.md").read_text("utf-8")))


class PublicNames(SphinxDirective):
    """`.. public-names:: MODULE KIND` documents the names of that kind in its `__all__`."""

    required_arguments = 2

    def run(self) -> list[nodes.Node]:
        module_name, kind = self.arguments
        module = importlib.import_module(module_name)
        lines = [f".. currentmodule:: {module_name}", ""]
        for name in module.__all__:
            if kind_of(getattr(module, name)) != kind:
                continue
            if kind == "classes":
                lines += [f".. autoclass:: {name}", "   :members:", ""]
            else:
                lines += [f".. autofunction:: {name}", ""]
        container = nodes.Element()
        self.state.nested_parse(StringList(lines, module_name), 0, container)
        return container.children


def kind_of(value: object) -> str | None:
    if inspect.isclass(value):
        return "classes"
    if isinstance(value, cblso_jax.Method):
        return "methods"
    return "functions" if callable(value) else None


def skip_unlisted_member(app, what, name, member, skip, options) -> bool:
    """A class also has members for the library's own use. The public ones are those in api.md."""
    is_bare_field = (inspect.getdoc(member) or "").startswith("Alias for field number")
    return skip or is_bare_field or name not in LISTED


def drop_attribute_types(app, what, name, member, options, lines) -> None:
    """Napoleon copies them from the annotations, with the paths of private modules."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def drop_private_constructor(app, what, name, *_) -> tuple[str, None] | None:
    return ("", None) if what == "class" and name.rpartition(".")[2] in ONLY_RETURNED else None


def write_mathml(translator, node) -> None:
    is_block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext().strip(), as_block=is_block)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-skip-member", skip_unlisted_member)
    app.connect("autodoc-process-docstring", drop_attribute_types, priority=900)
    app.connect("autodoc-process-signature", drop_private_constructor)
    app.add_directive("public-names", PublicNames)
