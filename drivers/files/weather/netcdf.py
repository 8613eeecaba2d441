"""ERA5 NetCDF, in the layouts from before and after 2024."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.weather.slab import VARIABLES, Slab, library, not_pressure_levels
from fusion.earth.time import from_calendar, utc_to_gps
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints

_AXES = {
    "time": ("valid_time", "time"),
    "level": ("pressure_level", "level", "isobaricInhPa", "plev", "lev"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}
_PA_PER_UNIT = {"pa": 1.0, "hpa": 100.0, "millibars": 100.0, "millibar": 100.0, "mbar": 100.0}


def scan(path: Path, name: str) -> tuple[list[Slab], set[str]]:
    """Give the slabs, and the name of every variable."""
    netcdf = library("netCDF4", name)
    try:
        with netcdf.Dataset(path) as data:
            size = sum(v.size * np.dtype(v.dtype).itemsize for v in data.variables.values())
            # The library would give zeros for the missing end of a classic file.
            if data.data_model.startswith("NETCDF3") and path.stat().st_size < size:
                raise OSError("shorter than its header says")
            return _slabs(netcdf, data, path, name), set(data.variables) - set(data.dimensions)
    except (OSError, RuntimeError) as error:
        raise _damaged(name, error) from None


def _slabs(netcdf: Any, data: Any, path: Path, name: str) -> list[Slab]:
    axes = []
    for axis, names in _AXES.items():
        found = next((data[n] for n in names if n in data.variables), None)
        if axis == "level" and (
            {"model_level", "hybrid"} & set(data.variables)
            or "model" in getattr(found, "long_name", "")
        ):
            raise not_pressure_levels(name, "model levels")
        if found is None:
            listing = ", ".join(data.variables)
            raise not_pressure_levels(name, f"no {axis} axis ({' or '.join(names)}), but {listing}")
        axes.append(found)
    time, level, lat, lon = axes
    unit = getattr(level, "units", "")
    if unit.lower() not in _PA_PER_UNIT:
        raise not_pressure_levels(name, f"levels in {unit!r}, not hPa or Pa")
    pressure_pa = _floats(level[:]).ravel() * _PA_PER_UNIT[unit.lower()]
    try:
        dates = netcdf.num2date(np.ravel(time[:]), time.units)
    except (AttributeError, ValueError):
        raise InputError(f"{name}: {time.name} needs units like 'hours since 1900-01-01'") from None
    t_ns = [utc_to_gps(from_calendar(*date.timetuple()[:6])) for date in dates]
    grid = pressure_pa, _floats(lat[:]).ravel(), _floats(lon[:]).ravel()
    order = [axis.dimensions[0] if axis.ndim else "" for axis in axes]
    slabs = []
    for short in sorted(VARIABLES.keys() & data.variables.keys()):
        for dimension, size in zip(data[short].dimensions, data[short].shape, strict=True):
            if size > 1 and dimension not in (*order, "expver"):
                raise InputError(f"{name}: {short} has {size} values of {dimension}; select one")
        for i, when_ns in enumerate(t_ns):
            read = partial(_read, path, name, short, order, i)
            slabs.append(Slab(VARIABLES[short][0], when_ns, *grid, read))
    return slabs


def _read(
    path: Path, name: str, short: str, order: list[str], when: int, rows: Ints, columns: Ints
) -> Floats:
    picks = dict(zip(order, ([when], slice(None), rows, columns), strict=True))
    try:
        with library("netCDF4", name).Dataset(path) as data:
            dimensions = data[short].dimensions
            values = _floats(data[short][tuple(picks.get(d, slice(None)) for d in dimensions)])
            is_metres = getattr(data[short], "units", "") in ("m", "gpm")
    except (OSError, RuntimeError) as error:
        raise _damaged(name, error) from None
    inner = [dimensions.index(d) for d in order[1:] if d in dimensions]
    # Final and preliminary ERA5 lie side by side along expver, each empty where the other is not.
    values = np.moveaxis(values, inner, range(len(inner)))
    values = np.fmax.reduce(values.reshape(*values.shape[: len(inner)], -1), axis=-1)
    return values.reshape(-1, len(rows), len(columns)) * (1 if is_metres else VARIABLES[short][1])


def _floats(values: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name}: the NetCDF is damaged or cut short ({error}); download it again")
