"""Install this checkout into .venv if need be, and do one job there. Needs Python and pip alone.

python run.py fit [options]       the command line; any other of its commands works too
python run.py test [options]      the tests
python run.py lowest [options]    a quick set of them on the oldest versions, in .venv-lowest
python run.py benchmarks [names]  the benchmarks
python run.py install [groups]    nothing but the install, with these dependency groups
"""

from __future__ import annotations  # any Python 3 may start this

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV, LOWEST = ROOT / ".venv", ROOT / ".venv-lowest"
BINARY = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = VENV / BINARY
LOWEST_BELOW = (3, 14)  # the oldest Numba, NumPy and pandas have no wheels for later Pythons
# They run every import statement of the package, and use every dependency: reading, describing,
# a fit, a sample, plots, storage, an update and the statistical tests.
QUICK_TESTS = [
    "tests/test_lowest.py",
    "tests/test_main_job.py",
    "tests/files/test_layouts.py",
    "tests/files/test_long_files.py",
    "tests/data/test_misleading_tables.py",
]
READ_GROUPS = (
    "import sys, tomllib; groups = tomllib.load(open('pyproject.toml', 'rb'))['dependency-groups'];"
    "print(*(package for name in sys.argv[1:] for package in groups[name]))"
)


def find_python(below: tuple[int, int] = (4, 0)) -> str | None:
    check = f"import sys; sys.exit(not (3, 12) <= sys.version_info < {below})"
    for name in (sys.executable, "python3.12", "python3.13", "python3.14", "python3"):
        path = shutil.which(name)
        if (
            path
            and subprocess.run([path, "-c", check], cwd=ROOT, capture_output=True).returncode == 0
        ):
            return path
    return None


def install(*groups: str, venv: Path = VENV, constraints: str = "constraints.txt") -> None:
    python = venv / BINARY
    if not python.exists():
        base = find_python(LOWEST_BELOW) if venv == LOWEST else find_python()
        if base is None:
            sys.exit("bayes-mgarch needs Python 3.12 or later, and none was found on PATH.")
        subprocess.run([base, "-m", "venv", venv], cwd=ROOT, check=True)
    pins = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", constraints))
    stamps = [
        venv / f"{name}-{hashlib.sha256(pins).hexdigest()[:12]}" for name in ("base", *groups)
    ]
    if all(stamp.exists() for stamp in stamps):
        return
    print(f"Installing into {venv.name}; this takes a minute or two, once.", file=sys.stderr)
    extra = subprocess.check_output([python, "-c", READ_GROUPS, *groups], cwd=ROOT, text=True)
    pip = [python, "-m", "pip", "install", "--quiet", "--no-compile", "-c", constraints]
    subprocess.run([*pip, "-e", ".", *extra.split()], cwd=ROOT, check=True, stdout=sys.stderr)
    for stamp in stamps:
        stamp.touch()


def test_lowest(*options: str) -> int:
    if not (LOWEST / BINARY).exists() and not find_python(LOWEST_BELOW):
        print("Not run: the lowest versions need Python 3.12 or 3.13.", file=sys.stderr)
        return 0
    install("lowest", venv=LOWEST, constraints="constraints-lowest.txt")
    # Two versions of Numba would overwrite each other's kernels.
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={LOWEST / 'kernels'}"}
    command = [LOWEST / BINARY, "-m", "pytest", *QUICK_TESTS, *options]
    return subprocess.call(command, cwd=ROOT, env=environment)


def main(job: str = "fit", *options: str) -> int:
    # The install leaves byte-compiling to each module's first import, which must then be kept.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if job == "install":
        install(*options)
        return 0
    if job == "test":
        install("test")
        spread = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadgroup"]
        return subprocess.call([PYTHON, "-m", "pytest", *spread, *options], cwd=ROOT)
    if job == "lowest":
        return test_lowest(*options)
    if job == "benchmarks":
        install("benchmarks")
        return subprocess.call([PYTHON, "-m", "benchmarks", *options], cwd=ROOT)
    install()
    return subprocess.call([PYTHON, "-m", "bayes_mgarch", job, *options])


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
    except subprocess.CalledProcessError as error:
        sys.exit(f"The install failed (status {error.returncode}); the cause is printed above.")
