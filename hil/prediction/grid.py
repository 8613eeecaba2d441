"""``[map]``: the sites and times of a map."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta

from fusion.earth.time import to_ns
from fusion.numerics.arrays import Floats, Ints
from fusion.prediction.range_errors import Assumptions
from fusion.settings import Section
from hil.config.toml_file import ConfigFile
from hil.prediction.start import count_ns

Latitude: TypeAlias = Annotated[float, Meta(ge=-90, le=90)]
Longitude: TypeAlias = Annotated[float, Meta(ge=-180, le=360)]

_ROUND_OFF = 1e-9


class MapSettings(Section, frozen=True, kw_only=True):
    """``[map]``"""

    grid_deg: Annotated[float, Meta(ge=1e-6, le=180)] = 5.0
    step_s: Annotated[float, Meta(ge=1e-3, le=1e8)] = 300.0
    duration_s: Annotated[float, Meta(ge=1e-3, le=1e8)] = 86_400.0
    start: datetime | None = None
    """On the GPS scale."""
    lat_deg: tuple[Latitude, Latitude] | None = None
    lon_deg: tuple[Longitude, Longitude] | None = None
    height_m: Annotated[float, Meta(ge=-500, le=100_000)] = 0.0
    availability_percent: Annotated[float, Meta(gt=0, le=100)] = 99.5
    assumptions: Assumptions = "simonetti"

    @property
    def start_ns(self) -> int | None:
        return count_ns(self.start) if self.start else None


@dataclass(frozen=True, slots=True)
class Grid:
    """Sites run eastward, row after row from the south. A grid of any size takes no memory."""

    south_deg: float
    west_deg: float
    step_deg: float
    rows: int
    columns: int

    @property
    def sites(self) -> int:
        return self.rows * self.columns

    @property
    def lat_deg(self) -> Floats:
        """Of each row."""
        return self._axis_deg(self.south_deg, self.rows)

    @property
    def lon_deg(self) -> Floats:
        """Of each column, rising past 180 where the grid does."""
        return self._axis_deg(self.west_deg, self.columns)

    def llh(self, height_m: float) -> Floats:
        """Give every site, (sites, 3)."""
        llh = np.full((self.rows, self.columns, 3), float(height_m))
        llh[..., 0], llh[..., 1] = np.radians(self.lat_deg)[:, np.newaxis], np.radians(self.lon_deg)
        return llh.reshape(-1, 3)

    def _axis_deg(self, first_deg: float, count: int) -> Floats:
        steps = np.arange(count, dtype=np.float64)
        return np.round(first_deg + self.step_deg * steps, 9) + 0.0  # adding 0 turns -0 into 0


def grid_of(file: ConfigFile, settings: MapSettings) -> Grid:
    """A region includes both its edges. The world starts at the south pole and at 180 west."""
    step_deg = settings.grid_deg
    south_deg, rows = -90.0, _steps_before(180.0, step_deg)
    west_deg, columns = -180.0, _steps_before(360.0, step_deg)
    if settings.lat_deg:
        south_deg, north_deg = settings.lat_deg
        if south_deg > north_deg:
            raise file.error("map.lat_deg", "runs southward; give [south, north]")
        rows = _steps_through(north_deg - south_deg, step_deg)
    if settings.lon_deg:
        west_deg, east_deg = settings.lon_deg
        width_deg = east_deg - west_deg if east_deg >= west_deg else (east_deg - west_deg) % 360.0
        columns = min(_steps_through(width_deg, step_deg), columns)
        west_deg -= 360.0 if west_deg >= 180.0 else 0.0
    return Grid(south_deg, west_deg, step_deg, rows, columns)


def count_times(settings: MapSettings) -> int:
    return _steps_before(settings.duration_s, settings.step_s)


def times_ns(settings: MapSettings, start_ns: int) -> Ints:
    """Give the start and each step after it, short of the end."""
    return start_ns + to_ns(settings.step_s) * np.arange(count_times(settings))


def _steps_before(span: float, step: float) -> int:
    return max(math.ceil(span / step - _ROUND_OFF), 1)


def _steps_through(span: float, step: float) -> int:
    return math.floor(span / step + _ROUND_OFF) + 1
