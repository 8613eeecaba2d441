"""An epoch on its way to the filter."""

from typing import NamedTuple

from fusion.gnss.carriers import Carriers
from fusion.numerics.arrays import Records
from fusion.solution import ServiceReport


class Epoch(NamedTuple):
    """Ranges with the GPS time at which they were received, and what a service has added."""

    t_ns: int
    ranges: Records
    clock_reset: bool
    observations: Records
    service: ServiceReport | None = None
    carriers: Carriers | None = None
