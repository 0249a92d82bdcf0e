"""Keep BLAS to one thread: the matrices here are small, and its threads would fight the chains."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, wraps
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (Numba calls SciPy's BLAS, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


_LOCK = threading.Lock()
_limits: dict[int, Any] = {}  # the limits in force, by the thread that set each


@contextmanager
def _one_thread() -> Iterator[None]:
    thread, limit = threading.get_ident(), None
    with _LOCK:
        # A limit puts back what it found, which must not be another thread's limit. Each thread
        # still sets and lifts its own, as some libraries count threads for each caller.
        if thread not in _limits:
            for other in _limits.values():
                other.restore_original_limits()
            if any(blas.num_threads != 1 for blas in _controller().lib_controllers):
                limit = _limits[thread] = _controller().limit(limits=1)
    try:
        with limit or nullcontext():
            yield
    finally:
        if limit:
            with _LOCK:
                del _limits[thread]


def single_threaded[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """A decorator that keeps BLAS to one thread while the function runs."""

    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _one_thread():
            return function(*args, **kwargs)

    return limited
