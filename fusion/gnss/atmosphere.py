"""Tropospheric and ionospheric delay, after RTCA DO-229 (the MOPS) and IS-GPS-200."""

import math

import numpy as np

from fusion.earth.time import DAY_S
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel

# Rows are latitudes 15, 30 ... 75 degrees. Columns are pressure (hPa), temperature (K), vapour
# pressure (hPa), temperature lapse rate (K/m) and vapour lapse rate, all at sea level.
_WEATHER_MEAN = np.array(
    [
        [1013.25, 299.65, 26.31, 6.30e-3, 2.77],
        [1017.25, 294.15, 21.79, 6.05e-3, 3.15],
        [1015.75, 283.15, 11.66, 5.58e-3, 2.57],
        [1011.75, 272.15, 6.78, 5.39e-3, 1.81],
        [1013.00, 263.65, 4.11, 4.53e-3, 1.55],
    ]
)
_WEATHER_SWING = np.array(
    [
        [0.00, 0.00, 0.00, 0.00e-3, 0.00],
        [-3.75, 7.00, 8.85, 0.25e-3, 0.33],
        [-2.25, 11.00, 7.24, 0.32e-3, 0.46],
        [-1.75, 15.00, 5.36, 0.81e-3, 0.74],
        [-0.50, 14.50, 3.39, 0.62e-3, 0.30],
    ]
)
_K1_K_PER_HPA = 77.604
_K2_K2_PER_HPA = 382_000.0
_DRY_AIR_J_PER_KG_K = 287.054
_COLUMN_GRAVITY_MPS2 = 9.784
_SURFACE_GRAVITY_MPS2 = 9.80665
_LOWEST_HEIGHT_M = -1000.0  # below any land: only an unconverged fix is deeper

_SHELL_RATIO = 6378.1363 / (6378.1363 + 350.0)


@kernel
def _weather(column: int, lat_rad: float, season: float) -> float:
    place = min(max(math.degrees(abs(lat_rad)) / 15.0 - 1.0, 0.0), 4.0)
    row = 0
    while row < 3 and place > row + 1:
        row += 1
    low = _WEATHER_MEAN[row, column] - season * _WEATHER_SWING[row, column]
    high = _WEATHER_MEAN[row + 1, column] - season * _WEATHER_SWING[row + 1, column]
    return low + (place - row) * (high - low)


@kernel
def troposphere_zenith_m(lat_rad: float, height_m: float, day_of_year: float) -> float:
    """Give the dry plus wet zenith delay of the MOPS model (UNB3); zero above its atmosphere.

    ``height_m`` is above sea level; the ellipsoid's height instead errs by 4 cm at most.
    """
    coldest_day = 28.0 if lat_rad >= 0.0 else 211.0
    season = math.cos(2.0 * math.pi * (day_of_year - coldest_day) / 365.25)
    pressure_hpa = _weather(0, lat_rad, season)
    temperature_k = _weather(1, lat_rad, season)
    vapour_hpa = _weather(2, lat_rad, season)
    lapse = _weather(3, lat_rad, season)
    vapour_power = _weather(4, lat_rad, season) + 1.0

    cooling = 1.0 - lapse * max(height_m, _LOWEST_HEIGHT_M) / temperature_k
    if cooling <= 0.0:
        return 0.0
    gas = _DRY_AIR_J_PER_KG_K
    dry_m = 1e-6 * _K1_K_PER_HPA * gas * pressure_hpa / _COLUMN_GRAVITY_MPS2
    wet_m = 1e-6 * _K2_K2_PER_HPA * gas * vapour_hpa / temperature_k
    wet_m /= _COLUMN_GRAVITY_MPS2 * vapour_power - lapse * gas
    power = _SURFACE_GRAVITY_MPS2 / (gas * lapse)
    return dry_m * cooling**power + wet_m * cooling ** (vapour_power * power - 1.0)


@kernel
def troposphere_mapping(elevation_rad: float) -> float:
    """Give slant over zenith delay, with the MOPS term for elevations under 4 degrees."""
    elevation_rad = max(elevation_rad, 0.0)
    sine = math.sin(elevation_rad)
    low_deg = max(4.0 - math.degrees(elevation_rad), 0.0)
    return 1.001 / math.sqrt(0.002001 + sine * sine) * (1.0 + 0.015 * low_deg * low_deg)


@kernel
def ionosphere_obliquity(elevation_rad: float) -> float:
    """Give slant over vertical delay through a thin shell 350 km up."""
    sine = _SHELL_RATIO * math.cos(elevation_rad)
    return 1.0 / math.sqrt(1.0 - sine * sine)


@kernel
def _pierce_point(
    lat_rad: float, lon_rad: float, azimuth_rad: float, elevation_rad: float
) -> tuple[float, float]:
    """Give Klobuchar's geomagnetic latitude and geodetic longitude, in semicircles."""
    arc = 0.0137 / (max(elevation_rad, 0.0) / math.pi + 0.11) - 0.022
    lat = min(max(lat_rad / math.pi + arc * math.cos(azimuth_rad), -0.416), 0.416)
    lon = lon_rad / math.pi + arc * math.sin(azimuth_rad) / math.cos(lat * math.pi)
    return lat + 0.064 * math.cos((lon - 1.617) * math.pi), lon


@kernel
def klobuchar_l1_m(
    coefficients: Floats,
    lat_rad: float,
    lon_rad: float,
    azimuth_rad: float,
    elevation_rad: float,
    tow_s: float,
) -> float:
    """Give the slant L1 delay of the GPS broadcast model (Klobuchar 1987).

    ``coefficients``, shape (8,), is alpha then beta, in the broadcast units.
    """
    magnetic_lat, lon = _pierce_point(lat_rad, lon_rad, azimuth_rad, elevation_rad)
    amplitude_s, period_s = 0.0, 0.0
    for power in range(3, -1, -1):
        amplitude_s = amplitude_s * magnetic_lat + coefficients[power]
        period_s = period_s * magnetic_lat + coefficients[4 + power]
    local_time_s = (0.5 * DAY_S * lon + tow_s) % DAY_S
    phase = 2.0 * math.pi * (local_time_s - 50_400.0) / max(period_s, 72_000.0)
    vertical_s = 5e-9
    if abs(phase) < 1.57:
        square = phase * phase
        vertical_s += max(amplitude_s, 0.0) * (1.0 - square / 2.0 + square * square / 24.0)
    lowness = 0.53 - max(elevation_rad, 0.0) / math.pi
    return SPEED_OF_LIGHT_MPS * vertical_s * (1.0 + 16.0 * lowness * lowness * lowness)


@kernel
def klobuchar_sigma_l1_m(
    delay_l1_m: float, lat_rad: float, lon_rad: float, azimuth_rad: float, elevation_rad: float
) -> float:
    """Give the MOPS bound on the slant L1 error that the broadcast model leaves."""
    magnetic_deg = 180.0 * abs(_pierce_point(lat_rad, lon_rad, azimuth_rad, elevation_rad)[0])
    vertical_m = 9.0 if magnetic_deg <= 20.0 else 4.5 if magnetic_deg <= 55.0 else 6.0
    return max(delay_l1_m / 5.0, ionosphere_obliquity(elevation_rad) * vertical_m)
