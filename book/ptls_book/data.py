"""The problem that the parameters of the chapter "Your own data" describe."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptls._core.check import Array, Matrix
from ptls.files import read
from ptls.files._checks import Unreadable
from ptls.files._table import Table
from ptls_book.columns import Columns, Dummy, position, with_dummies

_OPTIONS = "variable", "skiprows", "decimal"
_ROLES = "target", "weights", "fold_labels"


class Data(NamedTuple):
    A: Matrix
    b: Array
    names: Sequence[str] = ()
    weights: Array | None = None
    fold_labels: Array | None = None
    dummies: Mapping[int, Dummy] = {}
    notes: Sequence[str] = ()  # What was left out, in plain text.

    def by_column(self, name: str, values: Any) -> Any:
        """A parameter such as `variance`, with zeros for the columns that are exact."""
        N = self.A.shape[1]
        if isinstance(values, dict):
            full = np.zeros(N)
            exact = {dummy.column for dummy in self.dummies.values()}
            for column, number in values.items():
                if column in exact:
                    raise ValueError(f"{name}: {column!r} is a category, and is exact")
                names = self.names or [f"column {j + 1}" for j in range(N)]
                try:
                    full[position(column, names)] = number
                except Unreadable as error:
                    raise ValueError(
                        f"{name} must name columns of A, but {error}"
                    ) from None
            return full
        if np.size(values) not in (1, N):
            raise ValueError(
                f"{name} must be one number, one for each of the {N} columns of A, or "
                "'name=value, ...'"
            )
        if self.dummies and np.ndim(values) == 0:
            return values * ~np.isin(np.arange(N), list(self.dummies))
        return values


def inputs(given: Mapping[str, Any]) -> list[str]:
    """The files that the parameters name, if the parameters fit together."""
    if given["measurements"] and given["target"]:
        raise ValueError("give measurements or target, not both")
    if bool(given["matrix"]) != bool(given["measurements"] or given["target"]):
        raise ValueError("matrix must be given together with measurements or target")
    needs = {f"measurements_{option}": "measurements" for option in _OPTIONS}
    needs |= dict.fromkeys(["exclude", "categories", *_ROLES[1:]], "matrix")
    for name, file in needs.items():
        if given[name] not in (None, []) and not given[file]:
            raise ValueError(f"{name} does not apply without {file}")
    files = "matrix", "measurements", *_row_files(given)
    return [given[file] for file in files if given[file]]


def read_data(given: Mapping[str, Any]) -> Data:
    """The problem in the files that the parameters name."""
    files = _row_files(given)
    roles = {r: given[r] for r in _ROLES if given[r] and r not in files}
    used = [*roles.values(), *given["exclude"], *given["categories"]]
    if twice := {name for name in used if used.count(name) > 1}:
        raise ValueError(f"the column {twice.pop()!r} is named twice in the parameters")
    labels = [roles[role] for role in roles if role == "fold_labels"]
    columns = Columns([*roles.values()], labels, given["exclude"], given["categories"])
    A, names = _read(given, "matrix", columns)
    if columns.any_chosen and not isinstance(A, pd.DataFrame):
        raise ValueError("matrix: only text and workbooks have columns to name")

    rows = {role: A.pop(name).to_numpy() for role, name in roles.items()}
    for role in files + ["measurements"] * ("target" not in roles):
        values = _read(given, role, Columns()).values
        rows[role] = (
            values.toarray()
            if hasattr(values, "toarray") and 1 in values.shape
            else values
        )
    if not columns.any_chosen and (
        A.ndim == 1 or isinstance(A, pd.DataFrame) and 1 in A.shape
    ):
        # One column, or one row.
        A = np.reshape(
            np.asarray(A), (1, -1) if rows["measurements"].size == 1 else (-1, 1)
        )
    rows = {role: _one_a_row(role, values, A.shape) for role, values in rows.items()}

    notes = _unused(columns)
    titles = {role: repr(roles.get(role) or given[role]) for role in rows}
    A, kept = _without_gaps(
        A, {titles[role]: rows[role] for role in rows}, given["drop_missing"], notes
    )
    rows = {role: values[kept] for role, values in rows.items()}
    dummies: dict[int, Dummy] = {}
    if isinstance(A, pd.DataFrame):
        A, dummies = with_dummies(A, given["intercept"])
        A, names = np.ascontiguousarray(A), list(A) if names else ()
    if not A.shape[1]:
        raise ValueError(
            " ".join(["matrix has no column of numbers left for A.", *notes])
        )
    b = rows.pop("target" if "target" in rows else "measurements")
    rows = {role: np.real_if_close(values) for role, values in rows.items()}
    names = names if len(names) == A.shape[1] else ()
    return Data(A, b, names, **rows, dummies=dummies, notes=notes)


def _row_files(given: Mapping[str, Any]) -> list[str]:
    """Those of `weights` and `fold_labels` that name a file rather than a column."""
    names = {role: given[role] or "" for role in _ROLES[1:]}
    return [r for r, n in names.items() if "." in n and Path(n).expanduser().is_file()]


def _read(given: Mapping[str, Any], file: str, columns: Columns) -> Table:
    options = {o: given[f"{file}_{o}"] for o in _OPTIONS if f"{file}_{o}" in given}
    try:
        return read(given[file], **options, tabulate=columns)
    except (ValueError, OSError) as error:
        named = [f"{file}_{option}" for option in options if option in str(error)]
        hint = f" (here: -p {', -p '.join(named)})" if named else ""
        if file == "matrix" and re.search(r"line \d+, column \d+ \(", str(error)):
            hint += ". To leave a column out, name it with -p exclude"
            hint += "; to take its values as levels, with -p categories"
            if f"({given['target']!r})" in str(error):
                hint = ". The target must be a column of numbers"
        raise ValueError(f"{file}: {error}{hint}") from None


def _one_a_row(role: str, values: Any, shape: tuple[int, ...]) -> Array:
    M = shape[0] if len(shape) == 2 else -1
    if values.shape in [(M,), (M, 1), (1, M)]:
        return np.ravel(values)
    hint = "Is the matrix transposed?"
    if abs(values.size - M) == 1:
        hint = "If a header was taken for data, skip it with matrix_skiprows"
    raise ValueError(
        f"{role} must hold one value for each row of matrix, but their shapes are "
        f"{values.shape} and {shape}. {hint}"
    )


def _unused(columns: Columns) -> list[str]:
    notes = []
    if columns.unused:
        notes.append(
            f"These columns of text were not used: {_quoted(columns.unused)}. If they "
            "may matter, name them with -p categories, or pass -p categories all."
        )
    if columns.identifiers and list(columns.categories) == ["all"]:
        notes.append(
            f"These columns have too many levels, and were set aside as identifiers: "
            f"{_quoted(columns.identifiers)}. Name one in categories to use it anyway."
        )
    return notes


def _without_gaps(
    A: Any, others: Mapping[str, Array], drop: bool, notes: list[str]
) -> tuple[Any, Array]:
    """A, less its gaps, and which rows are left. `others` have a value a row too."""
    gaps = {title: pd.isna(values) for title, values in others.items()}
    empty: list[str] = []
    if isinstance(A, pd.DataFrame):
        missing = A.isna()
        mostly = missing.mean().to_numpy() > 0.5
        A, empty = A.loc[:, ~mostly], list(A.columns[mostly])
        holed = missing.loc[:, missing.any().to_numpy() & ~mostly]
        gaps = {repr(name): holes.to_numpy() for name, holes in holed.items()} | gaps
    elif isinstance(A, np.ndarray):
        gaps["matrix"] = np.isnan(A).any(axis=1)
    lost = np.any(list(gaps.values()), axis=0)
    counts = sorted(((int(g.sum()), title) for title, g in gaps.items()), reverse=True)
    causes = [f"{count:,} in {title}" for count, title in counts if count]
    causes[8:] = ["and others"] * (len(causes) > 8)
    rows = f"{lost.sum():,} of the {len(lost):,} rows"
    found = [f"{rows} have gaps: {', '.join(causes)}."] if lost.any() else []
    if empty:
        found.append(f"These columns are mostly gaps: {_quoted(empty)}.")
    if found and not drop:
        if lost.any() and isinstance(A, pd.DataFrame) and A.index[0]:
            found.insert(1, f"The first is on line {A.index[lost][0]}.")
        raise ValueError(
            f"{' '.join(found)} Pass -p drop_missing true to leave them out, or leave "
            "out columns with -p exclude"
        )
    if lost.all():
        raise ValueError(f"{found[0]} Leave some of those columns out with -p exclude")
    notes[:0] = [f"{sentence} They were left out." for sentence in found]
    if lost.mean() > 1 / 3:
        notes[0] += " To keep more rows, name the worst columns with -p exclude."
    return (A[~lost] if lost.any() else A), ~lost


def _quoted(names: Sequence[str]) -> str:
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return ", ".join(map(repr, names[:12])) + more
