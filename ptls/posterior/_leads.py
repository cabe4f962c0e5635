"""What an answer has missed, judged from its residual and with no sampling.

If x is right, its residual is noise. The share of white noise that lies in a given
subspace has a beta distribution, so a subspace of A that holds far more is a lead.
Three kinds are tried: single columns, pairs of lookalikes, which may matter only
together, and the leading principal components, which is where a ridge fit would look.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import betainc, gammaln

from ptls._core.check import Array
from ptls.posterior._block import Block
from ptls.posterior._data import Data
from ptls.posterior._factor import RESOLUTION, SAFE
from ptls.posterior._prior import QUIETEST

CHANCE = 1e-3  # How often a test may find fault with a right answer.
ALIKE = 0.5  # Lookalikes share more than this of their energy.
# A lead holds this many times its due of the residual. Fitting it would leave one due
# of noise in the fitted values, so with less the answer is within √2 of that error.
_MATERIAL = 3
_CLOSE = 1000 * RESOLUTION  # A solver's least ridge can leave this much residual.
_PATIENCE = 2  # Greedy steps that may fail to make a lead more striking.
_WINDOW = 2000  # Lookalikes are sought within runs of so many columns, for speed.
_SPREAD = 1000  # The principal components are those of so many, evenly spaced.


@dataclass(frozen=True)
class Lead:
    """Columns that would fit `share` of the residual.

    Noise would offer as good a lead with a chance of exp(−`surprise`). `dense` says
    that they stand for principal components, and `resolved` that the sampler has the
    digits to tell them apart.
    """

    columns: Array
    share: float
    surprise: float
    dense: bool = False
    resolved: bool = True


def surprise_of(shares: Any, sizes: Any, rows: float, half: float) -> Any:
    """−log of the chance that noise puts such shares in subspaces of such sizes."""
    rest = np.maximum(rows - sizes, 1e-9)
    chance = betainc(half * rest, half * sizes, np.clip(1 - shares, 1e-16, 1))
    material = (shares * rest > _MATERIAL * (1 - shares) * sizes) & (sizes < rows)
    return np.where(material, -np.log(chance + 1e-300), 0.0)[()]


def _lookalikes(data: Data) -> tuple[Array, Array, Array]:
    """Pairs of lookalikes, and their products.

    A column is paired with its nearest lookalike, its second, its fourth, and so on.
    """
    found = []
    for at in np.array_split(data.usable, math.ceil(len(data.usable) / _WINDOW)):
        gram = data.gram(at, at)
        np.fill_diagonal(gram, 0)
        first = np.flatnonzero(abs(gram).max(axis=1) ** 2 > ALIKE)[:, None]
        likeness = abs(gram[first[:, 0]]) ** 2
        likeness[likeness > 1 - RESOLUTION] = 0  # A copy adds nothing.
        ranks = 2 ** np.arange(len(at).bit_length()) - 1
        second = np.argsort(-likeness, axis=1)[:, ranks]
        alike = np.take_along_axis(likeness, second, axis=1) > ALIKE
        first, second = np.broadcast_to(first, alike.shape)[alike], second[alike]
        found.append((at[first], at[second], gram[first, second]))
    first, second, products = map(np.concatenate, zip(*found, strict=True))
    return first, second, products


class Leads:
    """The subspaces to try. `block` is used again if it has the columns needed."""

    def __init__(self, data: Data, block: Block | None = None) -> None:
        self._data, self._pairs = data, _lookalikes(data)
        # Not a solver's own choice of columns, which would flatter any residual.
        spread = data.usable[:: math.ceil(len(data.usable) / _SPREAD)]
        same = block and np.array_equal(block.columns, spread)
        self._block = block if block and same else Block(data, spread)

    def find(self, x: Array, used: Array, rows: float, spent: float = 0) -> Lead | None:
        """A lead in y − Ax, where x has `spent` some of the `rows` degrees of freedom.

        What a close fit leaves may be only the work of the solver's least ridge, so
        least squares on the columns that it `used` is then judged in its place.
        """
        data = self._data
        r = data.residual(x)
        if np.vdot(r, r).real < _CLOSE and len(used):
            x = np.zeros_like(x)
            x[used] = Block(data, used).fit()
            r = data.residual(x)
        energy = float(np.linalg.norm(r) ** 2)
        if energy <= rows * QUIETEST * (1 + np.vdot(x, x).real):
            return None
        c = data.correlate(r) / np.sqrt(energy)
        leads = [*self._dense(c, rows, spent, energy), *self._sparse(c, rows)]
        leads = [lead for lead in leads if lead.surprise > -np.log(CHANCE)]
        # Where rounding is to blame, any other lead is only its symptom.
        return max(leads, key=lambda it: (not it.resolved, it.surprise), default=None)

    def _sparse(self, c: Array, rows: float) -> Iterator[Lead]:
        """Take columns greedily, while that makes the lead more surprising.

        `c`, `energy` and `products` are of what the chosen columns leave of the others.
        """
        data, (first, second, products) = self._data, self._pairs
        energy, basis = np.ones(len(c)), np.zeros((0, len(c)))
        chosen, share, best, patience = list[int](), 0.0, -np.inf, _PATIENCE
        while patience and len(chosen) + 2 < rows and share < 1 - RESOLUTION:
            if not (step := self._step(c, energy, products, 1 - share)):
                return
            for j in step:
                row = data.gram(np.array([j]))[0] - basis[:, j].conj() @ basis
                along, row = c[j] / energy[j] ** 0.5, row / energy[j] ** 0.5
                c, energy = c - row.conj() * along, energy - abs(row) ** 2
                products = products - row[first].conj() * row[second]
                basis, share = np.vstack([basis, row]), share + abs(along) ** 2
            chosen, patience = chosen + step, patience - 1
            N, K = len(data.usable), len(chosen)
            choices = gammaln(N + 1) - gammaln(N - K + 1) - gammaln(K + 1)
            if (surprise := surprise_of(share, K, rows, data.half) - choices) > best:
                best, patience = surprise, _PATIENCE
                yield Lead(np.array(chosen), share, surprise)

    def _step(self, c: Array, energy: Array, products: Array, left: float) -> list[int]:
        """The best column, or the best pair if it does more than two such would."""
        first, second, _ = self._pairs
        energy = np.where(energy > SAFE, energy, np.inf)
        slope = products / energy[first]
        apart = energy[second] - (slope * products.conj()).real
        apart[apart < SAFE] = np.inf
        own = c[second] - slope.conj() * c[first]  # With the first column taken out.
        of_second = own / apart
        singles = abs(c) ** 2 / energy
        pairs = singles[first] + abs(own) ** 2 / apart
        pairs[np.isinf(energy[first] + apart)] = 0
        if self._data.positive:
            singles[c < 0] = 0
            pairs[(of_second < 0) | (c[first] < products * of_second)] = 0
        if pairs.any() and (left - pairs.max()) * left < (left - singles.max()) ** 2:
            return [first[pairs.argmax()], second[pairs.argmax()]]
        return [int(singles.argmax())] if singles.any() else []

    def _dense(
        self, c: Array, rows: float, spent: float, energy: float
    ) -> Iterator[Lead]:
        """The leading components, as many as would predict best."""
        block, half = self._block, self._data.half
        values, V = block.principal
        if len(block.columns) >= rows:  # Its last components could fit any residual.
            values, V = values[: int(rows / 2)], V[:, : int(rows / 2)]
        shares = np.cumsum(abs(c[block.columns] @ V.conj()) ** 2 / values)
        sizes = np.arange(1, len(values) + 1)
        free = sizes, rows
        if len(block.columns) == len(self._data.usable) < rows:
            # All that x has fitted lies among these, so chance has less room there.
            free = sizes.clip(max=max(len(values) - spent, 1)), rows - spent
        # Nested subspaces make about one new test each time that their size doubles.
        tests = max(len(values).bit_length(), 1)
        surprises = surprise_of(shares, *free, half) - np.log(tests)
        standing = np.flatnonzero(surprises > -np.log(CHANCE))
        if not len(standing):
            return
        if self._data.positive:  # The signs may forbid it. The best positive fit tells.
            x = block.fit()
            share = 1 - np.linalg.norm(block.y - block.A @ x) ** 2 / energy
            surprise = surprise_of(share, max(np.count_nonzero(x), 1), rows, half)
            yield Lead(block.columns[x > 0], share, surprise, dense=True)
            return
        # Generalised cross-validation. Pivoting finds columns that span the components.
        error = (1 - shares[standing]).clip(1e-16) / (rows - sizes[standing]) ** 2
        last = standing[error.argmin()]
        order = scipy.linalg.qr(V[:, : last + 1].conj().T, mode="r", pivoting=True)[1]
        columns = block.columns[order[: last + 1]]
        resolved = values[last] > SAFE
        yield Lead(columns, shares[last], surprises.max(), True, resolved)
