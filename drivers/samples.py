"""Runs of samples of any sensor in ``SENSORS``."""

import operator
from functools import reduce
from typing import TYPE_CHECKING, TypeAlias

from fusion.measurements import BaroSamples, Clock, ImuSamples, Ticks
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.sensors import SENSORS

SENSOR_OF = {sensor.measurement: name for name, sensor in SENSORS.items()}
IMU_FIRST = sorted(SENSORS, key=lambda name: name != "imu")
"""The order in which sensors are listed, as in the name of the source ``imu+baro``."""
IMU_LAST = sorted(SENSORS, key=lambda name: name == "imu")
"""The order of runs that cover one span: the IMU's make rows, which should know of the others."""
OWN_COLUMNS = {
    name: [column for quantity in SENSORS[name].quantities for column in quantity.columns]
    for name in IMU_FIRST
}

if TYPE_CHECKING:
    Samples: TypeAlias = ImuSamples | BaroSamples
else:
    Samples = reduce(operator.or_, SENSOR_OF)


def readings_of(samples: Samples) -> list[Floats]:
    """Give the array of each quantity."""
    return [getattr(samples, each.field) for each in SENSORS[SENSOR_OF[type(samples)]].quantities]


def samples_from(
    sensor: str, t_ns: Ints, values: Floats, clock: Clock = Clock.GPS, ticks: Ticks | None = None
) -> Samples:
    """Make a run from a row for each sample, in ``OWN_COLUMNS`` order and SI units."""
    readings, end = [], 0
    for quantity in SENSORS[sensor].quantities:
        start, end = end, end + len(quantity.columns)
        readings.append((values[:, start:end] if end > start + 1 else values[:, start]).copy())
    return SENSORS[sensor].measurement(t_ns, *readings, clock, ticks)


def part(samples: Samples, rows: slice | Bools) -> Samples:
    """Give some of a run's samples, without their ticks."""
    kind = SENSORS[SENSOR_OF[type(samples)]].measurement
    return kind(samples.t_ns[rows], *(each[rows] for each in readings_of(samples)), samples.clock)
