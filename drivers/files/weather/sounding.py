"""A single sounding, as a table."""

from functools import partial
from pathlib import Path

import numpy as np

from drivers.files.stamps import iso_to_gps
from drivers.files.table import Table, read_table
from drivers.files.table_rows import NO_INTEGER
from drivers.files.weather.slab import HEIGHT, SPECIFIC, TEMPERATURE, Slab
from fusion.baro.moist_air import rise_m, specific_humidity, virtual_temperature_k
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints

_PRESSURES = {"pressure_pa": (1.0, 0.0), "pressure_hpa": (100.0, 0.0)}
_TEMPERATURES = {"temperature_k": (1.0, 0.0), "temperature_c": (1.0, 273.15)}
_HEIGHT, _HUMIDITY = "geopotential_height_m", "relative_humidity_percent"


def scan(path: Path, name: str) -> tuple[list[Slab], set[str]]:
    """Give the column, placed at the time and position of its lowest row that has them."""
    optional = [*_PRESSURES, *_TEMPERATURES, _HUMIDITY]
    try:
        table = read_table(path, [], optional, sparse=["lat_deg", "lon_deg", _HEIGHT], text=["utc"])
    except InputError as error:
        raise InputError(f"{error} (not NetCDF, GRIB or zip, so read as a sounding)") from None
    if table.errors:
        found = ", ".join(f"{cause}: {count}" for cause, count in table.errors.items())
        raise InputError(f"{name}: has damaged rows ({found}); mend or delete them")
    pressure_pa = _either(table, name, _PRESSURES)
    temperature_k = _either(table, name, _TEMPERATURES)
    rows = np.flatnonzero((pressure_pa > 0) & np.isfinite(temperature_k))
    rows = rows[np.unique(-pressure_pa[rows], return_index=True)[1]]
    if len(rows) < 2:
        raise InputError(f"{name}: has {len(rows)} levels with a temperature; two are needed")
    pressure_pa, temperature_k = pressure_pa[rows], temperature_k[rows]
    percent = table[_HUMIDITY][rows] if _HUMIDITY in table else np.zeros(len(rows))
    percent = _filled(percent, pressure_pa, 0.0)
    if percent.min() < 0 or percent.max() > 150:
        found = f"{percent.min():g} to {percent.max():g}"
        raise InputError(f"{name}: {_HUMIDITY} runs from {found}; leave unknown cells empty")
    humidity = specific_humidity(percent, temperature_k, pressure_pa)
    above_m = rise_m(pressure_pa, virtual_temperature_k(temperature_k, humidity))
    base_m = _filled(table[_HEIGHT][rows] - above_m, pressure_pa)
    if np.isnan(base_m).all():
        raise InputError(f"{name}: {_HEIGHT} is empty; give it for one level at least")
    placed = np.flatnonzero(np.isfinite(table["lat_deg"] + table["lon_deg"]))
    placed = placed[[bool(table.text["utc"][row]) for row in placed]] if len(placed) else placed
    if not len(placed):
        raise InputError(f"{name}: no row has utc, lat_deg and lon_deg; one is needed")
    row = placed[np.argmax(np.nan_to_num(_either(table, name, _PRESSURES)[placed]))]
    t_ns = iso_to_gps(text := table.text["utc"][row])
    if t_ns == NO_INTEGER:
        found = f"line {table.lines[row]}: utc is {text!r}"
        raise InputError(f"{name}, {found}; a time like 2025-10-12T16:00:00Z is needed")
    place = table["lat_deg"][[row]], table["lon_deg"][[row]]
    columns = {HEIGHT: base_m + above_m, TEMPERATURE: temperature_k, SPECIFIC: humidity}
    slabs = [Slab(key, t_ns, pressure_pa, *place, partial(_read, v)) for key, v in columns.items()]
    return slabs, set(columns)


def _read(column: Floats, rows: Ints, columns: Ints) -> Floats:
    return column[:, None, None]


def _either(table: Table, name: str, units: dict[str, tuple[float, float]]) -> Floats:
    for column, (factor, offset) in units.items():
        if column in table:
            return table[column] * factor + offset
    raise InputError(f"{name}: a sounding needs a column named {' or '.join(units)}")


def _filled(values: Floats, pressure_pa: Floats, default: float = np.nan) -> Floats:
    known, depth = np.isfinite(values), -np.log(pressure_pa)
    if not known.any():
        return np.full(len(values), default)
    return np.interp(depth, depth[known], values[known])
