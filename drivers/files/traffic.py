"""Tracks of other aircraft: a table with the columns of a solution, and maybe an ``id``."""

import numpy as np

from drivers.files.stamps import read_stamps
from drivers.files.table import Table, read_table
from fusion.earth.geoid import undulation_m
from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.numerics.arrays import Ints
from fusion.settings import TrackPoint

_LIMITS = {
    "lat_deg": (-90, 90),
    "lon_deg": (-180, 360),
    "height_m": (-1000, 100_000),
    "height_msl_m": (-1000, 100_000),
    "hpl_m": (0, 1_000_000),
    "vpl_m": (0, 1_000_000),
}


def read_traffic(path: str, horizontal_m: float, vertical_m: float) -> list[TrackPoint]:
    """Give a point a second at most. The two bounds stand in where a row has no level."""
    optional = (*list(_LIMITS)[2:], "gps_week", "gps_tow_s", "utc", "id")
    table = read_table(path, ("lat_deg", "lon_deg"), optional, text=("utc", "id"))
    if damage := table.damage("mend or remove them"):
        raise InputError(damage)
    if not len(table):
        raise InputError(f"{path}: has a header but no rows")
    for column, (low, high) in _LIMITS.items():
        values = table.get(column)
        table.refuse((values < low) | (values > high), f"{column} must be {low} to {high}")
    t_ns, lat_deg, lon_deg = _times_ns(path, table), table["lat_deg"], table["lon_deg"]
    height_m = table.get("height_m")
    if "height_msl_m" in table:
        by_sea_m = table["height_msl_m"] + undulation_m(np.radians(lat_deg), np.radians(lon_deg))
        height_m = np.where(np.isnan(height_m), by_sea_m, height_m)
    table.refuse(np.isnan(height_m), "has no height_m (ellipsoidal) or height_msl_m")
    hpl_m = np.nan_to_num(table.get("hpl_m"), nan=horizontal_m)
    vpl_m = np.nan_to_num(table.get("vpl_m"), nan=vertical_m)
    points = np.column_stack([t_ns / NS_PER_S, lat_deg, lon_deg, height_m, hpl_m, vpl_m])

    ids = table.text.get("id") or [""] * len(table)
    names = np.array([cell.strip() or "traffic" for cell in ids])
    found: list[TrackPoint] = []
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == name)
        rows = rows[np.argsort(t_ns[rows], kind="stable")]
        twice = np.zeros(len(table), bool)
        twice[rows[1:]] = (np.diff(t_ns[rows]) == 0) & np.diff(points[rows], axis=0).any(axis=1)
        table.refuse(twice, f"{name} is in two places at once; give each aircraft an id")
        firsts = np.unique(t_ns[rows] // NS_PER_S, return_index=True)[1]
        found += [(name, *p) for p in points[rows[np.union1d(firsts, len(rows) - 1)]].tolist()]
    return found


def _times_ns(path: str, table: Table) -> Ints:
    if "gps_week" in table and "gps_tow_s" in table:
        t_ns, valid = read_stamps(table, "gps_tow_s", "gps_tow", week="gps_week")
        table.refuse(~valid, "gps_week and gps_tow_s are no GPS week and time of week")
    elif "utc" in table.text:
        t_ns, valid = read_stamps(table, "utc", "iso")
        table.refuse(~valid, "utc is no date and time; write it as 2025-06-12T10:00:00Z")
    else:
        raise InputError(f"{path}: has no dated times; add a column utc, or gps_week and gps_tow_s")
    return t_ns
