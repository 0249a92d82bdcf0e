"""Keep BLAS to one thread: the matrices here are small, and its threads would fight the chains."""

from collections.abc import Callable
from functools import cache, wraps

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (Numba calls SciPy's BLAS, which must be loaded to be found)

    return ThreadpoolController()


def single_threaded[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _controller().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return limited
