"""WGS 84 conversions for whole tracks, shape (rows, 3). NaN passes through."""

import numpy as np

from fusion.earth.wgs84 import to_ecef, to_llh
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel


def ecef_of(llh: Floats) -> Floats:
    return _convert(np.array(llh, order="C"), True)


def llh_of(pos_e: Floats) -> Floats:
    return _convert(np.array(pos_e, order="C"), False)


@kernel
def _convert(points: Floats, from_llh: bool) -> Floats:
    for row in points:
        point = row[0], row[1], row[2]
        row[0], row[1], row[2] = to_ecef(point) if from_llh else to_llh(point)
    return points


def in_ned(llh: Floats, vector_e: Floats) -> Floats:
    """Resolve ECEF vectors in north-east-down at ``llh``, one place or one for each."""
    lat, lon = llh[..., 0], llh[..., 1]
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    x, y, z = vector_e.T
    outward = cos_lon * x + sin_lon * y
    north, down = cos_lat * z - sin_lat * outward, -cos_lat * outward - sin_lat * z
    return np.column_stack([north, cos_lon * y - sin_lon * x, down])


def sigma_in_ned(llh: Floats, covariance_e: Floats) -> Floats:
    """Give north, east and down sigmas from ECEF covariances, shape (rows, 3, 3)."""
    mat_ne = np.stack([in_ned(llh, axis[None]) for axis in np.eye(3)], axis=2)
    return np.sqrt(np.einsum("rij,rjk,rik->ri", mat_ne, covariance_e, mat_ne).clip(0.0))
