"""Noise that differs in size from row to row, or runs on from one row to the next.

Least squares is still unbiased then, but its errors are not those of white noise. For
an orthonormal basis Q of the columns in use, and the noise's covariance Σ, the fit's
coordinates have the *sandwich* covariance QᴴΣQ. The residual gives a rough Σ. Where it
shows more than white noise would leave, the sampler is told to trust those coordinates
less. The rows are neither weighted nor whitened, but a doubtful entry may drop out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.special import ndtri

from ptls._core.check import Array
from ptls.posterior._block import Block
from ptls.posterior._data import Data
from ptls.posterior._factor import RESOLUTION
from ptls.posterior._leads import CHANCE, surprise_of

_NOTICEABLE = 1.3  # With a variance this many times too low, 95% intervals hold 91%.
_COSTLY = 3  # Columns chosen for fitting noise take a few times their due, not more.


@dataclass(frozen=True)
class Noise:
    """How far to distrust the fit along the `columns`.

    `damping` is the sandwich's inverse root, in the basis A[:, columns] @ `basis`, and
    `widening` is its largest variance. `correlation` is that of neighbouring rows'
    noise, and `stretches` is how many independent stretches of it the rows hold.
    """

    columns: Array
    basis: Array
    damping: Array
    widening: float
    correlation: complex
    stretches: float

    def damp(self, block: Block, values: Array) -> Array:
        """Columns in the block's rows, with their noisy directions scaled down."""
        Q = block.A[:, np.searchsorted(block.columns, self.columns)] @ self.basis
        along = Q.conj().T @ values
        return values + Q @ (self.damping @ along - along)


def untidy(data: Data, support: Array, columns: Array, ordered: bool) -> Noise | None:
    """The noise in the residual on `support`, along `columns`; None if it is tidy."""
    if not (len(columns) and 0 < len(support) <= data.rows / 2):
        return None  # There is nothing to widen, or too little residual to judge by.
    fitted, y = Block(data, support).orthonormal()[1], data.y[data.measured]
    r = y - fitted @ data.typed(y @ fitted.conj())
    if np.vdot(r, r).real < RESOLUTION**2:
        return None
    basis, Q = Block(data, columns).orthonormal()
    spectra, correlation = _spectra(data, fitted, r) if ordered else ([], 0.0)
    # The sampler measures the noise by what Q leaves, so each Σ is scaled to that.
    sandwiches = []
    if (variances := _variances(data, fitted, Q, r, correlation)) is not None:
        left = data.copies[data.measured] - _leverages(data, Q)
        sandwiches.append(Q.conj().T * variances @ Q * left.sum() / (left @ variances))
    if spectra:
        waves = scipy.fft.fft(Q, len(spectra[0]), axis=0, norm="ortho")
        left = (len(r) / len(waves) - _leverages(data, waves)).clip(0)
        scaled = [each * left.sum() / (left @ each) for each in spectra]
        spectrum = np.max(scaled, axis=0)
        sandwiches.append(waves.conj().T * spectrum @ waves)
    damping = np.eye(Q.shape[1])
    for sandwich in sandwiches:
        values, vectors = np.linalg.eigh(data.typed(sandwich))
        damping = damping @ (vectors / np.sqrt(values.clip(1))) @ vectors.conj().T
    widening = float(np.linalg.norm(damping, -2) ** -2)
    if widening < _NOTICEABLE:
        return None
    stretches = len(r) / min(np.max(spectra), widening) if spectra else np.inf
    return Noise(columns, basis, damping, widening, correlation, stretches)


def is_too_costly(data: Data, before: Array, after: Array, K: int) -> bool:
    """Whether allowing for a correlation gave up more of the fit than noise could be.

    A table that is grouped by b has a correlated residual too, and its whole fit can
    then pass for a drift. `before` and `after` are residuals, and K entries were in.
    """
    before, lost = before[data.measured], (after - before)[data.measured]
    energy = np.vdot(before, before).real
    # However long its memory, noise gives a column at most about (1 + ρ)/(1 − ρ) times
    # its variance, where ρ is the column's own correlation from row to row.
    size = np.vdot(lost, lost).real
    rho = abs(np.vdot(lost[:-1], lost[1:])) / (size + 1e-300)
    due = K * energy / max(data.equations - K, 1) * (1 + rho) / (1 - rho)
    return size > _COSTLY * due


def differences_disagree(data: Data, support: Array, noise: Noise | None) -> bool:
    """Whether the differences of neighbouring rows would give another x.

    The columns can take up the offsets of a few batches, and leave a residual that
    looks white. But it then holds their own changes from row to row, which the offsets
    lack. The fit's changes are set aside, since sorting by b puts those in.
    """
    K, M = len(support), np.count_nonzero(data.new)
    if not 2 <= K <= M / 4:
        return False
    # Noise that is already allowed for must not count: whiten it, or else scale for it.
    correlation = noise.correlation if noise else 0
    rows = (M - K) / (noise.widening if noise and not correlation else 1)
    Q, y = Block(data, support).orthonormal()[1], data.y[data.measured]
    along = y @ Q.conj()
    Q, y = _whiten(Q[data.new], correlation), _whiten(y[data.new], correlation)
    others = np.delete(Q, abs(along).argmax(), axis=1)
    changes = np.diff(np.column_stack([Q @ along, others]), axis=0)
    bends = np.diff(changes, axis=0, prepend=0, append=0)
    R: Any = np.linalg.qr(np.column_stack([Q, bends, y]), mode="r")
    parts = abs(R[Q.shape[1] + 1 :, -1]) ** 2
    if parts.sum() < RESOLUTION:
        return False
    share = parts[:-1].sum() / parts.sum()
    return surprise_of(share, K - 1, rows, data.half) > -np.log(CHANCE)


