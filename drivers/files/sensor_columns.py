"""The keys that say what a sensor table's columns hold."""

import math
import sys
from types import GenericAlias
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
from msgspec import Meta, defstruct

from drivers.files.stamps import TimeUnit
from fusion.baro.standard_atmosphere import standard_pressure_pa
from fusion.numerics.arrays import Floats
from fusion.sensors import SENSORS, Quantity
from fusion.settings import Section

Column: TypeAlias = Annotated[str, Meta(min_length=1)] | Annotated[int, Meta(ge=1, le=10_000)]
"""A column's name, or its number counted from 1."""

_TO_M = {"m": 1.0, "ft": 0.3048}
_LOWEST_M, _HIGHEST_M = -2000.0, 32_000.0


class SensorColumns(Section, frozen=True, kw_only=True):
    """The keys that every sensor's ``columns`` has. Its quantities' come from ``SENSORS``."""

    quantities: ClassVar[tuple[Quantity, ...]]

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

    @property
    def readings(self) -> list[Column]:
        """The columns of the quantities, in their order."""
        given = (getattr(self, quantity.key) for quantity in self.quantities)
        return [one for each in given for one in (each if isinstance(each, tuple) else (each,))]

    def to_si(self, written: Floats) -> Floats:
        """Convert a row of ``readings`` for each sample."""
        return written * [
            quantity.to_si[getattr(self, f"{quantity.key}_unit")]
            for quantity in self.quantities
            for _ in quantity.columns
        ]


def _with_quantities(sensor: str) -> type[SensorColumns]:
    keys: list[tuple[str, Any, Any]] = []
    for _, key, names, to_si in (quantities := SENSORS[sensor].quantities):
        several = GenericAlias(tuple, (Column,) * len(names))
        keys.append((key, several, names) if len(names) > 1 else (key, Column, names[0]))
        keys.append((f"{key}_unit", Literal[tuple(to_si)], next(iter(to_si))))
    return declare(__name__, f"{sensor.title()}Columns", SensorColumns, keys, quantities=quantities)


def declare(module: str, name: str, base: type, keys: list[Any], **constants: object) -> Any:
    """Make a section with more keys than ``base``, as a class of ``module`` that pickle finds."""
    made = defstruct(name, keys, bases=(base,), module=module, namespace=constants, kw_only=True)
    setattr(sys.modules[module], name, made)
    return made


COLUMNS = {sensor: _with_quantities(sensor) for sensor in SENSORS}
_PressureColumns: Any = COLUMNS["baro"]


class BaroColumns(_PressureColumns, kw_only=True):  # type: ignore[call-arg]
    """``[baro.columns]``, where an altitude may stand in for the pressure."""

    pressure_altitude: Column | None = None
    pressure_altitude_unit: Literal["m", "ft"] = "m"

    @property
    def readings(self) -> list[Column]:
        return [self.pressure_altitude or self.pressure]

    def to_si(self, written: Floats) -> Floats:
        """Give the pressures; NaN for an altitude outside the standard atmosphere."""
        if not self.pressure_altitude:
            return super().to_si(written)
        altitudes_m = (written[:, 0] * _TO_M[self.pressure_altitude_unit]).tolist()
        plausible_m = (m if _LOWEST_M <= m <= _HIGHEST_M else None for m in altitudes_m)
        return np.array([[math.nan if m is None else standard_pressure_pa(m)] for m in plausible_m])


COLUMNS["baro"] = BaroColumns
