"""With an empty cache, compile on a second core too.

Numba compiles one function at a time. So a second process lists the kernels that the model's fit
and sample will ask for, and compiles them into the cache from the last backwards, while this one
goes forwards. Nothing waits for that process, and nothing but time is lost if it fails.
"""

import atexit
import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from joblib import cpu_count

from bayes_mgarch.backend.ops.compiling import first_compile, listing
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle import quasi_newton
from bayes_mgarch.inference.sampling import compiled_density

# The kernels do not depend on the number of observations, so the task holds only this many.
OBSERVATIONS_SENT = 200
# More series than this are fitted in two steps, by other kernels.
MAX_SERIES = 10
# The packages whose classes the second process may import.
_PACKAGES = ("bayes_mgarch", "builtins", "datetime", "numpy", "pandas", "pyarrow", "zoneinfo")


def expect(problem: Problem) -> None:
    """Name the problem whose kernels a second process is to compile, if this one has to compile."""
    latest = weakref.ref(problem)
    first_compile.then = lambda: _start(latest())


def _start(problem: Problem | None) -> None:
    """Start the second process, where that is safe and there is a core for it."""
    # In an application that embeds Python, the executable is the application.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    is_worker = multiprocessing.parent_process() is not None
    if problem is None or problem.k > MAX_SERIES or is_worker or not is_python or cpu_count() < 2:
        return
    # The task goes by a file. A write to a pipe would wait for the reader once the pipe's buffer
    # is full, and on Windows that holds a few kilobytes.
    failures = OSError, pickle.PicklingError, AttributeError, TypeError
    with suppress(*failures), TemporaryFile() as task:
        pickle.dump(problem.window(0, min(len(problem.data), OBSERVATIONS_SENT)), task)
        task.seek(0)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import work; work()"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=task,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(_stop, process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()  # files enter the cache whole, by renaming
    process.wait()


class _LibraryUnpickler(pickle.Unpickler):
    """Refuses a class of the user's own, as importing its module would run their program."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] not in _PACKAGES:
            raise pickle.UnpicklingError(f"{module}.{name} is the user's.")
        return super().find_class(module, name)


def compilations_for(problem: Problem) -> list[Callable[[], Any]]:
    """A function for each compilation that a fit and then a sample need, in their order."""
    with listing() as compilations:
        theta = np.zeros(problem.layout.size)
        problem.likelihood.rows(theta)
        log_density(problem.without_priors())
        problem.likelihood.scores(theta, theta[None])
        quasi_newton.prepare()
        log_density(problem, volume=True)
        compiled_density.callbacks()
    return compilations


def work() -> None:
    """The second process's program. It reads the problem from its standard input."""
    gc.disable()
    for compile_one in reversed(compilations_for(_LibraryUnpickler(sys.stdin.buffer).load())):
        compile_one()
