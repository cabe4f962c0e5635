"""The book's figures. A method keeps its colour, marker and dashes throughout."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptls._core.check import Array
from ptls._core.extras import require

_matplotlib = require("matplotlib", "matplotlib", "A chapter")
_figure = require("matplotlib.figure", "matplotlib", "A chapter")
_ticker = require("matplotlib.ticker", "matplotlib", "A chapter")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _RED, _GREEN, _ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
_PINK, _SKY = "#CC79A7", "#56B4E9"
_INDIGO, _BROWN = "#332288", "#8C510A"  # Darker than those, for a crowded panel.
_STYLES = {
    "sparse TLS": (_BLUE, "o", "-"),
    "Table II": (_BLUE, "o", "-"),
    "solve": (_BLUE, "*", "-"),
    "recover": (_INDIGO, "p", "-"),
    "joint": (_INDIGO, "H", "-"),
    "AD-CD": (_RED, "s", "--"),
    "as printed": (_RED, "D", ":"),
    "lasso": (_GREEN, "^", "--"),
    "MCP": (_BROWN, "x", "--"),
    "MUSIC": (_ORANGE, "v", "-."),
    "NNLS": (_PINK, "s", ":"),
    "PLS": (_SKY, "d", "-."),
    "TLS-OMP": (_SKY, "v", "-."),
    "corrected lasso": (_ORANGE, "P", ":"),
    "MU-GAMP": (_PINK, "D", "-"),
    "structured": (_RED, "X", "-"),
    "weighted centre": (_GREEN, "d", ":"),
    "LassoLars": (_ORANGE, "<", ":"),
    "celer": (_PINK, ">", "-."),
    "skglm": (_SKY, "h", "--"),
    "L-BFGS-B": ("0.4", "x", "-."),
    "truth": ("black", "", ":"),
}
_STYLES["Lasso"], _STYLES["oracle"] = _STYLES["lasso"], _STYLES["truth"]


def style(method: str, **changes: Any) -> dict[str, Any]:
    """The arguments for `Axes.plot` that mark a method."""
    colour, marker, dashes = _STYLES[method]
    look = {"color": colour, "marker": marker, "linestyle": dashes, "label": method}
    return look | {"markerfacecolor": "none", "markersize": 6} | changes


def panels(
    columns: int = 1, rows: int = 1, height: float = 3.0, **settings: Any
) -> tuple[Any, Any]:
    """A figure and a flat array of its axes, each given `settings` such as xlabel."""
    _matplotlib.rcParams.update({"font.size": 11, "axes.titlesize": 11})
    _matplotlib.rcParams.update({"legend.fontsize": 10, "legend.frameon": False})
    # No wider, or the labels fall below ten pixels when a phone fits the figure in.
    size = 5.2 if columns == 1 else 5.7, height * rows
    figure = _figure.Figure(size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.set(**settings)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
    return figure, axes


def plain_ticks(figure: Any) -> None:
    """Tick counts at whole numbers, and a short log axis at 0.1, 0.2, 0.5."""
    for ax in figure.axes:
        at = np.concatenate([[0.0], *(line.get_xdata(orig=False) for line in ax.lines)])
        automatic = isinstance(ax.xaxis.get_major_locator(), _ticker.AutoLocator)
        if automatic and at.max() > 1 and not (at % 1).any():
            ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
        low, high = ax.get_ylim()
        if ax.get_yscale() == "log" and high < 2000 * low and low > 1e-3:
            steps = (1, 2, 5) if high < 200 * low else (1,)
            ax.yaxis.set_major_locator(_ticker.LogLocator(subs=steps, numticks=20))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(_ticker.NullFormatter())


def curve(
    ax: Any,
    x: ArrayLike,
    samples: Array,
    method: str,
    bars: bool = False,
    **changes: Any,
) -> None:
    """The mean over trials (rows), and two standard errors either way."""
    mean, reach = samples.mean(axis=0), 2 * standard_error(samples)
    (line,) = ax.plot(x, mean, **style(method, **changes))
    low = np.maximum(mean - reach, mean / 4 if ax.get_yscale() == "log" else -np.inf)
    if bars:  # For a panel where bands would overlap.
        ax.vlines(x, low, mean + reach, color=line.get_color(), alpha=0.5, lw=1)
    else:
        ax.fill_between(x, low, mean + reach, color=line.get_color(), alpha=0.15, lw=0)


def standard_error(samples: Array) -> Array:
    """Of the mean over trials (rows); zero for a single trial."""
    return samples.std(axis=0, ddof=len(samples) > 1) / np.sqrt(len(samples))


def stems(
    ax: Any, x: Array, x_true: Array | None = None, method: str = "sparse TLS"
) -> None:
    """The nonzeros of an estimate, over those of the truth if it is known."""
    ax.axhline(0, color="0.6", lw=0.8)
    if x_true is not None:
        at = np.flatnonzero(x_true)
        ax.plot(at, x_true[at], "k_", markersize=12, mew=2, label="truth")
    at = np.flatnonzero(x)
    ax.vlines(at, 0, x[at], color=_BLUE, lw=1)
    ax.plot(at, x[at], **style(method, linestyle=""))
    ax.set_xlim(-1, len(x))
