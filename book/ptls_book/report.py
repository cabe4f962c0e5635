"""What the chapter "Your own data" writes."""

import csv
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ptls_book.saving import Folder, check_target
from ptls_book.text import plain, say


@contextmanager
def listening() -> Iterator[list[str]]:
    """Gather warnings for the report. If an error follows, show them at once."""
    heard: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield heard
        except Exception:
            for warning in caught:
                say(f"⚠ **Warning.** {plain(warning.message)}")
            raise
    heard += [str(warning.message) for warning in caught]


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
