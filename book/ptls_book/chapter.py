"""How a chapter runs its trials and shows its results, in the book and in Jupyter."""

import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptls._core.check import Array
from ptls._core.extras import require
from ptls._core.progress import live_notebook
from ptls.experiments._trials import Trial, run_trials
from ptls_book.parameters import check_parameters, declared
from ptls_book.plots import plain_ticks
from ptls_book.saving import Folder
from ptls_book.text import say

_display = require("IPython.display", "ipython", "A chapter")
_FORMS = "png", "pdf", "npz"


class Chapter:
    """A chapter's checked parameters, and all that depends on them.

    The parameters and their defaults are read from the cell that declares them. The
    chapter's claims must hold at those defaults. `free` names the parameters that no
    claim depends on, beyond those that say where to run and what to keep.
    """

    def __init__(self, namespace: dict[str, Any], *free: str) -> None:
        defaults = declared(namespace)
        optional = [name for name in defaults if defaults[name] is None]
        check_parameters(namespace, defaults, optional)
        self._values = {name: namespace[name] for name in defaults}
        check_parameters(defaults, list(defaults), optional)
        changed = {name for name in defaults if namespace[name] != defaults[name]}
        changed -= {"workers", "scheduler", "cache", "save_to", *free}
        # A reader in Jupyter edits the defaults themselves.
        self._strict = not changed and not live_notebook()
        self._folder: Folder | None = None
        if name := self._values.get("save_to"):
            try:
                (path := Path(name).expanduser()).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ValueError(
                    f"save_to must be a writable folder: {error}"
                ) from None
            # No two chapters have the same parameters.
            self._folder = Folder(path, " ".join(sorted(defaults)))
        if changed:
            say("*These settings are not the book's. The prose describes the book's.*")

    def protect(self, files: Iterable[str], figures: Iterable[str]) -> None:
        """Refuse now if these figures would be saved over any of these files."""
        if self._folder:
            names = [f"{name}.{form}" for name in figures for form in _FORMS]
            self._folder.protect(list(files), names)

    def run(self, trial: Trial, trials: int | None = None) -> dict[str, Array]:
        """`run_trials`, as the parameters ask."""
        options = {
            n: self._values[n] for n in ("seed", "workers", "scheduler", "cache")
        }
        return run_trials(trial, trials or self._values["trials"], **options)

    def claim(self, holds: Any, text: str) -> None:
        """Report on a statement, and insist on it at the book's own settings."""
        holds = bool(np.all(holds))
        if self._strict and not holds:
            raise AssertionError(f"At the book's settings this should hold: {text}")
        say(
            f"✓ **Checked.** {text}" if holds else f"✗ **Not at your settings:** {text}"
        )

    def show(
        self, figure: Any, name: str, caption: str, /, **numbers: ArrayLike
    ) -> None:
        """Show a figure and its caption, and save it with its numbers if asked to."""
        with warnings.catch_warnings():  # A grid of one value leaves an axis no width.
            warnings.filterwarnings("ignore", "Attempting to set identical")
            plain_ticks(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=120, metadata={"Software": None})
        _display.display(_display.Image(image.getvalue()))
        say(f"*{caption}*")
        if self._folder:
            files = {form: io.BytesIO() for form in _FORMS}
            figure.savefig(files["png"], format="png", dpi=200)
            figure.savefig(files["pdf"], format="pdf")
            np.savez(files["npz"], **numbers)  # type: ignore[arg-type]
            self._folder.write({f"{name}.{f}": files[f].getvalue() for f in files})
