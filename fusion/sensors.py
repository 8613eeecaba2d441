"""The sensors beside the receiver, by the section of a config that sets each up."""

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


class Sensor(NamedTuple):
    settings: type[Section]
    measurement: type
    buffer: Callable[[Any, Tuning, EventLog], Any]
    """Makes its ``Buffer`` from its section."""
    aids: Callable[[Tuning, EventLog], Sequence[Aid[Any]]]


SENSORS: dict[str, Sensor] = {
    "baro": Sensor(
        BaroSettings,
        BaroSamples,
        lambda section, _, log: BaroBuffer(section, log),
        lambda tuning, log: [BaroAid(tuning, log)],
    ),
    "imu": Sensor(
        ImuSettings,
        ImuSamples,
        lambda section, tuning, _: ImuBuffer(section, tuning.profile),
        constraints,
    ),
}
"""Their aids are fused in this order."""
