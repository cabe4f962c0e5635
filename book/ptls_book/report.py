"""What the chapter "Your own data" reads and writes."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from ptls._core.check import Array, Matrix
from ptls.files import load, read
from ptls.files._table import Columns, Table
from ptls_book.saving import Folder, check_target
from ptls_book.text import say

_OPTIONS = "variable", "skiprows", "decimal"


class Data(NamedTuple):
    A: Matrix
    b: Array
    names: Sequence[str] = ()
    weights: Array | None = None
    fold_labels: Array | None = None


def inputs(given: Mapping[str, Any]) -> list[str]:
    """The files that the parameters name, if the parameters fit together."""
    if given["measurements"] and given["target"]:
        raise ValueError("give measurements or target, not both")
    if bool(given["matrix"]) != bool(given["measurements"] or given["target"]):
        raise ValueError("matrix must be given together with measurements or target")
    needs = {f"measurements_{option}": "measurements" for option in _OPTIONS}
    needs |= dict.fromkeys(["exclude", "weights", "fold_labels"], "matrix")
    for name, file in needs.items():
        if given[name] not in (None, []) and not given[file]:
            raise ValueError(f"{name} does not apply without {file}")
    files = [given["matrix"], given["measurements"], *_row_files(given).values()]
    return [file for file in files if file]


def _row_files(given: Mapping[str, Any]) -> dict[str, str]:
    """Those of `weights` and `fold_labels` that name a file rather than a column."""
    names = {role: given[role] or "" for role in ("weights", "fold_labels")}
    return {
        r: n for r, n in names.items() if "." in n and Path(n).expanduser().is_file()
    }


def read_data(given: Mapping[str, Any]) -> Data:
    """The problem in the files that the parameters name."""
    files = _row_files(given)
    roles = {
        r: given[r]
        for r in ("target", "weights", "fold_labels")
        if given[r] and r not in files
    }
    used = [*roles.values(), *given["exclude"]]
    if twice := {name for name in used if used.count(name) > 1}:
        raise ValueError(f"the column {twice.pop()!r} is named twice in the parameters")
    labels = [roles[role] for role in roles if role == "fold_labels"]
    A, names = _read(
        given, "matrix", Columns([*roles.values()], labels, given["exclude"])
    )
    rows = {role: A[:, names.index(name)] for role, name in roles.items()}
    if roles:
        kept = [j for j, name in enumerate(names) if name not in roles.values()]
        if not kept:
            raise ValueError("matrix has no column of numbers left for A")
        A, names = A[:, kept], [names[j] for j in kept]
    rows |= {role: load(name) for role, name in files.items()}
    b = (
        rows.pop("target")
        if "target" in rows
        else _read(given, "measurements", Columns()).values
    )
    b = b.toarray() if hasattr(b, "toarray") and 1 in b.shape else b
    if A.ndim == 1:  # One column, or one row.
        A = A.reshape((1, -1) if b.size == 1 else (-1, 1))
    if A.ndim != 2 or b.shape not in [A.shape[:1], (A.shape[0], 1), (1, A.shape[0])]:
        off_by_one = A.ndim == 2 and abs(b.size - A.shape[0]) == 1
        raise ValueError(
            "measurements must hold one value for each row of matrix, but their "
            f"shapes are {b.shape} and {A.shape}. "
            + (
                "If a header was taken for data, skip it with matrix_skiprows"
                if off_by_one
                else "Is the matrix transposed?"
            )
        )
    rows = {role: np.real_if_close(values).ravel() for role, values in rows.items()}
    return Data(A, b.ravel(), names if len(names) == A.shape[1] else (), **rows)


def _read(given: Mapping[str, Any], file: str, columns: Columns) -> Table:
    options = {option: given[f"{file}_{option}"] for option in _OPTIONS}
    try:
        return read(given[file], **options, columns=columns)
    except (ValueError, OSError) as error:
        named = [f"{file}_{option}" for option in _OPTIONS if option in str(error)]
        hint = f" (here: -p {', -p '.join(named)})" if named else ""
        if file == "matrix" and re.search(r"line \d+, column \d+ \(", str(error)):
            hint += ". To leave a column out, name it with -p exclude"
        raise ValueError(f"{file}: {error}{hint}") from None


def literal(name: str) -> str:
    """A name as Markdown that shows it unchanged, in a table too."""
    fence = "`" * (1 + max(map(len, re.findall("`+", name)), default=0))
    return f"{fence} {name} {fence}".replace("|", r"\|") if name else ""


def plain(text: object) -> str:
    """A sentence as Markdown that shows it unchanged."""
    return re.sub(r"[\\`*_\[\]<>&$|~{}]|:(?=//)", r"\\\g<0>", str(text))


@contextmanager
def noting() -> Iterator[None]:
    """Put warnings in the report, even if an error follows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            for warning in caught:
                say(f"⚠ **Warning.** {plain(warning.message)}")


def outputs(output: str, inputs: Sequence[str]) -> list[Path]:
    """The files that `save` would write, if it may."""
    if (path := Path(output).expanduser()).suffix.lower() not in (
        ".npz",
        ".mat",
        ".csv",
    ):
        raise ValueError(f"{output}: the output's name must end in .npz, .mat or .csv")
    paths = [path]
    if path.suffix.lower() == ".csv":
        paths.append(path.with_stem(f"{path.stem}_columns"))
    for path in paths:
        check_target(path, inputs)
    return paths


def save(output: str, answer: Mapping[str, Any], inputs: Sequence[str] = ()) -> None:
    """Write `answer` to .npz or .mat; or its x to .csv, with a table beside it."""
    path, *beside = outputs(output, inputs)
    files, packed = {}, io.BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez(packed, **answer)
    elif path.suffix.lower() == ".mat":  # Names make a cell array, which is not padded.
        cells = {
            key: np.array(answer[key], object) for key in answer.keys() & {"names"}
        }
        scipy.io.savemat(packed, {**answer, **cells}, oned_as="column")
    else:
        packed.write("".join(f"{_cell(z)}\n" for z in answer["x"].tolist()).encode())
        files[beside[0].name] = _by_column(answer).encode("utf-8-sig")
    files[path.name] = packed.getvalue()
    Folder(path.parent, f"output {path.name}").write(files)


def _by_column(answer: Mapping[str, Any]) -> str:
    keys = [key for key in answer if key != "names" and np.ndim(answer[key]) == 1]
    names = answer.get("names", [f"x{j}" for j in range(len(answer["x"]))])
    rows = [
        ["name", *keys],
        *zip(names, *(answer[k].tolist() for k in keys), strict=True),
    ]
    if "intercept" in answer:
        ends = {"x": answer["intercept"], "recover_x": answer.get("recover_intercept")}
        rows.append(["(intercept)", *(ends.get(key, "") for key in keys)])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):  # A spreadsheet would run these as formulas.
        return f"'{value}" if value.startswith(tuple("=+-@")) else value
    return f"{value.real}{value.imag:+}j" if isinstance(value, complex) else repr(value)
