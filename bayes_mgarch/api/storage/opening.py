"""Open a saved file of any format, and say plainly what is wrong with one that cannot be read."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch import __version__
from bayes_mgarch.api.storage.saving import SEAL, seal
from bayes_mgarch.support.errors import Mistake

_HDF5 = b"\x89HDF\r\n\x1a\n"
_DAMAGED = "Use another copy, or fit the model again."


def opened(path: Path) -> xr.DataTree:
    """All of the file, in memory."""
    with path.open("rb") as file:
        if file.read(len(_HDF5)) != _HDF5:
            raise ValueError(f"{path} is not a saved fit, or is damaged: it is not a NetCDF file.")
        content = _HDF5 + file.read()
    # A file that another program has rewritten has no seal, and is judged by its contents.
    end = len(content) - len(seal(b""))
    if content.startswith(SEAL, end) and content[end:] != seal(memoryview(content)[:end]):
        raise ValueError(f"{path} is damaged: it has changed since it was saved. {_DAMAGED}")
    try:
        # From memory, so that the file is not held open and cannot link to others.
        source = io.BytesIO(content)
        with xr.open_datatree(source, engine="h5netcdf", decode_times=False) as tree:
            return tree.load()
    except (OSError, RuntimeError, ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{path} is damaged or cut short. {_DAMAGED}") from error


def require(condition: Any, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


@contextmanager
def reading(path: Path, tree: xr.DataTree, latest: int) -> Iterator[None]:
    """Refuse a version of the format past the `latest`, and name the file in any later error."""
    saved_by = f"bayes-mgarch {tree.attrs.get('library_version')}"
    version = tree.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > latest:
        raise ValueError(
            f"{path} has format {version}, from {saved_by}; this release ({__version__}) reads up "
            f"to format {latest}. Upgrade with: pip install --upgrade bayes-mgarch"
        )
    try:
        require(version in range(1, latest + 1), "it has no format version")
        yield
    except Mistake as error:
        raise ValueError(f"{path} cannot be loaded. {error}") from error
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        cure = f"It is from {saved_by}, so an upgrade may help."
        raise ValueError(
            f"{path} is damaged, or holds what this release does not know: {reason}. "
            + (_DAMAGED if saved_by.endswith(f" {__version__}") else cure)
        ) from error
