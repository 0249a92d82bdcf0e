"""Hand tasks to this process, to its threads, to joblib's processes or to a Dask cluster."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from joblib import Parallel, cpu_count, delayed

from bayes_mgarch.support.checks import check_cores

type Work[S, T, R] = Callable[[S, T, int], R]
"""From what all tasks share, one task, and the number of cores that it may use, to its result."""

# A new process takes seconds to import the library, and so pays only for more work than this.
_WORTH_SECONDS = 10.0
# More threads than this would wait for the one that makes their tasks.
_MOST_THREADS = 4


def check_workers(cores: int | None, client: Any) -> None:
    check_cores(cores)
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "scheduler_info")):
        raise ValueError(
            f"client must be a distributed.Client, not {client!r}. For a cluster, pass "
            "Client(cluster); the package comes with pip install 'bayes-mgarch[dask]'."
        )
    if client is not None and cores is not None:
        raise ValueError("Pass cores= or client=, not both: a cluster has its own workers.")


def _keyed[S, T, R](work: Work[S, T, R], shared: S, key: int, task: T) -> tuple[int, R]:
    return key, work(shared, task, 1)


def _unwrapped[S](box: Callable[[], S]) -> S:
    return box()


def _on_cluster[S, T, R](
    work: Work[S, T, R], shared: S, tasks: Mapping[int, T], client: Any
) -> Iterator[tuple[int, R]]:
    from distributed import as_completed

    # As the result of a task, it is sent once and not with each of the others.
    held = client.submit(_unwrapped, lambda: shared, pure=False)
    futures = [client.submit(_keyed, work, held, *item, pure=False) for item in tasks.items()]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        client.cancel([held, *futures])


def spread[S, T, R](
    work: Work[S, T, R], shared: S, tasks: Mapping[int, T], cores: int | None, client: Any
) -> Iterator[tuple[int, R]]:
    """Each task's key and result, as they finish.

    Without `cores` or a `client`, it starts here, and turns to all cores if much is left to do.
    """
    if client is not None:
        yield from _on_cluster(work, shared, tasks, client)
        return
    left, available, durations = dict(tasks), cores or cpu_count(), list[float]()

    def worth_processes() -> bool:
        if min(available, len(left)) < 2 or cores is not None:
            return min(available, len(left)) > 1
        # The first task also loads the kernels, so alone it counts only if it was long.
        telling = durations[1:] or [x for x in durations if x > _WORTH_SECONDS]
        return bool(telling) and sum(telling) / len(telling) * len(left) > _WORTH_SECONDS

    while left and not worth_processes():
        key, begun = next(iter(left)), time.perf_counter()
        result = work(shared, left.pop(key), available)
        durations.append(time.perf_counter() - begun)
        yield key, result
    if left:
        pool = Parallel(min(available, len(left)), return_as="generator_unordered", batch_size=1)
        yield from pool(delayed(_keyed)(work, shared, *item) for item in left.items())


def in_threads[T, R](work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
    """Each task's result, in order, while this thread makes the next tasks. Few are held at once.

    It is for work that NumPy does without Python's lock.
    """
    threads, pending = min(cpu_count(), _MOST_THREADS), deque[Future[R]]()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            # The context carries the caller's `np.errstate`.
            pending.append(pool.submit(copy_context().run, work, task))
            if len(pending) > threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
