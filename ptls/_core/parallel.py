"""Independent tasks in parallel, with the same numbers however they are shared."""

import operator
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_own = threading.local()
_lock = threading.Lock()
_limits: list[Any] = []  # One for each task under way; the first holds the old counts.


@cache
def _libraries() -> tuple[ThreadpoolController, ThreadpoolController]:
    """Those that keep a limit for each thread, and those with one for the process."""
    loaded, own, shared = ThreadpoolController(), [], []
    for info in loaded.info():
        if {"mkl", "openmp"} & {info["internal_api"], info.get("threading_layer")}:
            own.append(info["filepath"])
        else:
            shared.append(info["filepath"])
    return loaded.select(filepath=own), loaded.select(filepath=shared)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since its rounding depends on how many it has."""
    own, shared = _libraries()
    with _lock:
        _limits.append(None if _limits else shared.limit(limits=1))
    try:
        with own.limit(limits=1):
            yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def _alone(task: Callable[[], _T]) -> _T:
    with one_thread():
        return task()


def _call(i: int, task: Callable[[], _T]) -> tuple[int, _T]:
    return i, _alone(task)


def as_finished(
    tasks: Sequence[Callable[[], _T]], workers: int, prefer: str
) -> Iterator[tuple[int, _T]]:
    """Each task's position and result, on joblib's active backend."""
    if workers == 1:  # Dask's backend would not heed that.
        return enumerate(map(_alone, tasks))
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    # The data travel inside the callable. Dask would scatter arguments, and
    # scattered data are lost with the worker that holds them.
    calls = (delayed(partial(_call, i, task))() for i, task in enumerate(tasks))
    streams = get_active_backend(prefer)[0].supports_return_generator
    order = "generator_unordered" if streams else "list"
    return iter(Parallel(workers, prefer=prefer, return_as=order)(calls))


def in_order(
    tasks: Sequence[Callable[[], _T]],
    workers: int,
    threads: int,
    finished: Callable[[], object] = lambda: None,
) -> list[_T]:
    """The results: from `workers` of the caller's joblib backend, or else `threads`."""
    joblib = sys.modules.get("joblib")
    backend = joblib and joblib.parallel.get_active_backend("threads")[0]
    if workers == 1 or not backend or getattr(backend, "uses_threads", False):
        return on_threads(tasks, threads, finished)
    results = {}
    for i, result in as_finished(tasks, workers, "threads"):
        results[i] = result
        finished()
    return [results[i] for i in range(len(tasks))]


def on_threads(
    tasks: Sequence[Callable[[], _T]],
    workers: int,
    finished: Callable[[], object] = lambda: None,
) -> list[_T]:
    """The same on plain threads, since joblib's poll only every 10 ms."""
    if workers < 0:
        cores = getattr(os, "sched_getaffinity", None)
        workers = len(cores(0)) if cores else os.cpu_count() or 1
    stop, results = threading.Event(), []
    pool = ThreadPoolExecutor(
        workers, initializer=setattr, initargs=(_own, "stop", stop)
    )
    with one_thread(), pool:
        try:
            serial = map(operator.call, tasks)
            for result in pool.map(_alone, tasks) if workers > 1 else serial:
                results.append(result)
                finished()
        finally:
            stop.set()
    return results


def stop_if_asked() -> None:
    """End a task whose caller has met an error, or Ctrl-C."""
    if hasattr(_own, "stop") and _own.stop.is_set():
        raise CancelledError
