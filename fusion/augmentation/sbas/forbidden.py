"""The satellites that an SBAS has said not to use."""

from collections.abc import Collection

import numpy as np

from fusion.augmentation.sbas.broadcast import Broadcast
from fusion.events import EventLog
from fusion.gnss.signals import SYSTEM_STRIDE, satellite_name
from fusion.numerics.arrays import Records
from fusion.solution import Severity, Use


class Forbidden:
    """One broadcast's word is enough: another may only have been slower, or less well heard.

    It stands until an SBAS says otherwise, even if the service is lost.
    """

    def __init__(self, log: EventLog) -> None:
        self.flags = np.zeros(SYSTEM_STRIDE, np.bool_)
        """By GPS PRN."""
        self._log = log
        self._sats: set[int] = set()
        self._told: set[int] = set()

    def listen(self, broadcasts: Collection[Broadcast]) -> None:
        sats = {sat for sat in self._sats if not any(each.allows(sat) for each in broadcasts)}
        sats = sats.union(*(each.forbidden for each in broadcasts))
        if sats != self._sats:
            self._sats, self._told = sats, self._told & sats
            self.flags[:] = [sat in sats for sat in range(SYSTEM_STRIDE)]

    def take_out(self, ranges: Records, t_ns: int) -> None:
        for row, sat in enumerate(ranges["sat"].tolist() if self._sats else ()):
            if sat not in self._sats:
                continue
            ranges["use"][row] = Use.DO_NOT_USE
            if sat not in self._told:
                self._told.add(sat)
                name = satellite_name(sat)
                message = f"{name} is taken out: the SBAS says not to use it"
                self._log.tell(t_ns, "do_not_use", Severity.WARNING, message, source=name)
