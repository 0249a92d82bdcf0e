"""A program written against an earlier release keeps working: its names, arguments and flags stay.

Each release's folder is made by record.py.
"""

import json
from pathlib import Path

import interface
import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/python.json"))
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_arguments(old, new):
    """Why a call that fitted the old arguments might fail, or mean something else, on the new."""
    if old is None or new is None:
        return [] if old == new else ["changed between a method and an attribute"]
    present = {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    reasons = []
    for position, (name, kind, default) in enumerate(old):
        if name not in present:
            reasons.append(f"{name} is gone")
            continue
        new_position, new_kind, new_default = present.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            reasons.append(f"{name} is {new_kind}")
        if kind in BY_POSITION and new_position != position:
            reasons.append(f"{name} has moved")
        if default is not None and new_default != default:
            reasons.append(f"{name} defaults to {new_default}, not {default}")
    added = {name: x for name, x in present.items() if not x[1].startswith("VAR_")}
    return reasons + [f"{name} is new and required" for name, x in added.items() if x[2] is None]


def broken_flag(old, new):
    reasons = [key for key in ("action", "nargs", "const", "default") if old[key] != new[key]]
    if new["required"] and not old["required"]:
        reasons.append("required")
    if new["choices"] and not (old["choices"] and set(old["choices"]) <= set(new["choices"])):
        reasons.append("choices")
    return reasons


def breaks(recorded, present, compare):
    found = {}
    for owner, entries in recorded.items():
        for name, old in entries.items():
            if name not in present.get(owner, {}):
                found[owner, name] = ["is gone"]
            elif reasons := compare(old, present[owner][name]):
                found[owner, name] = reasons
    return found


@each_release
def test_names_and_arguments_stay(folder):
    recorded = json.loads((folder / "python.json").read_text())
    assert breaks(recorded, interface.python_interface(RELEASES[-1]), broken_arguments) == {}


@each_release
def test_commands_and_flags_stay(folder):
    recorded, present = json.loads((folder / "commands.json").read_text()), interface.command_line()
    assert breaks(recorded, present, broken_flag) == {}
    for command, flags in recorded.items():
        added = [flag for name, flag in present[command].items() if name not in flags]
        assert not any(flag["required"] for flag in added), command


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda y, lags=1, more=2, *, seed=0, other=None: 0, False),
        (lambda y=None, lags=1, seed=0: 0, False),
        (lambda y, more=2, lags=1, *, seed=0: 0, True),
        (lambda y, *, lags=1, seed=0: 0, True),
        (lambda y, lags=2, *, seed=0: 0, True),
        (lambda x, lags=1, *, seed=0: 0, True),
        (lambda y, lags=1, *, seed=0, other: 0, True),
    ],
)
def test_additions_pass_and_breaks_are_caught(later, is_break):
    assert RELEASES
    earlier = interface.arguments(lambda y, lags=1, *, seed=0: 0)
    assert bool(broken_arguments(earlier, interface.arguments(later))) == is_break
