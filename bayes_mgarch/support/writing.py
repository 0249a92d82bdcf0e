"""Write a file so that a failure leaves the earlier one whole."""

import errno
import os
import secrets
import shutil
from pathlib import Path

type PathLike = str | os.PathLike[str]


def _refuse(code: int, path: PathLike) -> OSError:
    return OSError(code, os.strerror(code), os.fspath(path))


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device, which must be written to and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _draft_for(path: Path) -> Path:
    """A new empty file in the same folder: a rename is atomic only within one file system."""
    if path.is_dir():
        raise _refuse(errno.EISDIR, path)
    if path.exists() and not os.access(path, os.W_OK):
        raise _refuse(errno.EACCES, path)
    draft = path.resolve().with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise _refuse(error.errno or errno.EIO, path) from None
    return draft


def check_writable(path: PathLike) -> None:
    """Raise now the OSError that `write_atomically` would raise later."""
    if not _is_stream(target := Path(path).expanduser()):
        _draft_for(target).unlink()


def write_atomically(path: PathLike, *chunks: bytes | memoryview) -> None:
    """Write the chunks to a new file, and then give that file the name `path`."""
    target = Path(path).expanduser()
    if _is_stream(target):
        with target.open("wb") as file:
            file.writelines(chunks)
        return
    draft = _draft_for(target)
    try:
        if target.exists():
            shutil.copymode(target, draft)
        with draft.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target.resolve())
    except OSError as error:
        raise _refuse(error.errno or errno.EIO, path) from None
    finally:
        draft.unlink(missing_ok=True)