def _leverages(data: Data, Q: Array) -> Array:
    """How much of each row's noise goes into the fit."""
    return (abs(Q) ** 2).sum(axis=1) * (data.rows / data.equations)


def _stands_out(scores: Array) -> bool:
    """Whether any of these standard normal scores is too large for chance."""
    return bool(scores.max() > -ndtri(CHANCE / len(scores)))


def _variances(
    data: Data, fitted: Array, Q: Array, r: Array, correlation: complex
) -> Array | None:
    """Each row's variance, up to a factor; None if it seems to be alike in all."""
    copies = data.copies[data.measured]

    def centred(values: Array) -> Array:
        return values - copies @ values / copies.sum()

    free = (1 - _leverages(data, fitted) / copies).clip(1 / data.rows)
    sizes = abs(_whiten(r, correlation)) / np.sqrt(copies * free)
    signal = abs(data.uncentred[data.measured] - r) / np.sqrt(copies)
    # Are the rows noisier where the signal is large, or where some column weighs more?
    loads = np.column_stack([signal, abs(Q) / np.sqrt(copies[:, None])])
    loads, excess = centred(np.sqrt(loads)), centred(np.sqrt(sizes))
    spread = np.sqrt(copies @ loads**2 * (copies @ excess**2) / copies.sum())
    if not _stands_out((copies * excess) @ loads / (spread + RESOLUTION)):
        return None
    # A row that decides the fit may have a small residual by luck. So its noise is at
    # least what a line through all the rows' sizes gives for its signal.
    line = np.column_stack([np.ones(len(r)), signal])
    trust = np.sqrt(copies) / (signal + np.average(signal, weights=copies) + RESOLUTION)
    usual = line @ scipy.optimize.nnls(line * trust[:, None], sizes * trust)[0]
    # Dividing by `free` again gives the residual that leaving the row out would.
    return np.maximum(sizes**2 / free, usual**2 * np.pi / 2)


def _whiten(rows: Array, correlation: complex) -> Array:
    """What is new in each row, if its noise remembers only the row before."""
    first = np.sqrt(1 - abs(correlation) ** 2) * rows[:1]
    return np.concatenate([first, rows[1:] - correlation * rows[:-1]])


def _spectra(data: Data, fitted: Array, r: Array) -> tuple[list[Array], complex]:
    """Estimates of the noise's power spectrum, unless it is white; and its lag one."""
    size, y = scipy.fft.next_fast_len(2 * len(r)), data.y[data.measured]
    # Sorting by b correlates any residual, but only its part that is in step with b.
    y, centred = y - y.mean(), r - r.mean()
    apart = centred - y * np.vdot(y, r) / (np.vdot(y, y) + RESOLUTION)
    both = np.column_stack([fitted, r])[data.new]  # A repeated row is no neighbour.
    M, K = len(both), fitted.shape[1]
    if M < 2 * K + 8:
        return [], 0.0
    # Even white noise leaves a correlated residual, for the part that the fit takes.
    taken = _lagged(both.T[:-1], size)[:M]
    for residual in apart, centred:
        lags = _lagged([residual[data.new]], size)[:M]
        lags = lags / (lags[0].real or 1) + taken / (M - K)
        lags = np.append(1, lags[1:] if np.iscomplexobj(r) else lags[1:].real)
        # Sums over 4, 16… lags see a weak correlation that lasts, as batches give.
        reaches = 4 ** np.arange(1, (M // 8).bit_length() // 2 + 1)
        scores = np.cumsum(lags[1:].real)[reaches - 1] / np.sqrt(reaches)
        if not _stands_out(np.append(scores, abs(lags[1])) * np.sqrt(M - K)):
            return [], 0.0
    # The lags count until one turns negative. But the fit has taken up slow noise, so
    # a memory of one row gives a second estimate.
    seen = lags[: max(int(np.argmax(lags.real < 0)), 2)]
    correlation = _correlation(both, lags[1])
    remembered = correlation ** np.arange(M)
    spectra = [2 * scipy.fft.fft(each, size).real - 1 for each in (seen, remembered)]
    return [each.clip(1 / M) for each in spectra], correlation


def _lagged(vectors: Any, size: int) -> Array:
    """Each vector's product with itself at every lag, summed over the vectors."""
    return scipy.fft.ifft(sum(abs(scipy.fft.fft(v, size)) ** 2 for v in vectors))


def _correlation(both: Array, lag: complex) -> complex:
    """The restricted likelihood's estimate, which allows for what the fit has taken.

    `both` holds the fitted columns, then the residual, whose own correlation is `lag`.
    """
    M, K = len(both), both.shape[1] - 1
    phase = lag / abs(lag) if lag else 1.0

    def unlikeliness(size: float) -> float:
        R: Any = np.linalg.qr(_whiten(both, size * phase), mode="r")
        logs = np.log(abs(R.diagonal()) + 1e-300)
        return logs[:-1].sum() + (M - K) * logs[-1] - np.log(1 - size**2) / 2

    search = {"bounds": (0, 1 - 1 / M), "options": {"xatol": 1e-3}}
    return scipy.optimize.minimize_scalar(unlikeliness, **search).x * phase
