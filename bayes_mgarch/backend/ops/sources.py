"""Hashes of the source that this process imported, under which its kernels are cached."""

import uuid
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def _digest(path: Path) -> str:
    try:
        return sha256(path.read_bytes()).hexdigest()
    except OSError:  # as in the middle of an upgrade
        return ""


# Taken before any module of kernels is imported, as each of those imports this one first.
_AT_IMPORT = {path: _digest(path) for path in _PACKAGE.rglob("*.py")}
_THIS_PROCESS = uuid.uuid4().hex


def imported_source(module: str) -> str:
    """A hash that is the same in two processes only if both imported the same code.

    If the file has changed since, as by an upgrade, this process may hold either version. What it
    compiles then goes under a name that no other process will ask for.
    """
    path = _PACKAGE.parent / f"{module.replace('.', '/')}.py"
    now = _digest(path)
    return now if now and now == _AT_IMPORT.get(path) else _THIS_PROCESS
