"""What a calibration is made from."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fusion.baro.standard_atmosphere import pressure_altitude_m
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints

_IMPLAUSIBLE_M = 2000.0


@dataclass(frozen=True, slots=True)
class Flight:
    """Rows in time order, NaN where unknown. ``llh`` is the reference."""

    t_ns: Ints
    pressure_pa: Floats
    llh: Floats
    pitch_deg: Floats
    speed_mps: Floats
    notes: list[str] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)


def altitude_errors_m(name: Path, flight: Flight, weather: list[Path]) -> Floats:
    """Give barometric height minus the reference; NaN outside the weather."""
    lat_rad, lon_rad, height_m = flight.llh.T
    standard_m = np.array([pressure_altitude_m(p) for p in flight.pressure_pa.tolist()])
    known = np.isfinite(standard_m + height_m + (lat_rad + lon_rad if weather else 0.0))
    if not known.any():
        raise InputError(f"{name}: no chosen row has both a pressure and a reference")
    baro_m, reference_m = np.median(standard_m[known]), np.median(height_m[known])
    if abs(baro_m - reference_m) > _IMPLAUSIBLE_M:
        found = f"pressure altitude is about {baro_m:.0f} m at a height of {reference_m:.0f} m"
        raise InputError(f"{name}: {found}; check the units of pressure and height")
    if not weather:
        return np.asarray(standard_m - height_m)
    from drivers.files.weather import WeatherFiles

    lat, lon, t_ns = lat_rad[known], np.unwrap(lon_rad[known]), flight.t_ns[known]
    air = WeatherFiles(weather).field(
        (lat.min(), lat.max()), (lon.min(), lon.max()), (int(t_ns.min()), int(t_ns.max()))
    )
    error_m = np.full(len(known), np.nan)
    error_m[known] = air.heights_m(flight.pressure_pa[known], lat, lon, t_ns) - height_m[known]
    return error_m
