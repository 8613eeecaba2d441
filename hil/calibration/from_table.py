"""A flight from a table whose columns and units the user names."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.files.stamps import iso_to_gps
from drivers.files.table import TableReader, file_chunks
from drivers.files.table_rows import NO_INTEGER
from fusion.baro.standard_atmosphere import pressure_altitude_m, standard_pressure_pa
from fusion.errors import InputError
from fusion.numerics.arrays import Floats
from hil.calibration.flight import Flight

# The first unit of each is the default.
_PRESSURE = {"pa": 1.0, "hpa": 100.0, "mbar": 100.0, "kpa": 1e3, "psi": 6894.757, "inhg": 3386.389}
_LENGTH = {"m": 1.0, "ft": 0.3048}
_ANGLE = {"deg": 1.0, "rad": math.degrees(1.0)}
_SPEED = {"mps": 1.0, "kt": 1852 / 3600, "fps": 0.3048, "fpm": 0.00508, "kmh": 1 / 3.6}
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "=": np.equal}
_CONDITION = re.compile(r"(.+?)(?:/(.+?))?(<=|>=|<|>|=)=?\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*")


@dataclass(frozen=True, slots=True)
class Columns:
    """Each is ``NAME`` or ``NAME:UNIT``."""

    time: str
    date: str | None
    pressure: str
    altitude: str | None
    setting: str | None
    height: str
    pitch: str
    speed: list[str]
    place: tuple[str, str] | None
    where: list[str]


def read_flight(path: Path, columns: Columns) -> Flight:
    if columns.setting and not columns.altitude:
        raise InputError("--setting belongs to an indicated altitude; give --altitude too")
    baro = (columns.altitude, _LENGTH) if columns.altitude else (columns.pressure, _PRESSURE)
    wanted = {"baro": baro, "height": (columns.height, _LENGTH), "pitch": (columns.pitch, _ANGLE)}
    wanted |= {f"speed{n}": (text, _SPEED) for n, text in enumerate(columns.speed)}
    if columns.setting:
        wanted["setting"] = columns.setting, _PRESSURE
    if columns.place:
        wanted |= {"lat": (columns.place[0], _ANGLE), "lon": (columns.place[1], _ANGLE)}
    named = {role: _column(*each) for role, each in wanted.items()}
    conditions = [_condition(text) for text in columns.where]
    names = [name for name, _ in named.values()] + [n for each in conditions for n in each[0]]
    stamps = [columns.date, columns.time] if columns.date else [columns.time]
    reader = TableReader(str(path), [], sparse=names, text=stamps)
    blocks = list(reader.blocks(file_chunks(path)))
    if not sum(map(len, blocks)):
        raise InputError(f"{path}: has no rows")
    cells = [" ".join(row) for b in blocks for row in zip(*map(b.text.get, stamps), strict=True)]  # type: ignore[arg-type]
    t_ns = np.array([_time_ns(cell.strip(), bool(columns.place)) for cell in cells], np.int64)
    kept = t_ns != NO_INTEGER
    if not kept.any():
        need = "a date and time, as weather needs" if columns.place else "seconds or a time"
        raise InputError(f"{path}: {columns.time} holds {cells[0]!r}, not {need}; see --time")
    skipped = reader.errors.total() + int((~kept).sum())

    def raw(name: str) -> Floats:
        if name in stamps:
            return np.array([_seconds(cell) for cell in cells])
        return np.concatenate([block[name] for block in blocks])

    for (top, *bottom), test, limit in conditions:
        with np.errstate(all="ignore"):
            kept &= _TESTS[test](raw(top) / (raw(bottom[0]) if bottom else 1.0), limit)
    if not kept.any():
        raise InputError(f"{path}: no row meets {' and '.join(columns.where)}")
    order = np.flatnonzero(kept)[np.argsort(t_ns[kept], kind="stable")]
    values = {role: raw(name)[order] * scale for role, (name, scale) in named.items()}
    pressure_pa, unknown = values["baro"], np.full(len(order), np.nan)
    if columns.altitude:
        shift_m = [pressure_altitude_m(p) for p in values.get("setting", [101_325.0])]
        pressure_pa = np.array([standard_pressure_pa(h) for h in values["baro"] + shift_m])
    if (np.abs(values["pitch"]) > 90).mean() > 0.01:
        raise InputError(f"{path}: {columns.pitch} goes beyond 90 degrees; check its unit")
    place = [np.radians(values.get(role, unknown)) for role in ("lat", "lon")]
    speeds = [values[f"speed{n}"] for n in range(len(columns.speed))] or [unknown]
    llh, speed_mps = np.column_stack([*place, values["height"]]), np.linalg.norm(speeds, axis=0)
    notes = [f"{skipped:,} rows are damaged or have no time"] if skipped else []
    return Flight(t_ns[order], pressure_pa, llh, values["pitch"], speed_mps, notes)


def _column(text: str, units: dict[str, float]) -> tuple[str, float]:
    name, colon, unit = text.rpartition(":")
    if not colon:
        return text, units.get(text.rpartition("_")[2].lower(), 1.0)
    if unit.lower() not in units:
        raise InputError(f"{text}: the unit must be one of {', '.join(units)}")
    return name, units[unit.lower()]


def _condition(text: str) -> tuple[list[str], str, float]:
    if not (match := _CONDITION.fullmatch(text)):
        raise InputError(f"--where {text}: write it like 'IAS>60' or 'total/static<1.69'")
    return [name.strip() for name in match.group(1, 2) if name], match[3], float(match[4])


def _seconds(cell: str) -> float:
    """Read seconds, or hh:mm:ss."""
    try:
        parts = cell.replace(",", ".").split(":")[::-1]
        return sum(float(part) * 60.0**n for n, part in enumerate(parts))
    except ValueError:
        return math.nan


def _time_ns(cell: str, dated: bool) -> int:
    if not dated and abs(seconds := _seconds(cell)) < 9e9:
        return round(seconds * 1e9)
    return iso_to_gps(cell)
