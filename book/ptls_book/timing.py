"""Time and memory, measured alike for every solver."""

import platform
import re
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ptls._core.parallel import one_thread


def seconds(
    calls: Sequence[Callable[[], object]], budget: float = 0.02, alone: bool = True
) -> list[float]:
    """Each call's least time, with BLAS on one thread if `alone`.

    The calls take three turns, so that a busy spell falls on all of them. A turn is
    one call, repeated until it has used the `budget`.
    """
    least = [np.inf] * len(calls)
    with warnings.catch_warnings(), one_thread() if alone else nullcontext():
        warnings.simplefilter("ignore")
        for k in 3 * list(range(len(calls))):
            end = (now := time.perf_counter()) + budget
            while (began := now) < end:
                calls[k]()
                now = time.perf_counter()
                least[k] = min(least[k], now - began)
    return least


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that the call holds at once, in NumPy and in compiled code."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def machine(extras: Iterable[str]) -> str:
    """The processor, and the versions of all that is timed."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        text = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", text)[0]
    names = ["numpy", "scipy", "numba", "scikit-learn", *extras]
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    versions = f"Python {platform.python_version()}, {versions}"
    return f"{processor}, {platform.system()}; {versions}"


def rounded(values: Iterable[float]) -> list[str]:
    """Three digits, and a dash for a solver that does not take the problem."""
    return [
        "–" if np.isnan(v) else f"{v:,.0f}" if v >= 100 else f"{v:.3g}" for v in values
    ]
