"""A thread pool per call, with results in task order.

numba's own parallel layers abort under concurrent callers or after a fork, so kernels release the
GIL and run here instead. Tasks never depend on the number of workers unless their result is exact.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from itertools import pairwise
from typing import TypeVar

import numpy as np

from fastsurv._runtime.quota import container_cores
from fastsurv._types import Array

T = TypeVar("T")
R = TypeVar("R")

ROWS_PER_THREAD = 100_000  # below this a thread costs more than it saves

# joblib and Dask set the last two in their workers to each one's share of the machine.
_THREAD_LIMITS = ("FASTSURV_WORKERS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")


def thread_count(workers: int | None) -> int:
    """``workers``, or by default the cores that this process may use."""
    if workers is not None and workers != -1:
        return workers
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    usable = int(min(cores or 1, container_cores()))
    for name in _THREAD_LIMITS:
        limit = os.environ.get(name, "")
        if limit.isdecimal() and int(limit) > 0:
            return min(usable, int(limit))
    return usable


def in_order(
    submit: Callable[[T], "Future[R]"],
    tasks: Iterable[T],
    window: int,
    run_here: Callable[[T], R] | None = None,
) -> Generator[R, None, None]:
    """Yield results in task order, with at most ``window`` tasks submitted ahead.

    Rather than wait for a result, the caller takes back an unstarted task and calls ``run_here``.
    """
    pending: deque[tuple[Future[R], T]] = deque()

    def next_result() -> R:
        for i, (future, task) in enumerate(list(pending)):
            if run_here is None or pending[0][0].done():
                break
            if future.cancel():
                pending[i] = Future(), task
                _fulfil(pending[i][0], run_here, task)
        result = pending[0][0].result()
        pending.popleft()
        return result

    try:
        for task in tasks:
            pending.append((submit(task), task))
            if len(pending) >= window:
                yield next_result()
        while pending:
            yield next_result()
    finally:
        for future, _ in pending:
            future.cancel()


def thread_imap(
    function: Callable[[T], R], tasks: Iterable[T], workers: int | None, ahead: int = 4
) -> Generator[R, None, None]:
    """The calling thread is one of the workers. Left asleep, its core often stays idle."""
    threads = 1 if isinstance(tasks, Sized) and len(tasks) < 2 else thread_count(workers)
    if threads == 1:
        yield from map(function, tasks)
        return
    with ThreadPoolExecutor(threads - 1, thread_name_prefix="fastsurv") as pool:

        def submit(task: T) -> Future[R]:
            future: Future[R] = Future()
            # Once the main thread has ended, pools refuse work, and the caller does it all.
            with suppress(RuntimeError):
                pool.submit(copy_context().run, _fulfil, future, function, task)
            return future

        yield from in_order(submit, tasks, ahead * threads, function)


def _fulfil(future: "Future[R]", function: Callable[[T], R], task: T) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(task))
        except Exception as error:  # raised in its turn, so that the first is reported
            future.set_exception(error)


def thread_map(function: Callable[[T], R], tasks: Sequence[T], workers: int | None) -> list[R]:
    return [function(tasks[0])] if len(tasks) == 1 else list(thread_imap(function, tasks, workers))


def shares(rows: int, workers: int | None) -> list[slice]:
    """One slice of the rows per thread, for work whose result does not depend on the split."""
    if rows < 2 * ROWS_PER_THREAD:
        return [slice(0, rows)]
    parts = min(thread_count(workers), rows // ROWS_PER_THREAD)
    return [slice(lo, hi) for lo, hi in pairwise(rows * i // parts for i in range(parts + 1))]


def first_places(
    count: Callable[[slice, Array], None], parts: Sequence[slice], n_keys: int, workers: int | None
) -> Array:
    """``[part, key]``: where each part's rows of each key begin, in a stable sort by key.

    ``count`` adds a part's rows to their keys. Element ``[0, n_keys]`` is the end of all.
    """
    sizes = np.zeros((len(parts), n_keys + 8), np.int64)  # padded to a cache line
    thread_map(lambda p: count(parts[p], sizes[p]), range(len(parts)), workers)
    return sizes.T.cumsum().reshape(-1, len(parts)).T.copy() - sizes


def blocks(total: int, size: int) -> list[slice]:
    """Slices of a fixed size, which therefore do not depend on the number of workers."""
    step = max(1, int(size))
    return [slice(lo, min(lo + step, total)) for lo in range(0, total, step)]


def runs_of(starts: Array, size: int) -> list[slice]:
    """Runs of whole segments, each with about ``size`` elements."""
    if starts[-1] <= size:
        return [slice(0, starts.size - 1)]
    cuts = {*np.searchsorted(starts, range(0, starts[-1], size)).tolist(), starts.size - 1}
    return [slice(lo, hi) for lo, hi in pairwise(sorted(cuts))]
