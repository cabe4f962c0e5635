"""Reasons not to trust an answer, each with its cause and a remedy."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, gammainccinv

from ptls._core.check import Array
from ptls.posterior._calibration import LARGEST_SHARE
from ptls.posterior._chains import Chains
from ptls.posterior._factor import RESOLUTION
from ptls.posterior._leads import ALIKE, CHANCE, Lead
from ptls.posterior._noise import differences_disagree
from ptls.posterior._summary import Summary

_STRETCHES = 10  # A variance that rests on fewer is uncertain by half of itself.
_NEAR = 20  # So many of a dictionary's columns span a neighbourhood, bar their errors.


def doubts(
    chains: Chains, summary: Summary, tol: float, max_iter: int
) -> Iterator[str]:
    """Each completes the sentence "recover's answer is in doubt, as"."""
    name = chains.errors.name
    if cause := _excess(chains, summary):
        yield (
            f"{name} is more than the data can hold: {cause}. Check its units, and "
            "give 0 for a column that is exact. Errors that columns share need their "
            "whole covariance. If all that is right, some columns differ by little but "
            "their errors: merge them, or to predict give 0."
        )
    elif not chains.settled:
        yield "x is not sparse enough to find its columns. Try solve."
    elif summary.lead:
        other = f" Too large a {name} does the same." if chains.C.any() else ""
        yield _missed(summary.lead, chains.data.positive) + other
    if name is None and (j := _split(chains, summary)) is not None:
        yield (
            f"it chose column {j} with a lookalike, as errors in A would make it do. "
            "Give variance or noise_ratio. It is 0 if A is exact, or if you only want "
            "to predict."
        )
    yield from _of_the_order(chains, summary)
    yield from _of_the_sizes(chains, chains.data.residual(chains.predictor(summary.x)))
    if not summary.error <= tol:
        sound = summary.fit_error <= tol and not summary.lead
        yield (
            f"its chains disagree by {summary.error:.2g}, above tol={tol:g}. Several "
            "supports fit alike, as when columns are nearly dependent or rows are few. "
            + ("They agree on Ax, so predictions stand. " if sound else "")
            + f"Raise recover's max_iter={max_iter}, or merge neighbouring lookalikes."
        )


def _missed(lead: Lead, positive: bool) -> str:
    """Why the chains would not keep a lead."""
    gain = f"would remove {min(lead.share, 0.99):.0%} of the residual"
    if not lead.resolved:
        return (
            "rounding hides part of the fit, among columns that are all but dependent: "
            f"least squares {gain}. Centre a variable before taking its powers, or use "
            "an orthogonal basis."
        )
    if lead.dense:
        rival = "scipy.optimize.nnls" if positive else "ridge regression or PLS"
        return (
            f"x is not sparse, or the rows are too few to show it: a dense fit {gain}. "
            f"To predict, use {rival}."
        )
    return (
        f"it left out columns that {gain}, such as column {lead.columns[0]}. Their "
        "entries are too faint beside the largest for one prior to hold both. Call "
        "recover again on b - A @ x, and add the two answers."
    )


def _of_the_order(chains: Chains, summary: Summary) -> Iterator[str]:
    """What the rows' order says of the noise, that the intervals do not allow for."""
    noise, support = chains.noise, chains.columns[summary.probability > 0.5]
    if not chains.ordered:
        yield (
            "its residual runs from row to row, in step with b. If the rows are sorted "
            "or grouped by b, the answer stands: shuffle them, and this goes. If they "
            "follow time or place, a drift may have made the fit: use the differences "
            "of neighbouring rows."
        )
    elif noise and noise.stretches < _STRETCHES:
        also = " Then multiply the variance of A's errors by 1 + |rho|²."
        yield (
            "the noise runs from row to row for so long that the intervals may be too "
            "narrow, though they are widened. If the rows are only sorted, shuffle "
            "them. If they come in batches, give each a column of its own. If they "
            "follow time or place, use A[1:] - rho * A[:-1], and b likewise, with "
            f"rho = {noise.correlation:.2f}.{also if chains.C.any() else ''}"
        )
    # Errors in A weigh more in the differences, and so does whatever x has missed.
    elif not (chains.C.any() or summary.lead) and differences_disagree(
        chains.data, support, noise
    ):
        yield (
            "the differences of neighbouring rows give another x than the rows do, so "
            "the intervals may be too narrow. If the rows come in batches, give each a "
            "column of its own. If A has errors, give their size. If the rows are only "
            "grouped by b, shuffle them."
        )


