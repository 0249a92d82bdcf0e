"""The versions that `python run.py lowest` tries are the lower bounds that users are promised."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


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
