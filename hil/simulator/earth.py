"""WGS 84 over arrays. It repeats ``fusion.earth`` on purpose: a shared mistake would cancel."""

import numpy as np

from fusion.numerics.arrays import Floats

RATE_RADPS = 7.292115e-5
_A_M, _B_M = 6_378_137.0, 6_356_752.314245
_GM_M3PS2 = 3.986004418e14
_EQUATOR_MPS2, _POLE_MPS2 = 9.7803253359, 9.8321849378


def radii_m(lat_rad: Floats, height_m: Floats) -> tuple[Floats, Floats]:
    """Give the metres that one radian of latitude, and of longitude, spans."""
    root = np.hypot(_A_M * np.cos(lat_rad), _B_M * np.sin(lat_rad))
    return (_A_M * _B_M) ** 2 / root**3 + height_m, (_A_M**2 / root + height_m) * np.cos(lat_rad)


def position_e(llh: Floats) -> Floats:
    lat, lon, height = llh.T
    from_axis = radii_m(lat, height)[1]
    z = (_B_M**2 / np.hypot(_A_M * np.cos(lat), _B_M * np.sin(lat)) + height) * np.sin(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), z])


def mat_en(llh: Floats) -> Floats:
    """Give the matrices whose columns are north, east and down in ECEF; shape (n, 3, 3)."""
    lat, lon, _ = llh.T
    down = -np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
    return np.stack([np.cross(east, down), east, down], axis=2)


def gravity_mps2(lat_rad: Floats, height_m: Floats) -> Floats:
    """Give normal gravity (Heiskanen and Moritz 1967)."""
    cos2, sin2 = np.cos(lat_rad) ** 2, np.sin(lat_rad) ** 2
    surface = _A_M * _EQUATOR_MPS2 * cos2 + _B_M * _POLE_MPS2 * sin2
    surface /= np.sqrt(_A_M**2 * cos2 + _B_M**2 * sin2)
    flattening, spin = 1.0 - _B_M / _A_M, (RATE_RADPS * _A_M) ** 2 * _B_M / _GM_M3PS2
    up = height_m / _A_M
    return surface * (1.0 - 2.0 * (1.0 + flattening * (1.0 - 2.0 * sin2) + spin) * up + 3.0 * up**2)
