"""Reading a matrix or a vector from a file."""

import os
import warnings
from pathlib import Path

from ptls._core import check
from ptls._core.check import Matrix
from ptls.files import _arrays, _matlab, _text
from ptls.files._checks import Unreadable

__all__ = ["LoadWarning", "load"]


class LoadWarning(UserWarning):
    """`load` skipped part of a text file, or kept a part that may not be data.

    Examples
    --------
    >>> import warnings, ptls
    >>> with warnings.catch_warnings():  # Refuse any file that is not clean.
    ...     warnings.simplefilter("error", ptls.LoadWarning)
    """


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    skiprows: int | None = None,
    decimal: str | None = None,
) -> Matrix:
    """Read an array from a NumPy, MATLAB, Matrix Market or delimited text file.

    Parameters
    ----------
    path : str or path
        A .npy, .npz (also from ``scipy.sparse.save_npz``), .mat (v4 to v7.3, the last
        with h5py), .mtx or text file. Nothing is ever unpickled.
    variable : str, optional
        Which array to read, where a .npz or .mat file has several.
    skiprows : int, optional
        For text, the number of lines above the data. Detected by default.
    decimal : {".", ","}, optional
        For text, the decimal mark. Detected by default. Once it is given, the other
        mark may separate thousands.

    Returns
    -------
    ndarray, or scipy.sparse.csc_array if the file stores a sparse matrix
        Of float64 or complex128. NumPy files keep their shape. The other formats have
        no vectors, so a single dense row or column comes back 1-D.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large, or if text is ragged or has a
        missing, NaN or infinite value. The limits are 10⁹ stored entries, 10⁸ rows or
        columns of a sparse matrix, and 2 GB of text; they are checked before reading.

    Warns
    -----
    LoadWarning
        Once, naming the lines and columns of text that were skipped.

    Notes
    -----
    Text may be in UTF-8, UTF-16 or a Windows code page, with commas, semicolons, tabs
    or spaces between values such as ``1.5``, ``1,5``, ``"1.5"``, ``1D-3``, ``1+2i`` and
    ``(1+2j)``. In a file separated by spaces, ``1 234`` is two values.

    Titles, headers, blank rows and comments (``#``, ``%``, ``//``, ``!``) are skipped.
    So is a first column that is all names or dates, or that the header marks as an
    index, as pandas and R do. An unmarked one that counts 0, 1, 2 or 1, 2, 3 is kept,
    with a warning. A first row ``0,1,2`` (or ``0``) may be pandas' header, and needs
    `skiprows`. ``1,5`` alone on each line, or ``1,234`` throughout, needs `decimal`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from ptls import load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("1,5;2\\n-3;4,25\\n")
    ...     load(path)
    array([[ 1.5 ,  2.  ],
           [-3.  ,  4.25]])
    """
    path = Path(path).expanduser()
    if skiprows is not None:
        skiprows = check.count("skiprows", skiprows, minimum=0)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    with path.open("rb") as file:
        start = file.read(128)
    suffix = path.suffix.lower()
    binary = 0 in start or start.startswith(b"MATLAB")  # save -ascii writes .mat too.
    notes: list[str] = []
    try:
        if start.startswith(b"PK\x03\x04") or suffix == ".npz":
            result = _arrays.npz(path, variable)
        elif start[124:] in _matlab.MARKS or (suffix == ".mat" and binary):
            result = _matlab.read(path, start, variable)
        elif variable is not None:
            raise Unreadable("it has no named arrays; leave out variable")
        elif start.startswith(b"\x93NUMPY") or suffix == ".npy":
            with path.open("rb") as file:
                result = _arrays.npy(file, path.stat().st_size)
        elif (lines := _text.lines(path))[0].lower().startswith("%%matrixmarket"):
            result = _arrays.matrix_market(lines)
        elif suffix == ".mtx":
            raise Unreadable("line 1 must start with %%MatrixMarket")
        else:
            result = _text.read(lines, skiprows, decimal, notes)
    except Unreadable as error:
        raise ValueError(f"{path}: {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # The libraries meet damage with errors of every type.
        raise ValueError(
            f"{path}: it is damaged, cut short or in another format ({error}). "
            "Save or copy it again"
        ) from error
    if notes:
        warnings.warn(f"{path}: {'; '.join(notes)}", LoadWarning, stacklevel=2)
    return result
