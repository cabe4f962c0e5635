"""Some columns of A, in the one shape that compiled code reads."""

from typing import Any, NamedTuple

import numpy as np

from ptls._core.check import Array
from ptls._core.compiling import fast_jit
from ptls._core.kernels import vdot

Known = tuple[Array, Array]  # Some columns, and their Gram matrix.


class Block(NamedTuple):
    """Column j is `data[starts[j] : ends[j]]`, for each j in `columns`."""

    columns: Array  # In rising order.
    data: Array
    rows: Array  # The row of each entry of `data`. Empty if the columns are dense.
    starts: Array
    ends: Array
    squares: Array  # ‖aⱼ‖², which is negative until it is first needed.

    @classmethod
    def of(cls, data: Array, rows: Array, starts: Array, ends: Array) -> "Block":
        """With no column chosen yet, in the types that the kernel takes."""
        data, rows = data.reshape(-1), rows.view(np.uint32)
        data.flags.writeable = rows.flags.writeable = False  # As a caller's may be.
        return cls(starts[:0], data, rows, starts, ends, np.full(len(starts), -1.0))


# One of each pair of loops is empty. Around an `if`, numba would count references to
# all of the block's arrays, which takes longer than a short column does.


@fast_jit
def product(block: Block, j: int, r: Array) -> Any:
    """aⱼᴴr"""
    first, dense, sparse = _extent(block, j)
    total = r.dtype.type(0)
    for k in range(dense):
        total += block.data[first + k].conjugate() * r[k]
    for k in range(sparse):
        total += block.data[first + k].conjugate() * r[block.rows[first + k]]
    return total


@fast_jit
def subtract(block: Block, j: int, step: Any, r: Array) -> None:
    """r −= step · aⱼ"""
    first, dense, sparse = _extent(block, j)
    for k in range(dense):
        r[k] -= step * block.data[first + k]
    for k in range(sparse):
        r[block.rows[first + k]] -= step * block.data[first + k]


@fast_jit
def measure(block: Block, columns: Array) -> float:
    """Fill in the squares of these columns, and return their mean length."""
    entries = 0
    for j in columns:
        entries += block.ends[j] - block.starts[j]
        if block.squares[j] < 0:
            column = block.data[block.starts[j] : block.ends[j]]
            block.squares[j] = vdot(column, column).real
    return entries / max(len(columns), 1)


@fast_jit
def gram_of(block: Block, chosen: Array, x: Array, last: Known, spare: Array) -> Known:
    """That of the nonzeros among the chosen. Most of it is in the last one."""
    known, old = last
    used, before = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    n, k = 0, 0
    for j in chosen:
        while k < len(known) and known[k] < j:
            k += 1
        if x[j] != 0:
            used[n] = j
            before[n] = k if k < len(known) and known[k] == j else -1
            n += 1
    gram = np.empty((n, n), x.dtype)
    for v in range(n):
        if before[v] >= 0:
            for u in range(n):
                if before[u] >= 0:
                    gram[v, u] = old[before[v], before[u]]
            continue
        for m in range(len(spare)):
            spare[m] = 0
        subtract(block, used[v], x.dtype.type(-1), spare)  # The column itself.
        for u in range(n):
            if u <= v or before[u] >= 0:
                gram[u, v] = product(block, used[u], spare)
                gram[v, u] = gram[u, v].conjugate()
    return used[:n], gram


@fast_jit
def _extent(block: Block, j: int) -> tuple[int, int, int]:
    """Where column j starts, and its length as a dense column and as a sparse one."""
    # An index that is known not to be negative needs no test for counting from the end.
    first, length = max(block.starts[j], 0), block.ends[j] - block.starts[j]
    return (first, 0, length) if len(block.rows) else (first, length, 0)
