"""How late a node's messages come, without a clock that both ends share."""

import math

from fusion.earth.time import WEEK_S
from hil.subscriber import Message, Nav, Status

_DRIFT = 2e-4  # between two computers' clocks, at most
_STATUS_EVERY_S = 1.0


class _Clock:
    """A far clock, tied to ours by the promptest message that it has stamped."""

    def __init__(self) -> None:
        self._offset_s, self._stamp_s = math.inf, -math.inf

    def sent_s(self, stamp_s: float, now_s: float) -> float:
        step_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        drifted_s = self._offset_s + _DRIFT * step_s if step_s >= 0.0 else math.inf
        self._offset_s = min(drifted_s, now_s - stamp_s)
        return stamp_s + self._offset_s


class Delay:
    """Messages keep their order, so each was sent within a second of the status before it.

    Until a status brings the node's uptime, the solutions' GPS time stands in for it. That runs
    at another pace in a replay.
    """

    def __init__(self) -> None:
        self._restart()

    def _restart(self) -> None:
        self._uptime, self._gps = _Clock(), _Clock()
        self._started_unix_s: float | None = None
        self._sent_s, self._nav_seq = math.inf, 0

    def of(self, message: Message, now_s: float) -> float:
        """Give the least time that a message has been held up on its way."""
        match message:
            case Status(uptime_s=float(uptime_s)):
                if message.started_unix_s != self._started_unix_s:
                    self._uptime, self._started_unix_s = _Clock(), message.started_unix_s
                self._sent_s = self._uptime.sent_s(uptime_s, now_s)
                return now_s - self._sent_s
            case Nav():
                if message.seq < self._nav_seq:
                    self._restart()
                self._nav_seq = message.seq
                if self._started_unix_s is None:
                    stamp_s = message.gps_week * WEEK_S + message.gps_tow_s
                    self._sent_s = self._gps.sent_s(stamp_s, now_s)
        return max(now_s - self._sent_s - _STATUS_EVERY_S, 0.0)
