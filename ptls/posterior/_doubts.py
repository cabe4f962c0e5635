"""Signs that the errors in A are not as `recover` was told."""

import numpy as np

from ptls._core.check import Array
from ptls.posterior._chains import Chains


def excess(chains: Chains, support: Array) -> str:
    """How the errors exceed what the data hold, by more than chance, if they do."""
    shares, data = chains.level * chains.shares, chains.data
    if not shares.any():
        return ""
    chance = np.exp(4 * np.sqrt(2 / max(data.rows - len(support), 1)))
    if shares.max() > chance:
        return f"the errors would exceed the whole of column {shares.argmax()}"
    if chains.level * chains.spread > chance * chains.residual:
        return "the errors in A alone would leave a larger residual than there is"
    # Errors alone keep the least singular value above `edge` times their size.
    edge = max(1 - (np.sqrt(len(chains.columns)) + 3) / np.sqrt(data.rows), 0)
    for at, limit in (chains.columns, edge**2), (support, 1 / 0.9):
        rest = data.gram(at, at) - np.diag(limit * shares[at]) if limit else np.eye(0)
        if (np.linalg.eigvalsh(rest) < -1e-9).any():
            return "the errors would be nearly all of some combination of the columns"
    return ""


def split(chains: Chains, probability: Array, x: Array) -> int | None:
    """A sure entry that may be part of a neighbour's, if A has errors after all.

    In a dictionary, sharing an entry among lookalikes averages their errors away.
    """
    data, sure = chains.data, np.flatnonzero(probability > 0.9)
    if len(data.usable) < max(data.rows / 2, 20) or not len(sure):
        return None
    for j, likeness in zip(sure, abs(data.gram(sure, chains.columns)), strict=True):
        order = np.argsort(-likeness)[: min(20, int(data.rows) // 2)]
        near, alike = chains.columns[order], likeness[order] > 0.85
        if probability[near[alike][:5]].sum() > 1.5:
            # No more of these columns can be error than their least eigenvalue.
            least = np.linalg.eigvalsh(data.gram(near, near))[0]
            if 0.03 < least * np.vdot(x, x).real / chains.residual < 3:
                return int(j)
    return None
