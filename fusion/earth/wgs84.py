"""The WGS 84 ellipsoid: coordinates, local frames, rotation and normal gravity."""

import math

import numpy as np

from fusion.earth.rotations import rotate, unrotate
from fusion.earth.vectors import Vector, add, sub
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel

SEMI_MAJOR_M = 6_378_137.0
FLATTENING = 1.0 / 298.257223563
ECCENTRICITY2 = FLATTENING * (2.0 - FLATTENING)
EARTH_RATE_RADPS = 7.292115e-5
STANDARD_GRAVITY_MPS2 = 9.80665

_EQUATOR_GRAVITY_MPS2 = 9.7803253359
_SOMIGLIANA_K = 1.931852652458e-3
_SPIN_OVER_GRAVITY = 3.44978650684e-3


@kernel
def radii_m(lat_rad: float) -> tuple[float, float]:
    """Give the meridian and prime-vertical radii of curvature."""
    squeeze = 1.0 - ECCENTRICITY2 * math.sin(lat_rad) ** 2
    prime = SEMI_MAJOR_M / math.sqrt(squeeze)
    return prime * (1.0 - ECCENTRICITY2) / squeeze, prime


@kernel
def to_ecef(llh: Vector) -> Vector:
    lat, lon, height = llh
    prime = radii_m(lat)[1]
    from_axis = (prime + height) * math.cos(lat)
    z = (prime * (1.0 - ECCENTRICITY2) + height) * math.sin(lat)
    return from_axis * math.cos(lon), from_axis * math.sin(lon), z


@kernel
def to_llh(pos_e: Vector) -> Vector:
    x, y, z = pos_e
    from_axis = math.hypot(x, y)
    lat = math.atan2(z, from_axis * (1.0 - ECCENTRICITY2))
    for _ in range(5):
        lat = math.atan2(z + ECCENTRICITY2 * radii_m(lat)[1] * math.sin(lat), from_axis)
    height = from_axis * math.cos(lat) + z * math.sin(lat) - SEMI_MAJOR_M**2 / radii_m(lat)[1]
    return lat, math.atan2(y, x), height


@kernel
def mat_ne(llh: Vector) -> Floats:
    """Give the matrix that takes ECEF to north-east-down."""
    sin_lat, cos_lat = math.sin(llh[0]), math.cos(llh[0])
    sin_lon, cos_lon = math.sin(llh[1]), math.cos(llh[1])
    mat = np.empty((3, 3))
    mat[0, 0], mat[0, 1], mat[0, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    mat[1, 0], mat[1, 1], mat[1, 2] = -sin_lon, cos_lon, 0.0
    mat[2, 0], mat[2, 1], mat[2, 2] = -cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat
    return mat


@kernel
def displaced(llh: Vector, step_n_m: Vector) -> Vector:
    """Move by a step that is small beside the distance to the pole."""
    lat, lon, height = llh
    meridian, prime = radii_m(lat)
    lon += step_n_m[1] / ((prime + height) * math.cos(lat))
    if abs(lon) > math.pi:
        lon = (lon + math.pi) % (2.0 * math.pi) - math.pi
    return lat + step_n_m[0] / (meridian + height), lon, height - step_n_m[2]


@kernel
def moved(llh: Vector, line_n_m: Vector) -> Vector:
    """Move along a straight line of any length; the inverse of ``offset_n_m``."""
    return to_llh(add(to_ecef(llh), unrotate(mat_ne(llh), line_n_m)))


@kernel
def offset_n_m(origin_llh: Vector, llh: Vector) -> Vector:
    """Give the straight line from ``origin_llh`` to ``llh`` in the origin's NED frame."""
    return rotate(mat_ne(origin_llh), sub(to_ecef(llh), to_ecef(origin_llh)))


@kernel
def gravity_mps2(lat_rad: float, height_m: float) -> float:
    """Give normal gravity: Somigliana's formula, with a second-order series in height."""
    sin2 = math.sin(lat_rad) ** 2
    surface = _EQUATOR_GRAVITY_MPS2 * (1.0 + _SOMIGLIANA_K * sin2)
    surface /= math.sqrt(1.0 - ECCENTRICITY2 * sin2)
    up = height_m / SEMI_MAJOR_M
    slope = 2.0 * (1.0 + FLATTENING + _SPIN_OVER_GRAVITY - 2.0 * FLATTENING * sin2)
    return surface * (1.0 - slope * up + 3.0 * up * up)


@kernel
def earth_rate_n(lat_rad: float) -> Vector:
    return EARTH_RATE_RADPS * math.cos(lat_rad), 0.0, -EARTH_RATE_RADPS * math.sin(lat_rad)


@kernel
def transport_rate_n(llh: Vector, vel_n: Vector) -> Vector:
    """Give the rate at which the NED frame turns as it is carried over the Earth."""
    meridian, prime = radii_m(llh[0])
    about_north = vel_n[1] / (prime + llh[2])
    return about_north, -vel_n[0] / (meridian + llh[2]), -about_north * math.tan(llh[0])
