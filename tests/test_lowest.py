"""The versions that `python run.py lowest` tries are the lower bounds that users are promised."""

import ast
import tomllib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

import bayes_mgarch as bm
from bayes_mgarch.cli import main

ROOT = Path(__file__).parents[1]
OPTIONAL = {"distributed", "skfolio", "sklearn"}


def versions(requirements, operator):
    return {
        each.name: Version(limit.version)
        for each in map(Requirement, requirements)
        for limit in each.specifier
        if limit.operator == operator
    }


def test_every_lower_bound_is_tried():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = (ROOT / "constraints-lowest.txt").read_text().splitlines()
    assert versions(needs, ">=") == versions([x for x in pins if not x.startswith("#")], "==")


def test_every_import_statement_runs():
    """Those inside functions and those of the lazy `__init__.pyi` files too."""
    statements = 0
    for path in sorted((ROOT / "bayes_mgarch").rglob("*.py*")):
        if path.suffix not in (".py", ".pyi"):
            continue
        parts = path.relative_to(ROOT).with_suffix("").parts
        import_module(".".join(parts).removesuffix(".__init__"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            package = (getattr(node, "module", None) or node.names[0].name).partition(".")[0]
            if package in OPTIONAL and not find_spec(package):
                continue
            code = compile(ast.Module([node], []), path, "exec")
            exec(code, {"__package__": ".".join(parts[:-1])})
            statements += 1
    assert statements > 1000


def test_describe_and_update_run(rates, tmp_path):
    assert bm.describe(rates).tests.notna().any(axis=1).all()
    values = {"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9}
    bm.Model(rates["USD"][:-5]).fix(values).save(saved := tmp_path / "fit.nc")
    assert main(["update", str(saved), "--quiet"]) == 0
    assert bm.load(saved).nobs == len(rates)
