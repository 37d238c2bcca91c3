"""No files import each other in a circle, and no folder uses another's private members."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

from support import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "fhmodels").rglob("*.py")
}


def test_no_files_import_each_other_in_a_circle():
    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)} & MODULES.keys()

    order = list(TopologicalSorter({name: set(imported(tree)) for name, tree in MODULES.items()}).static_order())
    assert order.index("fhmodels.models.base") < order.index("fhmodels.models.files")


def test_no_folder_uses_anothers_private_members():
    defined, used = defaultdict(set), set()
    for name, tree in MODULES.items():
        folder = name.rpartition(".")[0]
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load):
                used.add((folder, node.attr))
            elif isinstance(node, ast.ImportFrom):
                used.update((folder, alias.name) for alias in node.names)
            elif isinstance(node, ast.Attribute):
                defined[node.attr].add(folder)
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[node.name].add(folder)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[node.id].add(folder)
    private = {(folder, name) for folder, name in used if name.startswith("_") and not name.endswith("__")}
    assert private

    def is_own(folder, name):
        """A subfolder belongs to its parent, whose base classes it extends. The top level has no such parts."""
        return any(folder == home or (home != "fhmodels" and folder.startswith(home + ".")) for home in defined[name])

    assert [(folder, name) for folder, name in private if defined[name] and not is_own(folder, name)] == []
