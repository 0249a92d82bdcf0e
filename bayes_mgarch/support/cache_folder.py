"""Find PyTensor a folder for compiled code when the home folder is read-only.

PyTensor makes its folder on import, and refuses to load if it cannot. So this module runs before
PyTensor is imported, and uses the standard library alone.
"""

import atexit
import configparser
import os
import shlex
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    """Whether the folder can be written to, or made if it does not exist."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    return nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK)


def _user_has_chosen() -> bool:
    """Whether PYTENSOR_FLAGS or a .pytensorrc file names the folder."""
    settings = configparser.RawConfigParser()
    paths = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    with suppress(configparser.Error):  # PyTensor reports a malformed file itself
        settings.read(map(os.path.expanduser, paths))
    in_flags = "base_compiledir" in os.environ.get("PYTENSOR_FLAGS", "")
    return in_flags or settings.has_option("global", "base_compiledir")


def _private_temporary_folder() -> str:
    """One that is kept between runs if possible. Its files are run as code, so it must be closed
    to other users; if it is not, a new folder serves this run alone."""
    if sys.platform != "win32":
        folder = Path(tempfile.gettempdir(), f"bayes-mgarch-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(stat.S_IRWXU, exist_ok=True)
            found = folder.lstat()
            if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | stat.S_IRWXU:
                return str(folder)
    for_this_run = tempfile.mkdtemp(prefix="bayes-mgarch-")
    atexit.register(shutil.rmtree, for_this_run, ignore_errors=True)
    return for_this_run


def ensure_cache_folder() -> None:
    """Point PyTensor to a temporary folder if its default cannot be written to.

    The choice is put in the environment, so that worker processes share it.
    """
    default = Path(os.path.expanduser("~"), ".pytensor")
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        default = Path(os.environ["LOCALAPPDATA"], "PyTensor")
    if "pytensor" in sys.modules or _is_writable(default) or _user_has_chosen():
        return
    with suppress(OSError):  # with no temporary folder either, PyTensor's own error names the cause
        ours = f"base_compiledir={shlex.quote(_private_temporary_folder())}"
        os.environ["PYTENSOR_FLAGS"] = f"{os.environ.get('PYTENSOR_FLAGS', '')},{ours}".lstrip(",")
