"""Altitude scales and altimeter settings (Simonetti and García Crespillo 2024, section 2)."""

import math

from fusion.baro.standard_atmosphere import pressure_altitude_m, standard_pressure_pa
from fusion.earth.wgs84 import gravity_mps2
from fusion.numerics.compiled import kernel

STANDARD_GRAVITY_MPS2 = 9.80665
_RADIUS_M, _FLATTENING, _SPIN_OVER_GRAVITY = 6_378_137.0, 1 / 298.257223563, 3.44978650684e-3


@kernel
def _scaled_m(height_m: float, lat_rad: float) -> float:
    """Equation 4: geopotential height above the ellipsoid."""
    shape = 1 + _FLATTENING + _SPIN_OVER_GRAVITY - 2 * _FLATTENING * math.sin(lat_rad) ** 2
    radii = height_m / _RADIUS_M
    gravity = gravity_mps2(lat_rad, 0.0) / STANDARD_GRAVITY_MPS2
    return gravity * height_m * (1 - radii * shape + radii * radii)


@kernel
def to_geopotential_m(height_m: float, lat_rad: float, undulation_m: float) -> float:
    """Convert height above WGS 84 to geopotential height above sea level."""
    return _scaled_m(height_m, lat_rad) - _scaled_m(undulation_m, lat_rad)


@kernel
def to_ellipsoidal_m(geopotential_m: float, lat_rad: float, undulation_m: float) -> float:
    """Convert geopotential height above sea level to height above WGS 84."""
    target_m = geopotential_m + _scaled_m(undulation_m, lat_rad)
    height_m = target_m
    for _ in range(4):  # The scales differ by under 2%, so each pass gains nearly two digits.
        height_m += target_m - _scaled_m(height_m, lat_rad)
    return height_m


def altimeter_m(pressure_pa: float, setting_pa: float = 101_325.0) -> float:
    """Give what an altimeter shows.

    The default setting gives QNE. With the QNH it shows the airfield's elevation on the ground
    there; with the QFE, which is the airfield's pressure, it shows zero.
    """
    return pressure_altitude_m(pressure_pa) - pressure_altitude_m(setting_pa)


def qnh_pa(qfe_pa: float, elevation_m: float) -> float:
    """Give the QNH of an airfield from its pressure and its elevation above sea level."""
    return standard_pressure_pa(pressure_altitude_m(qfe_pa) - elevation_m)
