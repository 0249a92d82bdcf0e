"""Run the notebooks and the examples in the README and the manual; or those in the named files.

A page's `python` blocks run in order, in one process, from the repository's root. The
`$ bayes-mgarch` lines of its `console` blocks run in a scratch copy of tests/samples/inputs.
With --save, a notebook is written back with its new outputs.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]


def check(command: list[str], folder: Path | str, allowed: tuple[int, ...] = (0,)) -> None:
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode not in allowed:
        raise RuntimeError(f"{shlex.join(command)} gave status {done.returncode}\n{done.stderr}")


def run_page(page: Path) -> None:
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    with tempfile.TemporaryDirectory() as scratch:
        if code := "\n".join(body for kind, body in blocks if kind == "python"):
            check([sys.executable, "-c", code], ROOT)
        shutil.copytree(ROOT / "tests/samples/inputs", scratch, dirs_exist_ok=True)
        shell = "\n".join(body for kind, body in blocks if kind == "console").replace("\\\n", "")
        for line in re.findall(r"^\$ bayes-mgarch(.*)", shell, re.M):
            check(["bash", "-c", f"{shlex.quote(sys.executable)} -m bayes_mgarch {line}"], scratch)


def run_notebook(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": path.parent}}
    with tempfile.TemporaryDirectory() as sockets:
        # Two kernels that start at once may choose the same port, so they use files instead.
        config = Config(KernelManager={"transport": "ipc", "ip": f"{sockets}/kernel"})
        options = {"timeout": 900, "resources": resources, "record_timing": False}
        NotebookClient(notebook, config=config, **options).execute()
    if "--save" in sys.argv:
        nbformat.write(notebook, path)


def run(path: Path) -> bool:
    begin = time.perf_counter()
    try:
        (run_notebook if path.suffix == ".ipynb" else run_page)(path)
    except Exception as error:
        # The others go on, so that one run shows every failure.
        print(f"{path.name} failed: {error}", flush=True)
        return False
    print(f"{path.name} ran in {time.perf_counter() - begin:.0f} s", flush=True)
    return True


if __name__ == "__main__":
    # With a back end set, a notebook would not show the figures that it draws with pyplot.
    os.environ.pop("MPLBACKEND", None)
    named = [Path(name).resolve() for name in sys.argv[1:] if name != "--save"]
    every = [
        *sorted(ROOT.glob("notebooks/*.ipynb")),
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/*.md")),
    ]
    with ThreadPoolExecutor(2) as pool:
        sys.exit(False in list(pool.map(run, named or every)))
