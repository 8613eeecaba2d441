"""Keeps epochs in rising time, and tells a jump in time from one wild stamp."""

from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.measurements import GnssEpoch

_USUAL_STEP_NS = to_ns(2.0)
_LONGEST_GAP_NS = to_ns(120.0)


class EpochOrder:
    """An epoch that is out of step waits for the next one to bear it out."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self._last_ns: int | None = None
        self._step_ns = 0
        self._held: GnssEpoch | None = None

    def admit(self, epoch: GnssEpoch, imu_ns: int | None) -> tuple[list[GnssEpoch], int]:
        """Give the epochs to use, and the size of the jump in time before them, or 0.

        ``imu_ns`` is the newest IMU stamp, which vouches for an epoch that ends an outage.
        """
        t_ns, held, self._held = epoch.t_receiver_ns, self._held, None
        last_ns = t_ns - 1 if self._last_ns is None else self._last_ns
        step_ns = t_ns - last_ns
        vouched = imu_ns is not None and abs(t_ns - imu_ns) <= _USUAL_STEP_NS
        if step_ns > 0 and (vouched or step_ns <= max(_USUAL_STEP_NS, 2 * self._step_ns)):
            self._drop(held)
            self._last_ns, self._step_ns = t_ns, min(step_ns, 2 * self._step_ns + _USUAL_STEP_NS)
            return [epoch], 0
        if held is not None:
            jump_ns, step_ns = held.t_receiver_ns - last_ns, t_ns - held.t_receiver_ns
            if 0 < step_ns <= max(_LONGEST_GAP_NS, 2 * jump_ns):
                self._last_ns, self._step_ns = t_ns, step_ns
                is_a_gap = 0 < jump_ns <= max(_LONGEST_GAP_NS, 2 * step_ns)
                return [held, epoch], 0 if is_a_gap else jump_ns
            self._drop(held)
        if -_USUAL_STEP_NS <= t_ns - last_ns <= 0:
            self._drop(epoch)
        else:
            self._held = epoch
        return [], 0

    def finish(self) -> list[GnssEpoch]:
        """Give a last epoch that follows a plausible gap."""
        held, self._held = self._held, None
        if held and 0 < held.t_receiver_ns - (self._last_ns or 0) <= _LONGEST_GAP_NS:
            return [held]
        self._drop(held)
        return []

    def _drop(self, epoch: GnssEpoch | None) -> None:
        if epoch is not None:
            self._log.counters["gnss_out_of_order"] += 1
