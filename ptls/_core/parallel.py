"""Independent tasks through joblib, with the same numbers however they are shared."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []  # One for each task under way; the first holds the old counts.


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since its rounding depends on how many it has."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def _call(i: int, task: Callable[[], _T]) -> tuple[int, _T]:
    with one_thread():
        return i, task()


def as_finished(
    tasks: Sequence[Callable[[], _T]], workers: int, prefer: str
) -> Iterator[tuple[int, _T]]:
    """Each task's position and result, on joblib's active backend."""
    from joblib import Parallel, delayed

    # The data travel inside the callable. Dask would scatter arguments, and
    # scattered data are lost with the worker that holds them.
    calls = (delayed(partial(_call, i, task))() for i, task in enumerate(tasks))
    return Parallel(workers, prefer=prefer, return_as="generator_unordered")(calls)


def in_order(tasks: Sequence[Callable[[], _T]], workers: int) -> list[_T]:
    """The results of tasks that spend their time in compiled code, so on threads."""
    results = dict(as_finished(tasks, workers, "threads"))
    return [results[i] for i in range(len(tasks))]