def _of_the_sizes(chains: Chains, r: Array) -> Iterator[str]:
    """What the sizes of the residual r say of the rows."""
    data = chains.data
    if data.rows < 2:
        yield "one row cannot tell x from noise. Add rows: an intercept uses one up."
        return
    squares, copies = abs(r[data.measured]) ** 2, data.copies[data.measured]
    if squares.sum() < RESOLUTION:  # The fit is exact, or nearly.
        return
    share, half = squares.max() / squares.sum(), data.half * data.equations / data.rows
    chance = len(squares) * betainc(half * max(len(squares) - 1, 1), half, 1 - share)
    if not chains.noise and share > 0.5 and chance < CHANCE:
        yield (
            f"row {data.measured[squares.argmax()]} alone holds {min(share, 0.99):.0%} "
            "of the residual, and may hide entries. Check it, or give it a weight of 0."
        )
    if _like_precisions(copies, squares, half):
        yield (
            "the weights are whole numbers, so they count as repeated rows, but they "
            "look like inverse variances. The intervals would then be too narrow. Pass "
            "them to recover as precision, or divide them by their sum."
        )


def _like_precisions(copies: Array, squares: Array, half: float) -> bool:
    """Whether weights that count as repeats seem to be inverse variances.

    Counts seldom share a factor, and their rows' noise does not fall as they rise. It
    matters once they would halve the intervals, by making each row four.
    """
    if copies.mean() < 4:
        return False
    if np.gcd.reduce(copies.clip(max=2**62).astype(np.int64)) > 1:
        return True
    odds = np.log(np.mean(squares / copies) / squares.mean()) + np.log(copies).mean()
    return half * len(copies) * odds > -np.log(CHANCE)


def _allowance(chains: Chains, used: int) -> float:
    """How many times its usual energy noise may have by chance."""
    shape = chains.data.half * max(chains.data.equations - used, 1)
    return gammainccinv(shape, CHANCE) / gammainccinv(shape, 0.5)


def _excess(chains: Chains, summary: Summary) -> str:
    """How the errors exceed what the data hold, by more than chance, if they do."""
    shares = chains.level * chains.errors.shares
    if not shares.any():
        return ""
    support = np.flatnonzero(summary.probability > 0.5)
    # The errors' size varies by chance, and so does the user's estimate of it.
    allowance = _allowance(chains, len(support)) ** 2
    if shares.max() > allowance:
        return f"the errors would exceed the whole of column {shares.argmax()}"
    if chains.level * chains.spread > allowance * chains.residual:
        return "the errors in A alone would leave a larger residual than there is"
    # By the tail bound for a normal matrix, errors alone keep the least singular value
    # above `edge` times their size.
    noisy = np.count_nonzero(shares[chains.columns])
    reach = np.sqrt(noisy) + np.sqrt(-2 * np.log(CHANCE))
    edge = 1 - reach / np.sqrt(chains.data.rows)
    if edge > 0 and _outweigh(chains, slice(None), edge**2):
        return "the errors would exceed some combination of the columns"
    if _outweigh(chains, support, 1 / LARGEST_SHARE):  # The correction was capped.
        return "the errors would be nearly all of a combination of the chosen columns"
    return ""


def _outweigh(chains: Chains, at: Array | slice, times: float) -> bool:
    """Whether so many times the errors exceed some combination of these columns."""
    rest = (chains.block.gram - times * chains.level * chains.C)[at][:, at]
    if not len(rest):
        return False
    return np.linalg.eigvalsh(rest)[0] < -RESOLUTION * len(rest)


def _split(chains: Chains, summary: Summary) -> int | None:
    """A sure entry that may be part of a neighbour's, if A has errors after all.

    In a dictionary, sharing an entry among lookalikes averages their errors away. A
    table, with far more rows than columns, lists each of its variables on purpose.
    """
    data, gram, p, x = chains.data, chains.block.gram, summary.probability, summary.x
    if len(data.usable) < max(data.rows / 2, _NEAR) or not chains.block.collinear:
        return None
    noise = chains.residual / data.equations
    fee = noise * np.log(len(data.usable)) / data.half  # What a column must earn.
    for j in np.flatnonzero(p > 0.9):
        near = np.argsort(-abs(gram[j]))[: min(_NEAR, int(data.rows) // 2)]
        same_sign = (x[j].conj() * gram[j, near] * x[near]).real > 0
        sharing = near[same_sign & (abs(gram[j, near]) ** 2 > ALIKE) & (near != j)]
        if p[sharing].sum() > 0.5:
            # Errors would be the least eigenvalue of these columns. They must be large
            # enough to pay for a column, and small enough to fit in the residual.
            least = np.linalg.eigvalsh(gram[np.ix_(near, near)])[0]
            energy = least * np.vdot(x, x).real
            if fee < energy < _allowance(chains, len(near)) * chains.residual:
                return int(chains.columns[j])
    return None
