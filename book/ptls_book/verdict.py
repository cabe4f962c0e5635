"""The sentences that open the report: what it found, and what to doubt."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ptls._core.check import Array
from ptls_book.fitting import MEAN, Fits
from ptls_book.text import literal, plain, say

_SURE = 0.975  # From this probability on, a 95% interval leaves out zero.
_SHOWN = 5
_MUCH = 0.2  # A share of x, or of an error, that is worth a word.
_IN_THE_REPORT = {  # The package's advice, where the chapter has no such parameter.
    "Pass each column's norm as its penalty_factor": "That holds back sparse TLS, but "
    "not recover. Put the columns in like units to mend it",
    "fit an intercept, or centre them and b": "pass -p intercept true",
    " Or no row says anything of the others.*": "",
    "may be an index": "may be an index. If so, name it with -p exclude",
}


def tell(fits: Fits, target: str | None, warnings: Sequence[str]) -> None:
    """Say it all. `warnings` are those of the reading and the fits, in plain text."""
    b, errors = literal(target) if target else "$b$", fits.held_out()
    shares = fits.weights / fits.weights.sum()
    useful, doubts = True, []
    if not {fits.lead, MEAN} <= errors.keys():
        say(_columns(fits, b))
        say("There are too few rows to try the fit on some that it has not seen.")
    else:
        rms = {name: np.sqrt(shares @ squares) for name, squares in errors.items()}
        useful = _beats(errors[fits.lead], errors[MEAN], shares)
        ridge = errors.get("ridge", errors[MEAN])
        hopeful = _beats(ridge, errors[MEAN], shares)
        say(_columns(fits, b) if useful else _no_better(fits, b, hopeful))
        say(_prediction(fits, b, rms, useful))
        doubts += _doubts_of_the_trial(fits, b, rms, shares * errors[fits.lead])
    doubts[:0] = _doubts_of_the_model(fits, b, useful)
    for doubt in [*doubts, *map(plain, fits.data.notes)]:
        say(f"⚠ {doubt}")
    for warning in warnings:
        for advice, instead in _IN_THE_REPORT.items():
            warning = re.sub(advice, instead, warning)
        say(f"⚠ **Warning.** {plain(warning)}")


def is_a_doubt(warning: str) -> bool:
    """Whether the reader did more than skip what is plainly not data."""
    return bool(re.search(r"[:;] (kept|took|read|skipped (blank|comments)) ", warning))


def _beats(ours: Array, theirs: Array, shares: Array) -> bool:
    """By a half, or else by 2% and by two standard errors, row against row."""
    gain, whole = shares @ (theirs - ours), shares @ theirs
    chance = 2 * np.linalg.norm(shares * (theirs - ours - gain))
    return bool(gain > min(whole / 2, max(chance, whole / 50)))


def _no_better(fits: Fits, b: str, ridge_does: bool) -> str:
    text = f"**This fit predicts {b} no better than its mean does**, or by too little."
    if not (ridge_does and fits.corrected and not fits.ratio_is_default):
        return f"{text} Do not read anything into the entries below."
    return (
        f"{text} Ridge does better. A correction for much noise can cost that, and the "
        f"entries stand if the noise is as you said.\n\n{_columns(fits, b)}"
    )


def _columns(fits: Fits, b: str) -> str:
    order = np.argsort(-abs(fits.x) * fits.spreads, kind="stable")
    odds = fits.recovery.probability if fits.recovery else fits.x != 0
    sure, rest = order[odds[order] >= _SURE], order[odds[order] < _SURE]
    count = f"{len(sure):,} of the {len(order):,} columns"
    if not len(sure):
        text = "**No single column is sure to matter.** Several may say the same thing."
    elif fits.recovery:
        text = f"**{count} very likely matter{'s' * (len(sure) == 1)}**; weaker effects"
        text += " may be missed."
    else:
        text = f"**The fit uses {count}.**"
    if len(sure):
        most = (
            f"the {_SHOWN} that move {b} most" if len(sure) > _SHOWN else "the effects"
        )
        ranges = ", and with 95% intervals" if fits.recovery else ""
        text += f" Here are {most}, each with the other columns held fixed{ranges}:\n"
        text += "".join(f"\n- {_effect(fits, j, b)}" for j in sure[:_SHOWN])
    likely = rest[odds[rest] > (0.5 if len(sure) else 0)][:_SHOWN]
    if len(likely) and len(sure) <= _SHOWN:
        names = ", ".join(f"{_name(fits, j)} ({odds[j]:.0%})" for j in likely)
        text += f"\n\nThese may matter, with the probabilities shown: {names}."
    return text


def _name(fits: Fits, j: int) -> str:
    return literal(fits.data.names[j]) if fits.data.names else f"column {j}"


def _effect(fits: Fits, j: int, b: str) -> str:
    x, dummy = fits.x[j], fits.data.dummies.get(j)
    if np.iscomplexobj(x):
        return f"The entry of {_name(fits, j)} is {x:.3g}."
    size, side = _number(abs(x)), "higher" if x > 0 else "lower"
    if fits.recovery:
        low, high = sorted(np.sign(x) * ends[j] for ends in fits.recovery.interval())
        size += f" ({_number(low)} to {_number(high)})"
    if not dummy:
        return f"{b} is {size} {side} for each unit of {_name(fits, j)}."
    where = f"where {literal(dummy.column)} is {literal(dummy.level)}"
    if dummy.reference is None:
        return f"{b} starts from {_number(x)} {where}."
    return f"{b} is {size} {side} {where} than where it is {literal(dummy.reference)}."


def _prediction(fits: Fits, b: str, rms: Mapping[str, float], useful: bool) -> str:
    shown = {name: _number(error, 2) for name, error in rms.items()}
    lead = "`recover`" if fits.recovery else fits.lead
    text = (
        f"This fit is by {lead}. On rows that it has not seen, it misses {b} by "
        f"{shown.pop(fits.lead)} in root mean square. The mean alone misses by "
        f"{shown.pop(MEAN)}"
    )
    if useful:
        share = min(1 - (rms[fits.lead] / rms[MEAN]) ** 2, 0.99)
        more = " or more" if share == 0.99 else ""
        text += f", so the fit accounts for {share:.0%}{more} of the variance"
    rivals = [f"{name} misses by {error}" for name, error in shown.items()]
    return f"{text}. For comparison, {' and '.join(rivals)}." if rivals else f"{text}."


def _doubts_of_the_model(fits: Fits, b: str, useful: bool) -> Iterator[str]:
    if (constant := fits.missing_constant(useful)) is not None:
        yield (
            f"**The data need an intercept**, of about {_number(constant, 2)}. Without "
            "one, columns stand in for it, and seem to matter when they do not. Pass "
            "`-p intercept true`."
        )
    shares = fits.owed_to_the_default()
    if moved := [name for name, share in shares.items() if share > _MUCH]:
        yield (
            f"**The default `noise_ratio` has moved the answer of {' and '.join(moved)}"
            f" by more than {_MUCH:.0%}.** It takes every column to be as noisy as {b},"
            " whatever its units. Pass `-p noise_ratio 0` if the columns are exact, or "
            'name the noisy ones, as in `-p variance "name=0.25"`.'
        )


def _doubts_of_the_trial(
    fits: Fits, b: str, rms: Mapping[str, float], squares: Array
) -> Iterator[str]:
    own, mean = rms[fits.lead], rms[MEAN]
    if own < 1e-3 * mean or not mean:
        if fits.data.names and mean:
            yield f"The fit is all but exact. Was a column computed from {b}?"
        return
    if rms.get("sparse TLS", 0) > (1 + _MUCH) * own and own < mean:
        yield (
            "Sparse TLS predicts worse than `recover` here, so in a saved file use "
            "`recover_x` and not `x`."
        )
    if own > (1 + _MUCH) * rms.get("ridge", np.inf):
        price = ", or that is the price of correcting for noise" * fits.corrected
        yield f"Ridge predicts better. Many columns may each matter a little{price}."
    few = len(squares) // 100 + 1  # Under normal noise, these hold about a tenth.
    if len(squares) >= 50 and np.sort(squares)[-few:].sum() > squares.sum() / 2:
        yield (
            f"More than half of the squared error comes from {few:,} of the "
            f"{len(squares):,} rows. Look for outliers in the residuals below. If {b} "
            "spans orders of magnitude, fit its logarithm."
        )


def _number(value: Any, digits: int = 3) -> str:
    """To so many digits, with an exponent only if it is very large or small."""
    if np.iscomplexobj(value) or not 1e-4 <= abs(value) < 1e12:
        return f"{value + 0:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    decimals = max(digits - 1 - int(np.floor(np.log10(abs(rounded)))), 0)
    return f"{rounded:,.{decimals}f}".replace("-", "−")
