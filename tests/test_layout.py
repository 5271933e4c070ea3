"""The package has no circle of imports, and no type name with two meanings."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import gpumse

ROOT = Path(gpumse.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def imported_by(tree):
    """The modules that it imports anywhere, in functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


def test_no_imports_go_round_in_a_circle():
    graph = {name: set(imported_by(tree)) for name, tree in MODULES.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises, naming any circle
    assert order.index("gpumse.errors") < order.index("gpumse.management.loop")


def test_no_two_classes_share_a_name():
    classes = (node for tree in MODULES.values() for node in tree.body)
    names = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
