"""GRIB editions 1 and 2, a message at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.weather.slab import VARIABLES, Slab, library, not_pressure_levels
from fusion.earth.time import from_calendar, utc_to_gps
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints

_PA_PER_LEVEL = {"isobaricInhPa": 100.0, "isobaricInPa": 1.0}


def scan(path: Path, name: str) -> tuple[list[Slab], set[str]]:
    """Give the slabs, and the name of every variable on pressure levels."""
    slabs, names, kinds = [], set(), set()
    with _opened(path, name) as (codes, file):
        while (message := codes.codes_grib_new_from_file(file)) is not None:
            try:
                get = partial(codes.codes_get, message)
                kinds.add(kind := get("typeOfLevel"))
                if kind in _PA_PER_LEVEL:
                    names.add(short := get("shortName"))
                    if short in VARIABLES:
                        slabs.append(_slab(get, path, name))
            finally:
                codes.codes_release(message)
    if not names:
        found = "model levels" if "hybrid" in kinds else f"levels of type {', '.join(kinds)}"
        raise not_pressure_levels(name, found)
    return slabs, names


def _slab(get: Any, path: Path, name: str) -> Slab:
    if get("gridType") != "regular_ll" or get("jPointsAreConsecutive"):
        found = get("gridType")
        raise InputError(f"{name}: has a {found} grid; a regular_ll grid in rows is needed")
    day, (hour, minute) = get("validityDate"), divmod(get("validityTime"), 100)
    utc_ns = from_calendar(day // 10_000, day // 100 % 100, day % 100, hour, minute, 0)
    lat, last_lat, lon, last_lon = (
        get(f"{axis}Of{end}GridPointInDegrees")
        for axis in ("latitude", "longitude")
        for end in ("First", "Last")
    )
    sign = -1 if get("iScansNegatively") else 1
    width_deg = sign * (last_lon - lon)
    width_deg += 360 * (width_deg < 0 or (width_deg == 0 and get("Ni") > 1))
    variable, factor = VARIABLES[get("shortName")]
    levels_pa = np.array([get("level", float) * _PA_PER_LEVEL[get("typeOfLevel")]])
    lats = np.linspace(lat, last_lat, get("Nj"))
    lons = np.linspace(lon, lon + sign * width_deg, get("Ni"))
    read = partial(_read, path, name, get("offset", int), factor)
    return Slab(variable, utc_to_gps(utc_ns), levels_pa, lats, lons, read)


def _read(path: Path, name: str, offset: int, factor: float, rows: Ints, columns: Ints) -> Floats:
    with _opened(path, name) as (codes, file):
        file.seek(offset)
        message = codes.codes_grib_new_from_file(file)
        if message is None:
            raise InputError(f"{name}: has become shorter since it was opened")
        try:
            codes.codes_set(message, "missingValue", 1e30)
            values = codes.codes_get_values(message).reshape(-1, codes.codes_get(message, "Ni"))
        finally:
            codes.codes_release(message)
    values = values[np.ix_(rows, columns)]
    return np.where(values < 1e29, values * factor, np.nan)[None]


@contextmanager
def _opened(path: Path, name: str) -> Iterator[tuple[Any, Any]]:
    codes = library("eccodes", name)
    try:
        with path.open("rb", buffering=0) as file:
            yield codes, file
    except (OSError, codes.CodesInternalError) as error:
        cause = f"the GRIB is damaged or cut short ({error})"
        raise InputError(f"{name}: {cause}; download it again") from None
