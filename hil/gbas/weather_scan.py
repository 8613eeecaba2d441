"""The search for the worst differential delay, over every time of some weather files."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.files.weather import WeatherFiles
from fusion.augmentation.gbas.delay_field import DelayField
from fusion.augmentation.gbas.weather_search import worst_delays
from fusion.baro.levels import PressureLevels
from fusion.earth.time import describe
from fusion.errors import InputError
from fusion.numerics.arrays import Ints, Records
from hil.gbas.study_config import Study

_COARSE_M = 4000.0  # The thesis's models have 2.5 km.
_MOIST_PA = 50_000.0  # Nearly all vapour lies below this level.


class Found(NamedTuple):
    """For each of ``SURVEY_ELEVATIONS_DEG``, the worst case and its time."""

    worst: Records
    t_ns: Ints
    grid: str
    warnings: list[str]


class WeatherScan:
    def __init__(self, paths: Sequence[Path], study: Study) -> None:
        self._files, self._settings = WeatherFiles(paths), study.settings
        self.times_ns = self._files.times_ns

    def run(self, advance: Callable[[], None]) -> Found:
        point, found = self._settings.approach, []
        floor_m = self._settings.weather.station_height_m + point.height_m
        missing = 0.0
        for t_ns in self.times_ns.tolist():
            field = DelayField(*self._read(t_ns), floor_m)
            found.append(worst_delays(field, point.to_station_m, point.height_m))
            missing = max(missing, float(np.isnan(field.zenith_m).mean()))
            advance()
        by_time = np.array(found)
        when = by_time["mu_m"].argmax(axis=0)
        worst = by_time[when, np.arange(len(when))]
        if (worst["mu_m"] < 0).any():
            raise InputError(
                f"{self._files.name}: has no room for a station and an aircraft "
                f"{point.to_station_m:,.0f} m apart; give a larger area without missing values"
            )
        rows, columns = field.zenith_m.shape
        north_m, east_m = field.cell_m((rows - 1) / 2)
        grid = f"{rows} x {columns} points, {north_m / 1e3:.1f} by {east_m / 1e3:.1f} km apart"
        warnings = []
        if north_m > _COARSE_M:
            warnings.append(
                f"a grid of {north_m / 1e3:.0f} km smooths away the steepest gradients, so these "
                "figures are too low for a bound; use a model of about 2.5 km"
            )
        if missing:
            warnings.append(f"up to {missing:.1%} of the area has missing values and is left out")
        return Found(worst, self.times_ns[when], grid, warnings)

    def _read(self, t_ns: int) -> tuple[PressureLevels, int]:
        region, name = self._settings.weather, self._files.name
        air = self._files.levels(_radians(region.lat_deg), _radians(region.lon_deg), (t_ns, t_ns))
        time = int(air.t_ns.searchsorted(t_ns))
        if min(len(air.lat_rad), len(air.lon_rad)) < 2:
            raise InputError(f"{name}: has one column or one line of them; the search needs a grid")
        low = air.pressure_pa >= min(_MOIST_PA, air.pressure_pa[0])
        unknown = np.isnan(air.humidity_kgpkg[time, low])
        if unknown.all(axis=(1, 2)).any():
            raise InputError(
                f"{name}: lacks humidity at {describe(t_ns)}, and vapour makes most of a gradient; "
                "specific or relative humidity is needed on each level up to 500 hPa"
            )
        # A hole must not pass for dry air.
        air.temperature_k[time][:, unknown.any(axis=0)] = np.nan
        return air, time


def _radians(range_deg: tuple[float, float] | None) -> tuple[float, float] | None:
    return (math.radians(range_deg[0]), math.radians(range_deg[1])) if range_deg else None
