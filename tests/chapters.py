"""Running a chapter from a test."""

import subprocess
import sys
from pathlib import Path

import nbformat

BOOK = Path(__file__).parents[1] / "book"


def rerun(chapter, folder, *options, **parameters):
    """Run papermill as a reader would. Returns its errors, or the report's text."""
    command = [
        sys.executable,
        "-m",
        "papermill",
        BOOK / f"{chapter}.ipynb",
        "out.ipynb",
    ]
    for name, value in parameters.items():
        command += ["-p", name, str(value)]
    done = subprocess.run(
        [*command, *options], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr[-1500:])
    cells = nbformat.read(folder / "out.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    return "\n".join(o.get("data", {}).get("text/markdown", "") for o in outputs)
