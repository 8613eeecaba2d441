"""The keys that say what a sensor table's columns hold."""

import math
from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from drivers.files.stamps import TimeUnit
from fusion.baro.standard_atmosphere import standard_pressure_pa
from fusion.numerics.arrays import Floats
from fusion.settings import Section

Column: TypeAlias = Annotated[str, Meta(min_length=1)] | Annotated[int, Meta(ge=1, le=10_000)]
"""A column's name, or its number counted from 1."""

TO_PA = {"Pa": 1.0, "hPa": 100.0, "kPa": 1000.0, "inHg": 3386.389, "psi": 6894.757293168}
_TO_M = {"m": 1.0, "ft": 0.3048}
_LOWEST_M, _HIGHEST_M = -2000.0, 32_000.0


class TimeColumns(Section, frozen=True, kw_only=True):
    """The keys that ``[imu.columns]`` and ``[baro.columns]`` share."""

    time: Column | None = None
    """By default ``gps_tow_s``, unless there is a ``counter`` or ``since_pps``."""
    time_scale: Literal["gps_tow", "gps", "unix", "iso", "none"] = "gps_tow"
    time_unit: TimeUnit = "s"
    week: Column | None = None
    """By default ``gps_week``, if the table has it."""
    header: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    """The name of every column, for a stream whose header may never come."""
    counter: Column | None = None
    since_pps: Column | None = None
    counter_hz: Annotated[float, Meta(ge=1, le=1e9)] = 1e6
    counter_wrap: Annotated[int, Meta(ge=2)] | None = None

    @property
    def tick_columns(self) -> list[Column]:
        return [column for column in (self.counter, self.since_pps) if column]

    @property
    def time_column(self) -> Column | None:
        """The column with GPS time or UTC, if the sensor knows either."""
        if self.time_scale == "none":
            return None
        return self.time or (None if self.tick_columns else "gps_tow_s")


class ImuColumns(TimeColumns, frozen=True, kw_only=True):
    """``[imu.columns]``"""

    accel: tuple[Column, Column, Column] = ("accel_x_mps2", "accel_y_mps2", "accel_z_mps2")
    accel_unit: Literal["m/s2", "g"] = "m/s2"
    gyro: tuple[Column, Column, Column] = ("gyro_x_radps", "gyro_y_radps", "gyro_z_radps")
    gyro_unit: Literal["rad/s", "deg/s"] = "rad/s"


class BaroColumns(TimeColumns, frozen=True, kw_only=True):
    """``[baro.columns]``"""

    pressure: Column = "pressure_pa"
    pressure_unit: Literal["Pa", "hPa", "kPa", "psi", "inHg"] = "Pa"
    pressure_altitude: Column | None = None
    pressure_altitude_unit: Literal["m", "ft"] = "m"

    @property
    def reading(self) -> Column:
        return self.pressure_altitude or self.pressure

    def to_pa(self, written: Floats) -> Floats:
        """Give the pressures; NaN for an altitude outside the standard atmosphere."""
        if not self.pressure_altitude:
            return written * TO_PA[self.pressure_unit]
        altitudes_m = (written * _TO_M[self.pressure_altitude_unit]).tolist()
        return np.array(
            [
                standard_pressure_pa(m) if _LOWEST_M <= m <= _HIGHEST_M else math.nan
                for m in altitudes_m
            ]
        )
