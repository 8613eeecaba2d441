"""Heights for a table of pressures."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.files.stamps import iso_to_gps
from drivers.files.table import Table, file_chunks, read_table
from drivers.files.table_layout import is_comment, match_header, plain_name, split
from drivers.files.table_rows import NO_INTEGER
from drivers.files.weather import WeatherFiles
from drivers.text import LineSplitter, decode
from fusion.baro.standard_atmosphere import standard_pressure_pa
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints
from hil.outputs.staged_file import StagedFile
from hil.plain_text import csv_text

_HEIGHT = "baro_height_m"
_PLACE = ["lat_deg", "lon_deg"]
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


class Airframe(NamedTuple):
    """The altitude error: slope * pitch + offset + speed_squared * speed^2."""

    slope_m_per_deg: float
    offset_m: float
    speed_squared_s2pm: float


def add_heights(
    source: Path, weather: list[Path], out: Path, airframe: Airframe
) -> tuple[int, list[str]]:
    """Copy a table with ``baro_height_m`` added. Give the number of heights, and warnings."""
    if not all(map(math.isfinite, airframe)):
        raise InputError("the pitch and speed options must be finite numbers")
    needed = ["pitch_deg"] * bool(airframe.slope_m_per_deg)
    needed += ["speed_mps"] * bool(airframe.speed_squared_s2pm)
    with StagedFile(out, map(str, [source, *weather])) as output:
        optional = ["pressure_pa", "pressure_altitude_m"]
        table = read_table(source, [], optional, sparse=[*_PLACE, *needed], text=["utc"])
        pressure_pa, t_ns = _pressures_pa(source, table), _times_ns(source, table)
        error_m = np.full(len(table), airframe.offset_m, float)
        if "pitch_deg" in needed:
            error_m += airframe.slope_m_per_deg * table["pitch_deg"]
        if "speed_mps" in needed:
            error_m += airframe.speed_squared_s2pm * table["speed_mps"] ** 2
        lat_rad, lon_rad = (np.radians(table[key]) for key in _PLACE)
        known = np.isfinite(pressure_pa + lat_rad + lon_rad + error_m) & (t_ns != NO_INTEGER)
        if not known.any():
            columns = ", ".join(["utc", *_PLACE, *needed])
            raise InputError(f"{source}: no row has all of {columns} and a pressure")
        files = WeatherFiles(weather)
        field = files.field(
            _range(lat_rad[known]), _range(np.unwrap(lon_rad[known])), _range(t_ns[known])
        )
        height_m = field.heights_m(pressure_pa, lat_rad, lon_rad, t_ns) - error_m
        levels = f"{field.pressure_pa[0]:.0f} to {field.pressure_pa[-1]:.0f} Pa"
        covers = f"{files.extent}, {levels}"
        if np.isnan(height_m).all():
            found = "{:.0f} to {:.0f} Pa".format(*_range(pressure_pa[known]))
            raise InputError(f"{source}: no row ({found}) lies in the weather's {covers}")
        output.add_text(csv_text(_rows(source, table, height_m)))
    warnings = [f"rows left out ({cause}): {count:,}" for cause, count in table.errors.items()]
    for rows, cause in (
        (~known, "a value is missing"),
        (known & np.isnan(height_m), f"outside the weather's {covers}"),
    ):
        if rows.any():
            first = table.lines[rows][0]
            warnings.append(f"rows without a height: {rows.sum():,}, from line {first}: {cause}")
    return int(np.isfinite(height_m).sum()), warnings


def _range(values: np.ndarray) -> tuple:
    return values.min().item(), values.max().item()


def _pressures_pa(source: Path, table: Table) -> Floats:
    if "pressure_pa" not in table:
        if "pressure_altitude_m" not in table:
            raise InputError(f"{source}: needs a column named pressure_pa or pressure_altitude_m")
        return np.array([standard_pressure_pa(h) for h in table["pressure_altitude_m"].tolist()])
    given = table["pressure_pa"][table["pressure_pa"] > 0]
    if len(given) and not 1100 < np.median(given) < 115_000:
        remedy = "if it is in hPa, multiply by 100" if np.median(given) <= 1100 else "convert it"
        found = f"pressure_pa is about {np.median(given):g}"
        raise InputError(f"{source}: {found}; Pa is needed (101325 at sea level): {remedy}")
    return table["pressure_pa"]


def _times_ns(source: Path, table: Table) -> Ints:
    texts = table.text["utc"]
    t_ns = np.array([iso_to_gps(text) for text in texts], np.int64)
    if any(texts) and (t_ns == NO_INTEGER).all():
        row = next(i for i, text in enumerate(texts) if text)
        found = f"line {table.lines[row]}: utc is {texts[row]!r}"
        raise InputError(f"{source}, {found}; a time like 2025-10-12T16:00:00Z is needed")
    return t_ns


def _rows(source: Path, table: Table, height_m: Floats) -> Iterable[list[str]]:
    """Give the header and each row's own cells, with the height in place of any earlier one."""
    splitter = LineSplitter(table.errors.copy())
    lines = (b"".join(map(splitter.feed, file_chunks(source))) + splitter.finish()).split(b"\n")
    heights = dict(zip(table.lines.tolist(), height_m.tolist(), strict=True))
    names: list[str] = []
    written: list[str] = []
    for number, line in enumerate(lines, start=1):
        if number not in heights:
            if layout := match_header(line, _PLACE, _PLACE):
                separator = layout.separator
                header = line.lstrip(b"#%/ ") if is_comment(line) else line
                names = split(decode(header), separator)[: layout.width]
            continue
        if not written:
            written = names
            kept = [i for i, name in enumerate(names) if plain_name(name) != _HEIGHT]
            yield [*(names[i] for i in kept), _HEIGHT]
        if not names or names != written:
            raise InputError(f"{source}, line {number}: needs one header above all of its rows")
        cells = split(decode(line), separator) + [""] * len(names)
        cells = [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in cells]
        height = heights[number]
        yield [*(cells[i] for i in kept), "" if math.isnan(height) else f"{height:.2f}"]
