"""Reasons not to trust an answer, each with its cause and a remedy."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammainccinv

from ptls.posterior._calibration import LARGEST_SHARE
from ptls.posterior._chains import Chains
from ptls.posterior._factor import RESOLUTION
from ptls.posterior._leads import ALIKE, CHANCE, Lead
from ptls.posterior._summary import Summary

_NEAR = 20  # So many of a dictionary's columns span a neighbourhood, bar their errors.


def doubts(
    chains: Chains, summary: Summary, name: str | None, tol: float, max_iter: int
) -> Iterator[str]:
    """`name` is the argument that gave the size of A's errors, if any did."""
    if cause := _excess(chains, summary):
        yield (
            f"{name} is more than the data can hold: {cause}. Check its units, and "
            "give 0 for a column that is exact."
        )
    elif not chains.settled:
        yield "x is not sparse enough to find its columns. Try solve."
    elif summary.lead:
        other = f" Too large a {name} does the same." if chains.shares.any() else ""
        yield _missed(summary.lead, chains.data.positive) + other
    if name is None and (j := _split(chains, summary)) is not None:
        yield (
            f"it chose column {j} with a lookalike, as errors in A would make it do. "
            "Give variance or noise_ratio. It is 0 if A is exact, or if you only want "
            "to predict."
        )
    if not summary.error <= tol:
        sound = summary.fit_error <= tol and not summary.lead
        yield (
            f"its chains disagree by {summary.error:.2g}, above tol={tol:g}. Several "
            "supports fit alike, as when columns are nearly dependent or rows are few. "
            + ("They agree on Ax, so predictions stand. " if sound else "")
            + f"Raise max_iter={max_iter}, or merge neighbouring lookalikes."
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


def _allowance(chains: Chains, used: int) -> float:
    """How many times its usual energy noise may have by chance."""
    shape = chains.data.half * max(chains.data.equations - used, 1)
    return gammainccinv(shape, CHANCE) / gammainccinv(shape, 0.5)


def _excess(chains: Chains, summary: Summary) -> str:
    """How the errors exceed what the data hold, by more than chance, if they do."""
    shares = chains.level * chains.shares
    if not shares.any():
        return ""
    support = np.flatnonzero(summary.probability > 0.5)
    # The errors' size varies by chance, and so does the user's estimate of it.
    allowance = _allowance(chains, len(support)) ** 2
    if shares.max() > allowance:
        return f"the errors would exceed the whole of column {shares.argmax()}"
    if chains.level * chains.spread > allowance * chains.residual:
        return "the errors in A alone would leave a larger residual than there is"
    # Errors alone keep the least singular value above `edge` times their size, by the
    # tail bound for a normal matrix. On the support, the correction must not be capped.
    gram, D = chains.block.gram, np.diag(shares[chains.columns])
    reach = np.sqrt(len(D)) + np.sqrt(-2 * np.log(CHANCE))
    edge = max(1 - reach / np.sqrt(chains.data.rows), 0)
    on_support = (gram - D / LARGEST_SHARE)[np.ix_(support, support)]
    for rest in [on_support, gram - edge**2 * D] if edge else [on_support]:
        if (np.linalg.eigvalsh(rest) < -RESOLUTION * len(rest)).any():
            return "the errors would be nearly all of some combination of the columns"
    return ""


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
