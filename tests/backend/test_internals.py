"""Other packages' private names are used in backend/internals alone."""

import ast
import importlib
import pkgutil
import sys
from pathlib import Path

import pytest

from bayes_mgarch.backend import internals

PACKAGE = Path(internals.__file__).parents[2]
# These packages keep no promise below their documented modules, underscore or not.
PUBLIC_MODULES = {
    "numba": {"", "extending", "types", "core.event"},
    "nutpie": {""},
    "pymc": {""},
    "pytensor": {"", "compile", "gradient", "graph", "scalar", "tensor"},
}


def is_private(module, name=""):
    package, _, rest = module.partition(".")
    if package == "bayes_mgarch" or package in sys.stdlib_module_names:
        return False
    if any(x.startswith("_") and not x.endswith("__") for x in [*module.split("."), name]):
        return True
    public = PUBLIC_MODULES.get(package)
    return public is not None and not {rest, f"{rest}.{name}"} & public


def private_uses(source):
    """Imports of private names, and attributes with an underscore of what was imported."""
    nodes, origins = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            if isinstance(node, ast.Import):
                module, name = alias.name, ""
            else:
                module, name = "bayes_mgarch" if node.level else node.module, alias.name
            origins[alias.asname or alias.name] = module.partition(".")[0]
            if is_private(module, name):
                yield f"{module} {name}".strip()
    for node in nodes:
        if isinstance(node, ast.Attribute):
            root = ast.unparse(node).partition(".")[0]
            if root in origins and is_private(origins[root], node.attr):
                yield ast.unparse(node)


@pytest.mark.parametrize(
    "source",
    [
        "from pytensor.tensor.math import Dot",
        "import pymc.logprob.abstract",
        "from numba.core import cgutils",
        "from scipy.stats._distn_infrastructure import rv_frozen",
        "import pandas as pd; pd._libs",
    ],
)
def test_each_kind_of_private_use_is_recognised(source):
    assert list(private_uses(source))


def test_no_other_folder_uses_a_private_name():
    found = {
        str(path.relative_to(PACKAGE)): uses
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "internals" and (uses := list(private_uses(path.read_text("utf-8"))))
    }
    assert not found


def test_every_gathered_name_still_exists():
    for module in pkgutil.iter_modules(internals.__path__):
        importlib.import_module(f"{internals.__name__}.{module.name}")
    dispatch = internals.of_pytensor.numba_dispatch()
    assert {"numba_funcify", "numba_njit", "register_funcify_and_cache_key"} <= set(dir(dispatch))
