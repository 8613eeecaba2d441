"""The sensors beside the receiver, by the section of a config that sets each up.

A row here also gives a sensor its ``source`` and ``columns`` keys, its table reader, its time sync
and its place in the status and in recordings.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from fusion.baro.buffer import BaroBuffer
from fusion.events import EventLog
from fusion.filter.aids.aid import Aid
from fusion.filter.aids.baro import BaroAid
from fusion.filter.aids.constraints import constraints
from fusion.inertial.buffer import ImuBuffer
from fusion.measurements import BaroSamples, ImuSamples
from fusion.settings import BaroSettings, ImuSettings, Section
from fusion.tuning import Tuning


class Buffer(Protocol):
    """Holds a sensor's samples until the filter reaches them. ``SampleQueue`` is a ready one."""

    def clear(self) -> None: ...

    def take(self, t_ns: int, offset_ns: int) -> Any:
        """Give the aids' data for the estimate's time, which is GPS time less ``offset_ns``."""


class Quantity(NamedTuple):
    """One field of a sensor's samples: of shape (n,) for one column, and (n, k) for k."""

    field: str
    key: str
    """``key`` and ``key_unit`` describe it in the section's ``columns``."""
    columns: tuple[str, ...]
    """Their names in a table that the config does not describe."""
    to_si: dict[str, float]
    """The units that a table may have; first the SI unit, which is the default."""


class Sensor(NamedTuple):
    settings: type[Section]
    """It has ``time_offset_s``."""
    measurement: type
    """A dataclass of ``t_ns``, the quantities in their order, ``clock`` and ``ticks``."""
    buffer: Callable[[Any, Tuning, EventLog], Any]
    """Makes its ``Buffer`` from its section."""
    aids: Callable[[Tuning, EventLog], Sequence[Aid[Any]]]
    quantities: tuple[Quantity, ...]
    title: str
    """What messages call the device."""
    noun: str
    """What they call its samples."""


TO_PA = {"Pa": 1.0, "hPa": 100.0, "kPa": 1000.0, "inHg": 3386.389, "psi": 6894.757293168}
_ACCEL = "accel_x_mps2", "accel_y_mps2", "accel_z_mps2"
_GYRO = "gyro_x_radps", "gyro_y_radps", "gyro_z_radps"

SENSORS: dict[str, Sensor] = {
    "baro": Sensor(
        BaroSettings,
        BaroSamples,
        lambda section, _, log: BaroBuffer(section, log),
        lambda tuning, log: [BaroAid(tuning, log)],
        (Quantity("pressure_pa", "pressure", ("pressure_pa",), TO_PA),),
        title="Barometer",
        noun="pressure",
    ),
    "imu": Sensor(
        ImuSettings,
        ImuSamples,
        lambda section, tuning, _: ImuBuffer(section, tuning.profile, tuning.dynamics),
        constraints,
        (
            Quantity("accel_mps2", "accel", _ACCEL, {"m/s2": 1.0, "g": 9.80665}),
            Quantity("gyro_radps", "gyro", _GYRO, {"rad/s": 1.0, "deg/s": math.pi / 180}),
        ),
        title="IMU",
        noun="IMU",
    ),
}
"""Their aids are fused in this order."""
