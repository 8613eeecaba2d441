"""What every correction service is given, and what it gives."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from fusion.earth.vectors import Vector
from fusion.events import EventLog
from fusion.gnss.carriers import Carriers
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.ranges import RANGE_DTYPE
from fusion.measurements import GnssEpoch, Measurement
from fusion.numerics.arrays import Records
from fusion.solution import ServiceReport
from fusion.tuning import Tuning


@dataclass(frozen=True, slots=True)
class Context:
    """The node's parts that a service may use."""

    tuning: Tuning
    front_end: FrontEnd
    log: EventLog

    def own_front_end(self, ionosphere: str, smoothing_s: float | None = None) -> FrontEnd:
        """Give a front end with the node's ephemerides, but its own signals and smoothing."""
        profile = self.tuning.profile
        smoothing_s = profile.smoothing_s if smoothing_s is None else smoothing_s
        profile = replace(profile, ionosphere=ionosphere, smoothing_s=smoothing_s)
        return FrontEnd(self.tuning.settings, profile, self.front_end.ephemerides)


class Rover(NamedTuple):
    """An epoch, and where the antenna is thought to be: usually within 100 m."""

    epoch: GnssEpoch
    t_ns: int
    llh: Vector
    vel_n: Vector


class Corrected(NamedTuple):
    """One epoch as a service leaves it."""

    ranges: Records
    """``RANGE_DTYPE``. A row that is ``corrected`` replaces the node's own of that satellite, and
    one whose use is ``DO_NOT_USE`` takes it out. Any other satellite stays as the node has it.

    A corrected ``range_m`` still holds the model's troposphere at the antenna. Its
    ``ionosphere_factor`` is zero, unless the broadcast model is to apply.
    """
    report: ServiceReport
    carriers: Carriers | None = None
    reference_error_m: tuple[float, float] = (0.0, 0.0)
    """As ``Epoch`` has it. The report's own levels hold it already."""


class Service(Protocol):
    def take(self, measurement: Measurement) -> None:
        """Note a measurement, if it is of use. Stamps and a CRC are not to be trusted."""

    def correct(self, rover: Rover) -> Corrected:
        """Is called once an epoch, in time order."""


def waiting_for(what: str) -> Corrected:
    """Correct nothing. ``what`` completes the words "waiting for"."""
    return Corrected(np.zeros(0, RANGE_DTYPE), ServiceReport(waiting=what))
