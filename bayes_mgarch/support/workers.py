"""Hand tasks to this process, to its threads, to joblib's processes or to a Dask cluster."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextvars import copy_context
from operator import call
from statistics import fmean
from typing import Any

from joblib import Parallel, cpu_count, delayed

from bayes_mgarch.support.checks import check_cores
from bayes_mgarch.support.errors import WorkerDied

type Work[S, T, R] = Callable[[S, T, int], R]
"""A function of what all tasks share, one task, and the number of cores that it may use."""

# A new process takes seconds to import the library, so it pays only for more work than this.
_SECONDS_WORTH_PROCESSES = 10.0
# More threads than this would wait for the one that makes their tasks.
_MOST_THREADS = 4
# How often a worker looks whether the process that started it is still there.
_SECONDS_BETWEEN_LOOKS = 0.5
_DIED = (
    "A worker process died before it finished its task. The usual cause is that the system ran out "
    "of memory and killed it. Try again, if need be on fewer cores."
)


def check_workers(cores: int | None, client: Any) -> None:
    check_cores(cores)
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "scheduler_info")):
        raise ValueError(
            f"client must be a distributed.Client, not {client!r}. For a cluster, pass "
            "Client(cluster); the package comes with pip install 'bayes-mgarch[dask]'."
        )
    if client is not None and cores is not None:
        raise ValueError("Pass cores= or client=, not both: a cluster has its own workers.")


def _end_with(parent: int) -> None:
    """Have this worker stop once its parent is gone, even if that was killed without warning."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    # On Windows, and behind a fork server, the parent is another process and tells nothing.
    if os.name == "posix" and (os.getppid() == parent or not _is_running(parent)):
        threading.Thread(target=watch, daemon=True).start()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # on POSIX, signal 0 only asks
    except ProcessLookupError:
        return False
    return True


def _keyed[S, T, R](work: Work[S, T, R], shared: S, key: int, task: T) -> tuple[int, R]:
    return key, work(shared, task, 1)


def _on_cluster[S, T, R](
    work: Work[S, T, R], shared: S, tasks: Mapping[int, T], client: Any
) -> Iterator[tuple[int, R]]:
    from distributed import KilledWorker, as_completed

    # What the tasks share is made the result of one task, so that it is sent only once.
    common = client.submit(call, lambda: shared, pure=False)
    futures = [client.submit(_keyed, work, common, *item, pure=False) for item in tasks.items()]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    except KilledWorker as error:
        raise WorkerDied(_DIED) from error
    finally:
        client.cancel([common, *futures])


def spread[S, T, R](
    work: Work[S, T, R], shared: S, tasks: Mapping[int, T], cores: int | None, client: Any
) -> Iterator[tuple[int, R]]:
    """Run `work` on every task, and yield each task's key and result as it finishes.

    Without `cores` or a `client`, it starts in this process, and moves to one process for each core
    if the first tasks show that much work is left.
    """
    if client is not None:
        yield from _on_cluster(work, shared, tasks, client)
        return
    left, available, durations = dict(tasks), cores or cpu_count(), list[float]()

    def worth_processes() -> bool:
        if min(available, len(left)) < 2 or cores is not None:
            return min(available, len(left)) > 1
        # The first task also loads the kernels, so alone it counts only if it was long.
        typical = durations[1:] or [x for x in durations if x > _SECONDS_WORTH_PROCESSES]
        return bool(typical) and fmean(typical) * len(left) > _SECONDS_WORTH_PROCESSES

    while left and not worth_processes():
        key, begun = next(iter(left)), time.perf_counter()
        result = work(shared, left.pop(key), available)
        durations.append(time.perf_counter() - begun)
        yield key, result
    if left:
        pool = Parallel(
            min(available, len(left)),
            return_as="generator_unordered",
            batch_size=1,
            initializer=_end_with,
            initargs=(os.getpid(),),
        )
        try:
            yield from pool(delayed(_keyed)(work, shared, *item) for item in left.items())
        except BrokenExecutor as error:
            raise WorkerDied(_DIED) from error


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
