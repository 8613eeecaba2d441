"""Weather files of any format, opened as one."""

import math
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.files.weather import axes, grib, netcdf, sounding
from drivers.files.weather.slab import HEIGHT, RELATIVE, SPECIFIC, TEMPERATURE, Slab
from fusion.baro.levels import PressureLevels
from fusion.baro.moist_air import M_PER_K, specific_humidity, virtual_temperature_k
from fusion.baro.weather import HOLD_S, MAX_STEP_S, REACH_RAD, WeatherField
from fusion.earth.time import gps_to_utc, to_calendar, to_ns
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints

_TOP_PA = 100.0  # 48 km
_MAX_STEP_DEG = 2.5


@dataclass(frozen=True, slots=True)
class Extent:
    """A region from south to north and from west to east, and a span of GPS time."""

    lat_range_rad: tuple[float, float]
    lon_range_rad: tuple[float, float]
    span_ns: tuple[int, int]

    def __str__(self) -> str:
        south, north = np.degrees(self.lat_range_rad)
        west, east = np.degrees(self.lon_range_rad)
        if east - west < 359.99:
            west, east = (west + 180) % 360 - 180, 180 - (180 - east) % 360
        start, end = (f"{to_calendar(gps_to_utc(t)):%Y-%m-%d %H:%M}" for t in self.span_ns)
        place = f"latitude {south:.2f} to {north:.2f}, longitude {west:.2f} to {east:.2f}"
        return f"{place}, {start} to {end} UTC"


