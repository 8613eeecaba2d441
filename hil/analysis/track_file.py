"""Reading a solution or a reference: a table with navfuse's names, or an RTKLIB ``.pos``."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain

import numpy as np

from drivers.files.table import Table, TableReader, file_chunks
from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S
from fusion.errors import InputError
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.solution import SOLUTION_DTYPE, Integrity, Mode
from hil.analysis import pos_file
from hil.analysis.geodesy import llh_of
from hil.analysis.track import Track, unknown_rows

_DEG = np.pi / 180.0
_HEIGHTS = ("height_m", "h_ellipsoid_m")
_ECEF = ("x_m", "y_m", "z_m")
_VECTORS = (
    ("vel_n_mps", ("vn_mps", "ve_mps", "vd_mps"), 1.0),
    ("vel_n_mps", ("vel_n_mps", "vel_e_mps", "vel_d_mps"), 1.0),
    ("euler_rad", ("roll_deg", "pitch_deg", "yaw_deg"), _DEG),
    ("sigma_pos_n_m", ("sigma_n_m", "sigma_e_m", "sigma_d_m"), 1.0),
    ("sigma_vel_n_mps", ("sigma_vel_n_mps", "sigma_vel_e_mps", "sigma_vel_d_mps"), 1.0),
    ("sigma_euler_rad", ("sigma_roll_deg", "sigma_pitch_deg", "sigma_yaw_deg"), _DEG),
)
_NUMBERS = (
    *("gps_week", "lat_deg", "lon_deg", *_HEIGHTS, *_ECEF, "hpl_m", "vpl_m", "satellites"),
    *(name for _, names, _ in _VECTORS for name in names),
)
_WORDS: dict[str, type[IntEnum]] = {"mode": Mode, "integrity": Integrity}
_LAST_WEEK = 9999

Where = Mapping[str, Sequence[float]]
"""For each column, the values that mark a row as trusted."""


@dataclass(frozen=True, slots=True)
class _Block:
    rows: Records
    trusted: Bools
    dated: bool


def read_track(
    path: str | os.PathLike[str], where: Where | None = None, *, words: bool = True
) -> Track:
    """Read a track, gzipped or not. ``words=False`` leaves ``mode`` and ``integrity`` unread."""
    name, where = str(path), where or {}
    chunks = file_chunks(path)
    head = next(chunks, b"")
    chunks = chain([head], chunks)
    if form := pos_file.recognise(name, head):
        reader = form.reader(list(where))
        blocks = [
            _Block(form.rows(table), _trusted(table, where), True)
            for table in reader.blocks(form.as_table(chunks))
        ]
        notes = list(form.notes)
    else:
        text = list(_WORDS) if words else []
        reader = TableReader(name, ["gps_tow_s"], [*_NUMBERS, *text], sparse=[*where], text=text)
        blocks = [
            _Block(_rows(name, table), _trusted(table, where), "gps_week" in table)
            for table in reader.blocks(chunks)
        ]
        notes = []
    notes += [f"{name}: rows skipped ({cause}): {n}" for cause, n in reader.errors.items()]
    return _joined(name, blocks, notes)


def _trusted(table: Table, where: Where) -> Bools:
    trusted = np.ones(len(table), bool)
    for column, values in where.items():
        trusted &= np.isin(table[column], values)
    return trusted


def _rows(name: str, table: Table) -> Records:
    rows = unknown_rows(len(table))
    _require(table, "gps_tow_s", 0, 2 * WEEK_S)
    rows["t_ns"] = table.scaled("gps_tow_s", 9)
    if "gps_week" in table:
        _require(table, "gps_week", 0, _LAST_WEEK, may_be_empty=False)
        rows["t_ns"] += table["gps_week"].astype(np.int64) * WEEK_NS
    rows["llh"] = _position(name, table)
    for field, columns, scale in _VECTORS:
        for axis, column in enumerate(columns):
            if column in table:
                rows[field][:, axis] = table[column] * scale
    rows["hpl_m"], rows["vpl_m"] = table.get("hpl_m"), table.get("vpl_m")
    rows["satellites"] = np.nan_to_num(table.get("satellites")).clip(0, 255)
    rows["integrity"][np.isfinite(rows["hpl_m"])] = Integrity.OK
    for column, kind in _WORDS.items():
        if column in table.text:
            rows[column] = _codes(name, table, column, kind)
    return rows


def _position(name: str, table: Table) -> Floats:
    height = next((column for column in _HEIGHTS if column in table), None)
    if height and "lat_deg" in table and "lon_deg" in table:
        _require(table, "lat_deg", -90, 90)
        _require(table, "lon_deg", -180, 360)
        return np.column_stack([table["lat_deg"] * _DEG, table["lon_deg"] * _DEG, table[height]])
    if all(column in table for column in _ECEF):
        return llh_of(np.column_stack([table[column] for column in _ECEF]))
    missing = [column for column in ("lat_deg", "lon_deg") if column not in table]
    raise InputError(
        f"{name}: no column {', '.join(map(repr, missing or _HEIGHTS[:1]))}; a position is "
        "lat_deg, lon_deg and height_m (above the ellipsoid), or ECEF x_m, y_m and z_m"
    )


def _require(table: Table, column: str, low: int, high: int, may_be_empty: bool = True) -> None:
    values = table[column]
    bad = (values < low) | (values > high) | (np.isnan(values) & (not may_be_empty))
    found = values[bad.argmax()]
    shown = "empty" if np.isnan(found) else f"{found:.12g}"
    table.refuse(bad, f"{column} is {shown}; it must be {low} to {high}")


def _codes(name: str, table: Table, column: str, kind: type[IntEnum]) -> list[int]:
    cells = table.text[column]
    codes = {}
    for cell in dict.fromkeys(cells):
        if cell.upper() not in kind.__members__:
            raise InputError(
                f"{name}, line {table.lines[cells.index(cell)]}: {column} is {cell[:40]!r}; "
                f"it must be one of {', '.join(kind.__members__).lower()}"
            )
        codes[cell] = int(kind[cell.upper()])
    return [codes[cell] for cell in cells]


def _joined(name: str, blocks: list[_Block], notes: list[str]) -> Track:
    if not blocks:
        raise InputError(f"{name}: has a header but no rows")
    rows = np.concatenate([block.rows for block in blocks], dtype=SOLUTION_DTYPE)
    placed = np.isfinite(rows["llh"]).all(axis=1)
    if not placed.any():
        raise InputError(f"{name}: no row has a position")
    if not placed.all():
        notes.append(f"{name}: rows without a position: {np.count_nonzero(~placed)}")
    trusted = np.concatenate([block.trusted for block in blocks]) & placed
    if not blocks[0].dated:
        tow_s = rows["t_ns"] / NS_PER_S
        weeks = np.rint((np.unwrap(tow_s, period=WEEK_S) - tow_s) / WEEK_S)
        rows["t_ns"] += weeks.astype(np.int64) * WEEK_NS
    if (np.diff(rows["t_ns"]) < 0).any():
        notes.append(f"{name}: rows were out of time order, and have been sorted")
        order = np.argsort(rows["t_ns"], kind="stable")
        rows, trusted = rows[order], trusted[order]
    return Track(rows, name, trusted, blocks[0].dated, tuple(notes))
