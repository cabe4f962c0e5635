"""Re-execute chapters in place, and record the versions behind their outputs."""

import platform
import sys
from importlib.metadata import distributions
from itertools import pairwise
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def label(cell: nbformat.NotebookNode) -> None:
    """Name what a folded cell hides, and give a figure its caption as alt text."""
    tags, cell.metadata["mystnb"] = cell.metadata.get("tags", []), {}
    if "hide-cell" in tags or "hide-input" in tags:
        what = "solution" if "hide-cell" in tags else "code"
        what = "set-up" if "Chapter(" in cell.source and not cell.outputs else what
        what = "parameters" if "parameters" in tags else what
        cell.metadata.mystnb["code_prompt_hide"] = f"Hide the {what}"
        cell.metadata.mystnb["code_prompt_show"] = f"Show the {what}"
    shown = [output.get("data", {}) for output in cell.get("outputs", [])]
    for figure, caption in pairwise(shown):
        if "image/png" in figure:
            alt = caption["text/markdown"].strip("*.").split(". ")[0]
            cell.metadata.mystnb["image"] = {"alt": alt}
    if not cell.metadata.mystnb:
        del cell.metadata["mystnb"]


for path in map(Path, sys.argv[1:]):
    print(path, flush=True)
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": path.parent}}
    NotebookClient(
        notebook, record_timing=False, coalesce_streams=True, resources=resources
    ).execute()
    for cell in notebook.cells:
        label(cell)
    nbformat.write(notebook, path)

pins = {f"{d.name.lower()}=={d.version}" for d in distributions() if d.name != "ptls"}
header = (
    f"# The stored outputs came from these, on Python {platform.python_version()}, "
    f"{platform.system()} {platform.machine()}."
)
Path("book/versions.txt").write_text("\n".join([header, *sorted(pins), ""]))
