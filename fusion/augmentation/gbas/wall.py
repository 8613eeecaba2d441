"""The weather wall: a vertical plane between nominal and anomalous air (Guilbert 2016, 5.2.1).

On each side refractivity falls with height as Hopfield's (1969) quartics, one dry and one wet.
Heights are above the surface on which the air is given. The arguments broadcast.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion.augmentation.gbas.bias_bounds import INFLATION_LAG_M
from fusion.augmentation.gbas.refractivity import dry_refractivity, wet_refractivity
from fusion.baro.moist_air import specific_humidity
from fusion.numerics.arrays import Floats

DISTANCES_M = np.r_[300:1000:100, 1000:8000:500, 8000:30_001:1000].astype(float)
"""From station to aircraft: the thesis's Table 29."""

_WET_TOP_M = 11_000.0


class Air(NamedTuple):
    """The weather at the surface."""

    temperature_c: float
    pressure_hpa: float
    humidity_percent: float

    def zenith_delay_m(self, height_m: Floats) -> Floats:
        """Give the delay of all the air above a height."""
        kelvin, pascal = np.array([self.temperature_c + 273.15, 100 * self.pressure_hpa])
        humidity = specific_humidity(np.asarray(self.humidity_percent), kelvin, pascal)
        dry = dry_refractivity(pascal, kelvin), 40_136.0 + 148.72 * self.temperature_c
        wet = wet_refractivity(pascal, kelvin, humidity), _WET_TOP_M
        dry_m, wet_m = (
            1e-6 * refractivity * top_m / 5 * np.maximum(1 - height_m / top_m, 0.0) ** 5
            for refractivity, top_m in (dry, wet)
        )
        return np.asarray(dry_m + wet_m)


NOMINAL = Air(15.0, 1023.25, 50.0)
ANOMALOUS = {
    "wall": Air(26.0, 1023.25, 100.0),
    "harmonie": Air(37.01, 1003.2, 100.0),
    "arome": Air(36.9, 1009.8, 100.0),
}
"""The thesis's worst cases: after Ohio's records, and from two European weather models."""


@dataclass(frozen=True, slots=True)
class Wall:
    anomalous: Air = ANOMALOUS["wall"]
    nominal: Air = NOMINAL
    glide_path_rad: float = math.radians(2.5)

    def excess_delay_m(
        self,
        inside_m: ArrayLike,
        height_m: ArrayLike,
        elevation_rad: ArrayLike,
        azimuth_rad: ArrayLike = 0.0,
    ) -> Floats:
        """Give a ray's delay beyond what it would have in nominal air alone.

        The antenna stands ``inside_m`` deep in the anomalous air, or short of it if negative.
        ``azimuth_rad`` is the satellite's, from the direction that leads straight into that air.
        """
        inside_m, height_m = np.asarray(inside_m, float), np.asarray(height_m, float)
        inward = np.cos(azimuth_rad)
        is_inside = inside_m >= 0
        rise_m = np.abs(inside_m * np.tan(elevation_rad) / inward)  # No float's cosine is zero.
        crossing_m = np.where(is_inside == (inward < 0), height_m + rise_m, math.inf)
        above_m = self._zenith_excess_m(crossing_m)
        zenith_m = np.where(is_inside, self._zenith_excess_m(height_m) - above_m, above_m)
        return np.asarray(zenith_m * _obliquity(elevation_rad))

    def bias_m(
        self, distance_m: ArrayLike, elevation_rad: ArrayLike, threshold_m: float = 5000.0
    ) -> Floats:
        """Give the thesis's mu: the difference of the two delays above the aircraft's height.

        The aircraft is on the glide path, ``distance_m`` from the station, in anomalous air. The
        thesis has the wall at the aircraft and the satellite beyond it. The wall at the station,
        with the satellite beyond that, is worse at low elevations, so the worse of the two counts.
        """
        distance_m = np.asarray(distance_m, float)
        height_m = np.maximum(distance_m - threshold_m, 0.0) * math.tan(self.glide_path_rad)
        rise_m = distance_m * np.tan(elevation_rad)
        ahead_m, behind_m = (
            abs(self._zenith_excess_m(height_m) - self._zenith_excess_m(crossing_m))
            for crossing_m in (np.maximum(rise_m, height_m), height_m + rise_m)
        )
        return np.asarray(np.maximum(ahead_m, behind_m) * _obliquity(elevation_rad))

    def worst_bias_m(self, elevation_rad: Floats, threshold_m: float = 5000.0) -> Floats:
        """Give the greatest mu along the approach at each elevation: the thesis's table."""
        return self.bias_m(DISTANCES_M[:, np.newaxis], elevation_rad, threshold_m).max(axis=0)

    def gradient_sigma(self, satellites: int, threshold_m: float = 5000.0) -> float:
        """Find the least inflation, m/m, that covers the zenith's mu at every distance.

        Equations 165 and 167, with the thesis's K of 6.
        """
        sigma_m = self.bias_m(DISTANCES_M, math.pi / 2, threshold_m) * math.sqrt(satellites) / 6
        return float(np.max(sigma_m / (DISTANCES_M + INFLATION_LAG_M)))

    def _zenith_excess_m(self, height_m: Floats) -> Floats:
        return self.anomalous.zenith_delay_m(height_m) - self.nominal.zenith_delay_m(height_m)


def _obliquity(elevation_rad: ArrayLike) -> Floats:
    return np.asarray(1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2))
