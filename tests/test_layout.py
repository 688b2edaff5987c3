"""Imports run one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
import graphlib

from support import ROOT

# A part may import only from itself and from earlier rows. The reports come early because they take
# protocols, which lets a result draw itself.
LAYERS = [
    {"version", "files", "machine", "pickles", "progress"},
    {"reports", "compiler"},
    {"task"},
    {"core"},
    {"calculus"},
    {"methods", "results"},
    {"legacy"},
    {"engine"},
    {"entry"},
    {"hydropower"},
    {"study"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("cblso_jax", "problems")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                member = f"{node.module}.{alias.name}"
                yield member if member in FILES else node.module


IMPORTS = {module: set(imported_by(module)) & FILES.keys() for module in FILES}


def edges(source, target):
    """The imports from one top-level package into another."""
    return [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if (module.split(".")[0], other.split(".")[0]) == (source, target)
    ]


def part(module):
    return [*module.split("."), "__init__"][1]


def test_no_circle_of_modules():
    graphlib.TopologicalSorter(IMPORTS).prepare()  # its CycleError names the circle


def test_the_layers_import_one_way():
    upward = [
        (module, other)
        for module, other in edges("cblso_jax", "cblso_jax")
        if part(module) != part(other) and RANK[part(other)] >= RANK[part(module)]
    ]
    assert upward == []


def test_the_problems_know_no_optimizer():
    assert edges("problems", "cblso_jax") == []


def test_only_dispatch_studies_and_commands_know_the_problems():
    users = {part(module) for module, _ in edges("cblso_jax", "problems")}
    assert users and users <= {"hydropower", "study", "cli"}


def test_no_private_part_of_jax_is_used():
    assert [module for module, path in FILES.items() if "jax._src" in path.read_text("utf-8")] == []
