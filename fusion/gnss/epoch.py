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
    reference_error_m: tuple[float, float] = (0.0, 0.0)
    """Horizontal and vertical bounds on the error of the corrections' reference point.

    It shifts every corrected range as a move of the antenna would, so no test sees it.
    """
