"""When the filter stops, and when a run of it begins and ends."""

from collections import deque

from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO
from fusion.estimator.backlog import NEVER_NS
from fusion.estimator.estimator import AIDING_NS, Estimator, Inputs
from fusion.gnss.epoch import Epoch
from fusion.gnss.least_squares import rough_position
from fusion.integrity.snapshot import Fix
from fusion.numerics.steps import Steps
from fusion.output.report import integrity_report
from fusion.solution import Severity
from fusion.tuning import Tuning


class Schedule:
    """Stops at each epoch once the IMU has reached it, and twice a second for the other sensors.

    Those wait ``filter.buffer_s`` for an epoch that is late. No step reads anything that a later
    sample changes, so it may run from a ``Backlog``.
    """

    def __init__(self, tuning: Tuning, inputs: Inputs) -> None:
        self.tuning, self._inputs = tuning, inputs
        self.estimator: Estimator | None = None
        self.imu_is_live = False
        self.pending: deque[Epoch] = deque()
        self.judged: list[tuple[Epoch, tuple[Fix, bool] | None]] = []
        """Each epoch that was taken, with what ``Estimator.take_epoch`` gave."""
        self._buffer_ns = to_ns(tuning.settings.filter.buffer_s)
        self._others = [each for each in inputs.buffers.values() if each is not inputs.imu]

    def next_stop_ns(self) -> int:
        """Give the IMU stamp at which there is something to do."""
        due_ns = self.estimator.next_aiding_ns + self._buffer_ns if self.estimator else NEVER_NS
        return min(due_ns, self._stop_for(self.pending[0])) if self.pending else due_ns

    def make_stops(self, now_ns: int) -> Steps:
        while self.next_stop_ns() <= now_ns:
            if self.pending and self._stop_for(self.pending[0]) <= now_ns:
                yield from self.take_epoch(self.pending.popleft())
            else:
                self._take_sensors()

    def take_epoch(self, epoch: Epoch) -> Steps:
        estimator, stop_ns, judged = self.estimator, self._stop_for(epoch), None
        if estimator and not (self.imu_is_live or any(self._others)):
            latest_ns = epoch.t_ns // AIDING_NS * AIDING_NS
            estimator.next_aiding_ns = max(estimator.next_aiding_ns, latest_ns)
        while self.estimator and self.estimator.next_aiding_ns < stop_ns:
            self._take_sensors()
            yield
        if estimator := self.estimator:
            was_aligned = estimator.estimate.inertial
            judged = yield from estimator.take_epoch(epoch, stop_ns, self.imu_is_live)
            if not was_aligned:
                self.retime(0.0)  # The stamps may have changed since the filter began.
        elif fix := self._first_fix(epoch):
            self.estimator = Estimator(self.tuning, self._inputs, epoch.t_ns)
            judged = yield from self.estimator.take_epoch(epoch, epoch.t_ns, False, fix)
        self._drop_if_diverged()
        self.judged.append((epoch, judged))

    def retime(self, shift_s: float) -> None:
        imu, estimator = self.tuning.settings.imu, self.estimator
        if imu and imu.time_offset_sigma_s is not None and estimator:
            if estimator.estimate.inertial:
                estimator.retime(imu.time_offset_sigma_s, shift_s)

    def _stop_for(self, epoch: Epoch) -> int:
        """Give the IMU stamp at which an epoch was taken."""
        return epoch.t_ns - (self.estimator.estimate.time_offset_ns if self.estimator else 0)

    def _take_sensors(self) -> None:
        if self.estimator:
            self.estimator.take_sensors(self.imu_is_live)
            self._drop_if_diverged()

    def _first_fix(self, epoch: Epoch) -> Fix | None:
        llh = rough_position(epoch.ranges)
        fix = None if llh is None else self._inputs.monitor.screen(epoch, llh, ZERO)
        if fix is not None and fix.result.solved:
            return fix
        self._inputs.log.outputs.append(integrity_report(epoch.t_ns, epoch.ranges, fix))
        return None

    def _drop_if_diverged(self) -> None:
        if self.estimator and not (estimate := self.estimator.estimate).is_sound:
            self._inputs.log.counters["resets"] += 1
            message = "the estimate has diverged and is dropped: waiting for a new fix"
            self._inputs.log.tell(estimate.t_ns, "diverged", Severity.WARNING, message)
            self.estimator = None
