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
# The first block of a file that `save` wrote has version 0, and states the length of the data.
_SUPERBLOCK_VERSION = slice(8, 9)
_LENGTH_OF_DATA = slice(40, 48)


def _check_seal(path: Path, content: bytes) -> None:
    """Refuse a file whose checksum is wrong or incomplete.

    A file that another program has rewritten has nothing after its data, but perhaps zeros. It is
    judged by its contents.
    """
    end = len(content) - len(seal(b""))
    if not content.startswith(SEAL, end):
        end = len(content)
        if content[_SUPERBLOCK_VERSION] == b"\0":
            end = int.from_bytes(content[_LENGTH_OF_DATA], "little")
    trailer = content[end:]
    if trailer.strip(b"\0") and trailer != seal(memoryview(content)[:end]):
        cause = "it has changed since it was saved"
        if len(trailer) < len(seal(b"")):
            cause = "it is cut short"
        raise ValueError(f"{path} is damaged: {cause}. {_DAMAGED}")


class NotAFit(ValueError):
    """The file holds something else, such as data."""


def opened(path: Path) -> xr.DataTree:
    """All of the file, in memory."""
    with path.open("rb") as file:
        if file.read(len(_HDF5)) != _HDF5:
            raise NotAFit(f"{path} is not a saved fit, or is damaged: it is not a NetCDF file.")
        content = _HDF5 + file.read()
    _check_seal(path, content)
    try:
        # From memory, so that the file is not held open and cannot link to others.
        source = io.BytesIO(content)
        with xr.open_datatree(source, engine="h5netcdf", decode_times=False) as tree:
            return tree.load()
    except (OSError, RuntimeError, ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{path} is damaged or cut short. {_DAMAGED}") from error


def require(condition: Any, otherwise: str) -> None:
    """Raise a ValueError with this clause, which `reading` puts into a whole message."""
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
