"""Install this checkout into .venv if need be, and do one job there. Needs Python and pip alone.

python run.py fit [options]       the command line; any other of its commands works too
python run.py test [options]      the tests
python run.py benchmarks [names]  the benchmarks
python run.py install [groups]    nothing but the install, with these dependency groups
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
READ_GROUPS = (
    "import sys, tomllib; groups = tomllib.load(open('pyproject.toml', 'rb'))['dependency-groups'];"
    "print(*(package for name in sys.argv[1:] for package in groups[name]))"
)


def recent_python() -> str:
    check = "import sys; sys.exit(sys.version_info < (3, 12))"
    for name in (sys.executable, "python3.12", "python3.13", "python3.14", "python3"):
        path = shutil.which(name)
        if (
            path
            and subprocess.run([path, "-c", check], cwd=ROOT, capture_output=True).returncode == 0
        ):
            return path
    sys.exit("bayes-mgarch needs Python 3.12 or later, and none was found on PATH.")


def install(*groups: str) -> None:
    if not PYTHON.exists():
        subprocess.run([recent_python(), "-m", "venv", VENV], cwd=ROOT, check=True)
    pins = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamps = [
        VENV / f"{name}-{hashlib.sha256(pins).hexdigest()[:12]}" for name in ("base", *groups)
    ]
    if all(stamp.exists() for stamp in stamps):
        return
    print("Installing into .venv; this takes a minute or two, once.", file=sys.stderr)
    extra = subprocess.check_output([PYTHON, "-c", READ_GROUPS, *groups], cwd=ROOT, text=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--no-compile", "-c", "constraints.txt"]
    subprocess.run([*pip, "-e", ".", *extra.split()], cwd=ROOT, check=True, stdout=sys.stderr)
    for stamp in stamps:
        stamp.touch()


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