class WeatherFiles:
    """Files that share a grid, split by time, variable, level or area. Opening reads no field.

    Where files overlap, the later one counts. ``extent`` is that of the nodes.
    """

    def __init__(self, paths: Iterable[str | os.PathLike[str]] | str | os.PathLike[str]) -> None:
        files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
        self.name = ", ".join(map(str, files))
        self._slabs: list[Slab] = []
        self._names: set[str] = set()
        for path in files:
            self._open(path, str(path))
        self._t_ns = np.unique([slab.t_ns for slab in self._slabs])
        self._levels_pa = self._common_levels()
        self._lat_deg = axes.joined([slab.lat_deg for slab in self._slabs])
        self._lon_deg = axes.joined_longitudes([slab.lon_deg for slab in self._slabs])
        for axis in (self._lat_deg, self._lon_deg):
            if len(axis) > 2 and np.ptp(np.diff(axis)) > 2 * axes.TOLERANCE_DEG:
                raise InputError(f"{self.name}: the points form no even grid; one grid is needed")
            if len(axis) > 1 and axis[1] - axis[0] > _MAX_STEP_DEG + axes.TOLERANCE_DEG:
                found = f"points {axis[1] - axis[0]:g} degrees apart"
                raise InputError(f"{self.name}: has {found}; {_MAX_STEP_DEG} or less is needed")
        lone = {(s.lat_deg[0], s.lon_deg[0]) for s in self._slabs if s.lat_deg.size == 1}
        if len(lone) > 1:
            raise InputError(f"{self.name}: has columns at {len(lone)} places; give one, or a grid")
        self.extent = Extent(
            (math.radians(self._lat_deg[0]), math.radians(self._lat_deg[-1])),
            (math.radians(self._lon_deg[0]), math.radians(self._lon_deg[-1])),
            (int(self._t_ns[0]), int(self._t_ns[-1])),
        )

    def field(
        self,
        lat_range_rad: tuple[float, float] | None = None,
        lon_range_rad: tuple[float, float] | None = None,
        span_ns: tuple[int, int] | None = None,
    ) -> WeatherField:
        """Read the nodes around a region and span; ``InputError`` if the files have none of it."""
        air = self.levels(lat_range_rad, lon_range_rad, span_ns)
        virtual_k = virtual_temperature_k(air.temperature_k, air.humidity_kgpkg)
        return WeatherField(
            air.t_ns, air.pressure_pa, air.lat_rad, air.lon_rad, air.geopotential_m, virtual_k
        )

    @property
    def times_ns(self) -> Ints:
        return self._t_ns.copy()

    def levels(
        self,
        lat_range_rad: tuple[float, float] | None = None,
        lon_range_rad: tuple[float, float] | None = None,
        span_ns: tuple[int, int] | None = None,
    ) -> PressureLevels:
        """Read as ``field`` does, keeping temperature and humidity apart."""
        need = Extent(
            lat_range_rad or self.extent.lat_range_rad,
            lon_range_rad or self.extent.lon_range_rad,
            span_ns or self.extent.span_ns,
        )
        reach_deg = math.degrees(REACH_RAD) if len(self._lat_deg) == 1 else axes.TOLERANCE_DEG
        south, north, west, east = np.degrees([*need.lat_range_rad, *need.lon_range_rad])
        lat_deg = axes.around(self._lat_deg, south, north, reach_deg)
        reach_deg /= math.cos(self.extent.lat_range_rad[0]) if len(self._lat_deg) == 1 else 1
        lon_deg = axes.around_longitudes(self._lon_deg, west, east, reach_deg)
        t_ns = axes.around(self._t_ns, *need.span_ns, to_ns(HOLD_S))
        if not (len(lat_deg) and len(lon_deg) and len(t_ns)):
            wrong = "place" if len(t_ns) else "time"
            raise InputError(f"{self.name}: wrong {wrong}: covers {self.extent}; needed is {need}")
        if len(t_ns) == 2 and t_ns[1] - t_ns[0] > to_ns(MAX_STEP_S):
            gap = Extent(need.lat_range_rad, need.lon_range_rad, (t_ns[0], t_ns[1]))
            if min(need.span_ns[0] - t_ns[0], t_ns[1] - need.span_ns[1]) > to_ns(HOLD_S):
                raise InputError(f"{self.name}: wrong time: has a gap at {gap}; needed is {need}")
        height_m, temperature_k, humidity = (
            self._read(variable, t_ns, lat_deg, lon_deg)
            for variable in (HEIGHT, TEMPERATURE, SPECIFIC)
        )
        if np.isnan(humidity).any():
            percent = self._read(RELATIVE, t_ns, lat_deg, lon_deg)
            derived = specific_humidity(percent, temperature_k, self._levels_pa[:, None, None])
            humidity = np.where(np.isnan(humidity), derived, humidity)
        virtual_k = virtual_temperature_k(temperature_k, humidity)
        self._check(height_m, temperature_k, virtual_k)
        lat_rad, lon_rad = np.radians(lat_deg), np.radians(lon_deg)
        return PressureLevels(
            t_ns, self._levels_pa, lat_rad, lon_rad, height_m, temperature_k, humidity
        )

    def _open(self, path: Path, name: str) -> None:
        try:
            with path.open("rb") as file:
                head = file.read(8)
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}") from None
        if head.startswith(b"PK\x03\x04"):
            self._open_zip(path, name)
            return
        is_netcdf = head.startswith((b"CDF", b"\x89HDF"))
        scan = netcdf.scan if is_netcdf else grib.scan if head[:4] == b"GRIB" else sounding.scan
        slabs, names = scan(path, name)
        self._slabs += slabs
        self._names |= names

    def _open_zip(self, path: Path, name: str) -> None:
        folder = tempfile.mkdtemp(prefix="navfuse-weather-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            with zipfile.ZipFile(path) as archive:
                members = {
                    member: Path(archive.extract(member, folder))
                    for member in archive.namelist()
                    if Path(member).suffix.lower().startswith((".nc", ".grb", ".grib", ".csv"))
                    and not Path(member).name.startswith(".")
                }
        except (OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{name}: is a zip that cannot be unpacked ({error})") from None
        if not members:
            raise InputError(f"{name}: is a zip without a .nc, .grib or .csv file; one is needed")
        for member, unpacked in members.items():
            self._open(unpacked, f"{name}: {member}")

    def _common_levels(self) -> Floats:
        held: dict[tuple[str, int], set[float]] = {}
        for slab in self._slabs:
            held.setdefault((slab.variable, slab.t_ns), set()).update(slab.pressure_pa)
        levels = []
        for variable in (HEIGHT, TEMPERATURE):
            lacking = [t for t in self._t_ns if (variable, t) not in held]
            if len(lacking) == len(self._t_ns):
                found = ", ".join(sorted(self._names)) or "no variable"
                raise InputError(f"{self.name}: has {found}; {variable} is needed on its levels")
            if lacking:
                when = to_calendar(gps_to_utc(lacking[0]))
                raise InputError(f"{self.name}: {variable} is needed, and missing at {when} UTC")
            levels += [held[variable, t] for t in self._t_ns]
        common = np.array(sorted(set.intersection(*levels), reverse=True))
        if len(common) and not 2000 < common[0] < 115_000:
            raise InputError(
                f"{self.name}: the lowest level has {common[0]:g} Pa, and about 100000 Pa is "
                f"needed; is {'hPa given as Pa' if common[0] <= 2000 else 'Pa given as hPa'}?"
            )
        common = common[common >= _TOP_PA]
        if len(common) < 2:
            raise InputError(f"{self.name}: has {len(common)} complete levels; two are needed")
        return common

    def _read(self, variable: str, t_ns: Ints, lat_deg: Floats, lon_deg: Floats) -> Floats:
        out = np.full((len(t_ns), len(self._levels_pa), len(lat_deg), len(lon_deg)), np.nan)
        for slab in self._slabs:
            if slab.variable != variable or slab.t_ns not in t_ns:
                continue
            _, levels, held = np.intersect1d(self._levels_pa, slab.pressure_pa, return_indices=True)
            north, rows = axes.matches(lat_deg, slab.lat_deg)
            east, columns = axes.matches(lon_deg, slab.lon_deg)
            if len(levels) and len(rows) and len(columns):
                values = slab.read(rows, columns)[held]
                cube, cells = out[np.searchsorted(t_ns, slab.t_ns)], np.ix_(levels, north, east)
                cube[cells] = np.where(np.isnan(values), cube[cells], values)
        return out

    def _check(self, height_m: Floats, temperature_k: Floats, virtual_k: Floats) -> None:
        """Refuse wrong units, which would give a plausible but false height."""
        if np.isnan(height_m + temperature_k).all():
            raise InputError(f"{self.name}: has only missing values at the place and time needed")
        low_k, high_k = np.nanmin(temperature_k), np.nanmax(temperature_k)
        if low_k < 150 or high_k > 350:
            found = f"temperatures of {low_k:.0f} to {high_k:.0f} K"
            raise InputError(f"{self.name}: has {found}; 150 to 350 K is needed: check the unit")
        depths = -np.diff(np.log(self._levels_pa))[:, None, None]
        layers_m = M_PER_K * depths * (virtual_k[:, 1:] + virtual_k[:, :-1]) / 2
        rises_m = np.diff(height_m, axis=1)
        known = np.isfinite(layers_m + rises_m)
        if known.any() and abs((ratio := rises_m[known].sum() / layers_m[known].sum()) - 1) > 0.05:
            raise InputError(
                f"{self.name}: the levels lie {ratio:.2f} times as far apart as their temperatures "
                "allow; z is needed in m2/s2, heights in m and humidity in kg/kg or percent"
            )
