"""Reference stations: ``[[stations]]`` in a scenario, and where their antennas stand."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from fusion.numerics.arrays import Floats
from fusion.settings import Section
from hil.simulator import earth

MOST_STATIONS = 4
Reach: TypeAlias = Annotated[float, Meta(ge=-1e6, le=1e6)]
Size: TypeAlias = Annotated[float, Meta(ge=0, le=100)]

# One receiver's a0, a1 and angle, by ground accuracy designator (RTCA DO-245A).
_DESIGNATORS = {"A": (0.5, 1.65, 14.3), "B": (0.16, 1.07, 15.5), "C": (0.15, 0.84, 15.5)}
_C_LOW_M, _C_LOW_DEG = 0.24, 35.0


class ReferenceStation(Section, frozen=True, kw_only=True):
    """One of ``[[stations]]``. A size that is ``None`` is that of ``[errors]``."""

    north_m: Reach = 0.0
    east_m: Reach = 0.0
    lat_deg: Annotated[float, Meta(ge=-89, le=89)] | None = None
    lon_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None
    above_ground_m: Annotated[float, Meta(ge=-6000, le=6000)] = 2.0
    rate_hz: Annotated[float, Meta(ge=0.1, le=25)] = 2.0
    accuracy: Literal["A", "B", "C"] = "C"
    code_noise_m: Size | None = None
    multipath: Size | None = None

    def llh(self, ground_llh: Floats) -> Floats:
        """Give the antenna's place, from the ground under the flight's start."""
        lat_rad, lon_rad, ground_m = ground_llh
        if self.lat_deg is not None and self.lon_deg is not None:
            lat_rad, lon_rad = math.radians(self.lat_deg), math.radians(self.lon_deg)
        north_m, east_m = earth.radii_m(lat_rad, ground_m)
        height_m = ground_m + self.above_ground_m
        return np.array(
            [lat_rad + self.north_m / north_m, lon_rad + self.east_m / east_m, height_m]
        )

    def smoothed_code_sigma_m(self, elevation_rad: Floats) -> Floats:
        """Give the noise and multipath that its designator allows after 100 s of smoothing."""
        degrees = np.degrees(np.maximum(elevation_rad, 0.0))
        floor_m, low_m, angle_deg = _DESIGNATORS[self.accuracy]
        sigma_m = floor_m + low_m * np.exp(-degrees / angle_deg)
        is_flat = (self.accuracy == "C") & (degrees <= _C_LOW_DEG)
        return np.where(is_flat, _C_LOW_M, sigma_m)


def worst_accuracy(stations: Iterable[ReferenceStation]) -> Literal["A", "B", "C"]:
    """Give the designator that all the stations meet."""
    return min(station.accuracy for station in stations)
