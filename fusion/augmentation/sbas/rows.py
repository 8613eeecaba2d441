"""An epoch's ranges before and after their corrections: what is read from them, and written."""

import math
from typing import NamedTuple

from fusion.earth.rotations import unrotate
from fusion.earth.vectors import Vector, take
from fusion.earth.wgs84 import mat_ne
from fusion.gnss.atmosphere import troposphere_mapping
from fusion.gnss.error_model import TROPOSPHERE_SIGMA_M
from fusion.gnss.ranges import USED
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.numerics.compiled import kernel

_MASK_RAD = math.radians(5.0)
_SHELL_RATIO = 6378.1363 / (6378.1363 + 350.0)
_EXPECTED = 1.0 / 3.0  # of a bounding sigma
_C_A = ord("C")


class Sight(NamedTuple):
    """A GPS satellite with an L1 C/A range."""

    row: int
    sat: int
    iode: int
    toward_e: Vector
    pierce_lat_deg: float
    pierce_lon_deg: float
    slant: float
    troposphere_m2: float


@kernel
def pierce_point(
    lat_rad: float, lon_rad: float, azimuth_rad: float, elevation_rad: float
) -> tuple[float, float, float]:
    """Give latitude and longitude in degrees, 350 km up, and slant over vertical delay."""
    sine = _SHELL_RATIO * math.cos(elevation_rad)
    arc_rad = 0.5 * math.pi - elevation_rad - math.asin(sine)
    up, along = math.cos(arc_rad), math.sin(arc_rad)
    north, east = along * math.cos(azimuth_rad), along * math.sin(azimuth_rad)
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    outward = cos_lat * up - sin_lat * north  # negative beyond the pole
    return (
        math.degrees(math.atan2(sin_lat * up + cos_lat * north, math.hypot(outward, east))),
        math.degrees(lon_rad + math.atan2(east, outward)),
        1.0 / math.sqrt(1.0 - sine * sine),
    )


def sights(ranges: Records, observations: Records, llh: Vector, forbidden: Bools) -> list[Sight]:
    """List the satellites that an SBAS may correct, from ranges that were observed at ``llh``."""
    return list(map(Sight._make, _sights(ranges, observations, llh, forbidden)))


@kernel
def _sights(
    ranges: Records, observations: Records, llh: Vector, forbidden: Bools
) -> list[tuple[int, int, int, Vector, float, float, float, float]]:
    to_ned, found = mat_ne(llh), []
    for row in range(len(ranges)):
        seen = ranges[row]
        sat, elevation_rad = seen["sat"], seen["elevation_rad"]
        if seen["use"] != USED or forbidden[sat] or elevation_rad < _MASK_RAD:
            continue
        if seen["band"][0] == 1 and observations[seen["signal"][0]]["attribute"] == _C_A:
            toward_e = unrotate(to_ned, take(seen["toward_n"], 0))
            lat, lon, slant = pierce_point(llh[0], llh[1], seen["azimuth_rad"], elevation_rad)
            path_m = TROPOSPHERE_SIGMA_M * troposphere_mapping(elevation_rad)
            found.append((row, sat, seen["iode"], toward_e, lat, lon, slant, path_m * path_m))
    return found


@kernel
def put_corrections(ranges: Records, terms: Floats) -> None:
    """Correct ranges in place.

    A line of ``terms`` has the row, the orbit's offset in ECEF, what is added to the range, 1 if
    the broadcast ionosphere is still to apply, and the bounding variance.
    """
    for i in range(len(terms)):
        out = ranges[int(terms[i, 0])]
        for axis in range(3):
            out["pos_e"][axis] += terms[i, 1 + axis]
        out["range_m"] += terms[i, 4]
        out["ionosphere_factor"], out["ionosphere_sigma_m"] = terms[i, 5], 0.0
        out["service_m2"] = terms[i, 6]
        out["service_accuracy_m2"] = _EXPECTED * _EXPECTED * terms[i, 6]
        out["corrected"] = True
