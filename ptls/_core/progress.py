"""Signs of progress, for a terminal or a live notebook and for nothing else."""

import multiprocessing
import sys
from types import SimpleNamespace
from typing import Any

from tqdm import tqdm


def live_notebook() -> bool:
    """papermill, nbval and the book's build all run without standard input."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def tell(message: str) -> None:
    """Print a line if someone is watching. Worker processes would each repeat it."""
    terminal = getattr(sys.stderr, "isatty", lambda: False)()
    if (terminal or live_notebook()) and multiprocessing.parent_process() is None:
        print(message, file=sys.stderr, flush=True)


def progress(total: int, unit: str, **options: Any) -> tqdm:
    """A bar that is gone after its `with` block. The options are tqdm's."""
    options |= {"total": total, "unit": unit, "leave": False}
    if not live_notebook():
        return tqdm(disable=None, **options)
    from IPython.display import DisplayHandle

    handle, shown = DisplayHandle(), list[str]()

    def show(text: str) -> None:
        draw = handle.update if shown else handle.display
        shown[:] = [text.strip()]
        draw({"text/plain": shown[0]}, raw=True)

    return tqdm(file=SimpleNamespace(write=show, flush=lambda: None), **options)
