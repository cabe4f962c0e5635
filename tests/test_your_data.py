"""The report, run through papermill as a reader would."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import reference
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import ptls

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


def test_your_data_from_spreadsheets_to_matlab(tmp_path):
    A, b, _ = reference.draw(0, 30, 40)
    rows = [";".join(map(repr, row)).replace(".", ",") for row in A.tolist()]
    (tmp_path / "A.csv").write_text("\n".join(["Design", *rows]), "utf-16")
    np.savetxt(tmp_path / "b.csv", b)
    files = {"matrix": "A.csv", "measurements": "b.csv"}
    report = rerun("your_data", tmp_path, **files, output="x.mat")
    assert "**converged**" in report and "Warning.** A.csv" in report
    saved, expected = scipy.io.loadmat(tmp_path / "x.mat"), ptls.solve(A, b)
    assert_allclose(saved["x"].ravel(), expected.x, atol=1e-12)
    assert saved["lam"].item() == pytest.approx(expected.lam)

    before = (tmp_path / "b.csv").read_bytes()
    with pytest.raises(RuntimeError, match="is the input b.csv"):
        rerun("your_data", tmp_path, **files, output="./b.csv")
    assert (tmp_path / "b.csv").read_bytes() == before


def test_your_data_sparse_complex_and_cut_short(tmp_path):
    A, b, _ = reference.draw(0, complex_=True)
    scipy.io.savemat(tmp_path / "d.mat", {"A": scipy.sparse.csc_array(A), "y": b})
    files = {"matrix": "d.mat", "measurements": "d.mat", "matrix_variable": "A"}
    with pytest.raises(RuntimeError, match="-p measurements_variable"):
        rerun("your_data", tmp_path, **files)
    options = {"measurements_variable": "y", "lam": 0.05, "max_iter": 3}
    assert "did not converge" in rerun(
        "your_data", tmp_path, **files, **options, output="x.csv"
    )
    expected = ptls.solve(scipy.sparse.csc_array(A), b, 0.05, max_iter=3, tol=0).x
    assert_allclose(ptls.load(tmp_path / "x.csv"), expected, atol=1e-12)
