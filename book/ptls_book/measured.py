"""Read two public data sets from the reader's own clones of their repositories."""

import json
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptls._core.check import Array

_SOURCES = {"sugars": "Alvaro-FG/Raman_Sugars", "pyramic": "fakufaku/pyramic-dataset"}
_SCAN = re.compile(r"_([A-H]\d+_\d+)_RD(\d+)_M1_R(\d+)\.csv$")  # Well, round, repeat.
_BAND = 400, 1500  # In cm⁻¹, where the sugars' spectra differ.
_DARK = 505  # The detector's count where no light falls: either end of a scan.


class Sugars(NamedTuple):
    """Raman spectra, in counts above the dark level."""

    names: list[str]
    wavenumbers: Array
    pure: Array  # By solution, round, repeat and pixel.
    mixed: Array  # By mixture, round, repeat and pixel.
    percent: Array  # The pipetted share of the volume, by mixture and solution.


class Pyramic(NamedTuple):
    """An array's delays from the loudspeaker that is level with it."""

    delays: Array  # In seconds after the first microphone, by microphone and azimuth.
    azimuths: Array  # In degrees, as calibrated from these delays.
    nominal: Array  # A plane wave's delays on the drawn geometry, at each whole degree.


def read_sugars(folder: str | None) -> Sugars:
    """The half-second scans. With no folder, the environment's SUGARS names it."""
    table, scans = _find(
        "sugars", folder, "Sugar_Concentrations.csv", "Sugar_Concentration_Test_Fast"
    )
    header, *rows = np.loadtxt(table, str, delimiter=",", encoding="utf-8-sig")
    volumes = np.array([row[1:] for row in rows], float)
    percent = 100 * volumes[:, :-1] / volumes[:, -1:]
    is_pure = percent.max(axis=1) == 100
    order = np.argsort(percent[is_pure].argmax(axis=1))
    if not np.array_equal(percent[is_pure][order], 100 * np.eye(percent.shape[1])):
        raise ValueError(f"sugars: {table} must list one pure well of each solution")

    files: dict[str, dict[tuple[int, int], Path]] = defaultdict(dict)
    for path in scans.iterdir():
        if found := _SCAN.search(path.name):
            files[found[1]][int(found[2]), int(found[3])] = path
    rounds, repeats = max((scan for w in files.values() for scan in w), default=(1, 1))
    wanted = [
        (str(row[0]), (i + 1, j + 1))
        for row in rows
        for i, j in np.ndindex(rounds, repeats)
    ]
    for well, scan in wanted:
        if scan not in files[well]:
            raise FileNotFoundError(
                f"sugars: {scans} lacks round {scan[0]}, repeat {scan[1]} of {well}"
            )
    paths = [files[well][scan] for well, scan in wanted]
    # A scan's last line holds its metadata, and no numbers.
    length = len(paths[0].read_text("utf-8").splitlines()) - 2
    wavenumbers = _column(paths[0], 2, 0, length)
    start, stop = np.searchsorted(wavenumbers, _BAND)
    counts = np.array([_column(path, 3, start, stop) for path in paths]) - _DARK
    counts = counts.reshape(len(rows), rounds, repeats, -1)
    return Sugars(
        [str(name).split()[0].lower() for name in header[1:-1]],
        wavenumbers[start:stop],
        counts[is_pure][order],
        counts[~is_pure],
        percent[~is_pure],
    )


def read_pyramic(folder: str | None) -> Pyramic:
    """The calibration files. With no folder, the environment's PYRAMIC names it."""
    names = "calibration/pyramic_tdoa.json", "calibration/calibrated_locations.json"
    raw, fitted = (json.loads(p.read_bytes()) for p in _find("pyramic", folder, *names))
    level = sorted(fitted["sources"]).index("middle")  # The delays are in this order.
    speed = raw["sound_speed_mps"]
    delays = np.insert(np.array(raw["delays"])[:, :, level], raw["mic_ref"], 0, axis=0)
    azimuths = np.degrees(list(fitted["sources"]["middle"]["azimuth"].values())) % 360
    sound = np.abs(speed * delays).max(axis=0) < 1  # The authors' test for outliers.

    turn, height = np.radians(np.arange(360)), raw["sources"][2][0][level]
    flat = np.sqrt(1 - height**2)
    towards = [flat * np.cos(turn), flat * np.sin(turn), np.full(360, height)]
    nominal = -np.transpose(raw["microphones"]) @ towards / speed
    return Pyramic(delays[:, sound], azimuths[sound], nominal - nominal[raw["mic_ref"]])


def _find(name: str, folder: str | None, *parts: str) -> list[Path]:
    folder = folder or os.environ.get(name.upper())
    advice = f"{name} must be a clone of https://github.com/{_SOURCES[name]}"
    if not folder:
        raise ValueError(f"{advice}. Give its folder, or set {name.upper()} to that.")
    root = Path(folder).expanduser()
    for part in parts:
        if not (root / part).exists():
            raise FileNotFoundError(f"{advice}, but there is no {root / part}")
    return [root / part for part in parts]


def _column(path: Path, column: int, start: int, stop: int) -> Array:
    rows: dict[str, Any] = {"skiprows": 1 + start, "max_rows": stop - start}
    try:
        values = np.loadtxt(path, delimiter=",", usecols=column, ndmin=1, **rows)
    except ValueError as error:
        raise ValueError(f"sugars: cannot read {path}: {error}") from None
    if len(values) < stop - start:
        raise ValueError(f"sugars: {path} is cut short")
    return values
