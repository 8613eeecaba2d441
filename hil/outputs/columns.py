"""The published fields of a solution, which the CSV and the ``nav`` topic share."""

from enum import IntEnum

import numpy as np

from fusion.earth.time import WEEK_S
from fusion.numerics.arrays import Floats, Records
from fusion.numerics.compiled import kernel
from fusion.solution import Corrections, Integrity, Mode, Reason

WORD = -1
"""In place of a count of decimals: the column holds an index into a list of words."""

DECIMALS = {
    "gps_week": 0, "gps_tow_s": 6,
    "lat_deg": 10, "lon_deg": 10, "height_m": 4,
    "vel_n_mps": 4, "vel_e_mps": 4, "vel_d_mps": 4,
    "roll_deg": 5, "pitch_deg": 5, "yaw_deg": 5,
    "sigma_n_m": 4, "sigma_e_m": 4, "sigma_d_m": 4,
    "hpl_m": 4, "vpl_m": 4,
    "mode": WORD, "integrity": WORD, "satellites": 0, "excluded": WORD, "reason": WORD,
    "sigma_vel_n_mps": 4, "sigma_vel_e_mps": 4, "sigma_vel_d_mps": 4,
    "sigma_roll_deg": 5, "sigma_pitch_deg": 5, "sigma_yaw_deg": 5,
    "corrections": WORD,
}  # fmt: skip
COLUMNS = tuple(DECIMALS)
ENUMS: dict[str, type[IntEnum]] = {
    "mode": Mode,
    "integrity": Integrity,
    "reason": Reason,
    "corrections": Corrections,
}

_WEEK_US = WEEK_S * 1_000_000
_ROUNDS_TO_360_DEG = 360.0 - 0.5e-5
_COLUMN_COUNT = len(COLUMNS)
_LAT, _LON, _HEIGHT = map(COLUMNS.index, ("lat_deg", "lon_deg", "height_m"))
_VEL, _EULER, _YAW = map(COLUMNS.index, ("vel_n_mps", "roll_deg", "yaw_deg"))
_SIGMA, _HPL, _VPL = map(COLUMNS.index, ("sigma_n_m", "hpl_m", "vpl_m"))
_MODE, _INTEGRITY, _SATELLITES, _REASON, _SIGMA_VEL, _SIGMA_EULER = map(
    COLUMNS.index,
    ("mode", "integrity", "satellites", "reason", "sigma_vel_n_mps", "sigma_roll_deg"),
)
_CORRECTIONS = COLUMNS.index("corrections")


def word(value: IntEnum) -> str | None:
    """Give the published word of an enum; ``NONE`` has none."""
    return None if value.name == "NONE" else value.name.lower()


def week_and_tow(t_ns: int | None) -> dict[str, float | None]:
    """Give the two time fields as a solution has them, to the microsecond."""
    if t_ns is None:
        return {"gps_week": None, "gps_tow_s": None}
    week, tow_us = divmod((int(t_ns) + 500) // 1000, _WEEK_US)
    return {"gps_week": week, "gps_tow_s": tow_us / 1e6}


def published_values(rows: Records) -> Floats:
    """Give ``SOLUTION_DTYPE`` rows in ``COLUMNS`` order: enums as numbers, ``excluded`` zero."""
    values = np.zeros((len(rows), _COLUMN_COUNT))
    _fill(np.ascontiguousarray(rows), values)
    return values


@kernel
def _fill(rows: Records, values: Floats) -> None:
    for index in range(len(rows)):
        row, out = rows[index], values[index]
        t_us = (row["t_ns"] + 500) // 1000
        out[0], out[1] = t_us // _WEEK_US, t_us % _WEEK_US / 1e6
        out[_LAT], out[_LON] = np.degrees(row["llh"][0]), np.degrees(row["llh"][1])
        out[_HEIGHT] = row["llh"][2]
        for axis in range(3):
            out[_VEL + axis] = row["vel_n_mps"][axis]
            out[_EULER + axis] = np.degrees(row["euler_rad"][axis])
            out[_SIGMA + axis] = row["sigma_pos_n_m"][axis]
            out[_SIGMA_VEL + axis] = row["sigma_vel_n_mps"][axis]
            out[_SIGMA_EULER + axis] = np.degrees(row["sigma_euler_rad"][axis])
        if out[_YAW] >= _ROUNDS_TO_360_DEG:
            out[_YAW] = 0.0
        out[_HPL], out[_VPL] = row["hpl_m"], row["vpl_m"]
        out[_MODE], out[_INTEGRITY], out[_REASON] = row["mode"], row["integrity"], row["reason"]
        out[_SATELLITES], out[_CORRECTIONS] = row["satellites"], row["corrections"]
