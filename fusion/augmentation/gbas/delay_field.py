"""Tropospheric delays along straight rays through a weather model (Guilbert 2016, 5.3.3)."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from fusion.augmentation.gbas.refractivity import dry_refractivity, wet_refractivity
from fusion.baro.levels import PressureLevels
from fusion.numerics.arrays import Floats

EARTH_RADIUS_M = 6_371_000.0

_EDGES_M = 20_000.0 * np.linspace(0.0, 1.0, 41) ** 2  # Thin layers low down, where the vapour is.
_SAASTAMOINEN_M_PER_PA = 2.277e-5
_SCALE_HEIGHT_M = 6400.0  # of the air above the top layer


class DelayField:
    """The air above one height over sea level, at one of the model's times.

    A place is a fractional (row, column) of the grid. Beyond the grid its edge holds.
    """

    def __init__(self, air: PressureLevels, time: int, floor_m: float) -> None:
        self.lat_rad, self.lon_rad = air.lat_rad, air.lon_rad
        self._radii_m = EARTH_RADIUS_M + floor_m + np.append(_EDGES_M, _EDGES_M[-1])
        self._radii_m[-1] += 2 * _SCALE_HEIGHT_M
        layers_m = []
        for low_m, thickness_m in zip(floor_m + _EDGES_M, np.diff(_EDGES_M), strict=False):
            pascal, kelvin, humidity = _at_height(air, time, low_m + thickness_m / 2)
            total = dry_refractivity(pascal, kelvin) + wet_refractivity(pascal, kelvin, humidity)
            layers_m.append(1e-6 * total * thickness_m)
        top_pa = _at_height(air, time, floor_m + _EDGES_M[-1])[0]
        self._layers_m = np.array([*layers_m, _SAASTAMOINEN_M_PER_PA * top_pa])
        self.zenith_m: Floats = self._layers_m.sum(axis=0)

    def cell_m(self, row: Floats | float) -> tuple[float, Floats]:
        """Give a cell's size, northward and eastward."""
        north_rad, east_rad = self.lat_rad[1] - self.lat_rad[0], self.lon_rad[1] - self.lon_rad[0]
        shrink = np.cos(self.lat_rad[0] + north_rad * np.asarray(row))
        return float(EARTH_RADIUS_M * north_rad), EARTH_RADIUS_M * east_rad * shrink

    def moved(self, place: Floats, by_m: NDArray[np.inexact]) -> Floats:
        """Step from a place (2,) by metres, as complex numbers ``north + 1j * east``."""
        north_m, east_m = self.cell_m(place[0])
        return np.array([place[0] + by_m.real / north_m, place[1] + by_m.imag / east_m])

    def holds(self, places: Floats) -> Floats:
        """Give 1 for places on the grid and NaN for the others."""
        rows, columns = self.zenith_m.shape
        inside = (places >= -1e-9).all(axis=0)
        inside &= (places[0] <= rows - 1 + 1e-9) & (places[1] <= columns - 1 + 1e-9)
        return np.where(inside, 1.0, np.nan)

    def zenith_delay_m(self, places: Floats) -> Floats:
        return _between(self.zenith_m, places) * self.holds(places)

    def slant_delay_m(
        self, place: Floats, start_m: Floats, toward: Floats, elevation_rad: float
    ) -> Floats:
        """Trace rays that leave the floor ``start_m`` from a place; NaN if that is off the grid.

        ``start_m`` and the unit ``toward`` are complex, as for ``moved``, and broadcast.
        """
        closest_m = self._radii_m[0] * np.cos(elevation_rad)
        obliquity = np.diff(np.sqrt(self._radii_m**2 - closest_m**2)) / np.diff(self._radii_m)
        middles_m = (self._radii_m[1:] + self._radii_m[:-1]) / 2
        reach_m = EARTH_RADIUS_M * (np.arccos(closest_m / middles_m) - elevation_rad)
        total_m = sum(
            factor * _between(layer_m, self.moved(place, start_m + along_m * toward))
            for layer_m, factor, along_m in zip(self._layers_m, obliquity, reach_m, strict=True)
        )
        return np.asarray(total_m * self.holds(self.moved(place, start_m)))


def _between(values: Floats, places: Floats) -> Floats:
    return np.asarray(map_coordinates(values, places, order=1, mode="nearest"))


def _at_height(air: PressureLevels, time: int, height_m: float) -> tuple[Floats, Floats, Floats]:
    """Give pressure, which is exponential between levels, temperature and humidity."""
    heights_m = air.geopotential_m[time]
    below = ((heights_m <= height_m).sum(axis=0) - 1).clip(0, len(heights_m) - 2)
    pair = np.array([below, below + 1])
    low_m, high_m = np.take_along_axis(heights_m, pair, 0)
    up = (height_m - low_m) / (high_m - low_m)

    def blend(ends: Floats, part: Floats) -> Floats:
        return np.asarray(ends[0] + part * (ends[1] - ends[0]))

    held = up.clip(0.0, 1.0)
    kelvin = blend(np.take_along_axis(air.temperature_k[time], pair, 0), held)
    # Models often give no humidity in the stratosphere.
    humidity = np.nan_to_num(np.take_along_axis(air.humidity_kgpkg[time], pair, 0)).clip(0.0)
    pascal = np.exp(blend(np.log(air.pressure_pa)[pair], up))
    return pascal, kelvin, np.where(up > 1.0, 0.0, blend(humidity, held))
