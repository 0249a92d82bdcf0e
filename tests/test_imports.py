"""No import cycle, hidden or not, between modules or between the folders of one folder.

`lint-imports` checks the order of the layers. This also counts what that cannot see: a public name
taken from the package's lazy top level, and a module that is imported by its name as a string.
Imports for type annotations alone do not count.
"""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "bayes_mgarch"


def executed(node):
    """The node and those below it, but for what `if TYPE_CHECKING` guards."""
    yield node
    is_guard = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if is_guard else ast.iter_child_nodes(node):
        yield from executed(child)


def imported_names(path, package):
    """Each dotted name that the file imports, at any depth. `package` is the file's own."""
    for node in executed(ast.parse(path.read_text("utf-8"))):
        match node:
            case ast.Import(names):
                yield from (tuple(each.name.split(".")) for each in names)
            case ast.ImportFrom(module, names, level):
                base = package[: len(package) - level + 1] if level else ()
                base += tuple(module.split(".")) if module else ()
                yield from ((*base, x.name) for x in names if x.name != "__version__")
            case ast.Call(func, [ast.Constant(str() as name)]):
                if ast.unparse(func).endswith("import_module"):
                    yield tuple(name.split("."))


def cycle_in(root):
    """The names along one cycle, or None. A lazy `__init__.pyi` counts as its package's code."""
    files = {x: x.relative_to(root.parent).with_suffix("").parts for x in root.rglob("*.py*")}
    files = {path: module for path, module in files.items() if path.suffix != ".pyc"}
    modules, needs = set(files.values()), defaultdict(set)
    for path, module in files.items():
        for name in imported_names(path, module[:-1]):
            candidates = name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__")
            other = next((x for x in candidates if x in modules), module)
            # The edge joins the two modules or folders that lie side by side in one folder.
            for depth, (mine, theirs) in enumerate(zip(module, other, strict=False), 1):
                if mine != theirs:
                    needs[".".join(module[:depth])].add(".".join(other[:depth]))
                    break
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_the_package_has_no_cycle():
    assert cycle_in(PACKAGE) is None


@pytest.mark.parametrize(
    ("code", "is_cycle"),
    [
        ("import numpy", False),
        ("if TYPE_CHECKING:\n    from top.layer.high.model import Model", False),
        ("import top", True),
        ("from top import Model", True),
        ("def model():\n    from top.layer.high.model import Model", True),
        ("from ..high import other", True),
        ("importlib.import_module('top.layer.high.other')", True),
    ],
)
def test_hidden_cycles_are_found(code, is_cycle, tmp_path):
    sources = {
        "__init__.pyi": "from .layer.high.model import Model",
        "layer/high/model.py": "from top.layer.low.fit import Fit",
        "layer/high/other.py": "",
        "layer/low/fit.py": code,
    }
    for name, source in sources.items():
        (path := tmp_path / "top" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    assert (cycle_in(tmp_path / "top") is not None) == is_cycle
