"""Chooses the level that the rows carry, and acts on what the bank of filters finds."""

import math

from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.events import EventLog
from fusion.filter.estimate import Estimate, Rows
from fusion.integrity.bank_rows import BaroResidual
from fusion.integrity.bound import Bound, bound_antenna
from fusion.integrity.inertial import OPEN_POSITION_M, InertialMonitor
from fusion.integrity.snapshot import Fix, SnapshotMonitor
from fusion.numerics.arrays import Floats, Records
from fusion.solution import Integrity, Reason, Severity
from fusion.state.layout import POSITION, VELOCITY
from fusion.tuning import Tuning

_EXPLAINED_NS = to_ns(15.0)
_MISMATCH_HOLDS = 10  # of readmit_s: nothing can tell when a spoofer has let go
_REOPENED_M, _REOPENED_MPS = 10.0, 1.0


class Guard:
    """The bank runs while the IMU is aligned. Whenever it has no level, the epoch's own stands."""

    def __init__(
        self,
        estimate: Estimate,
        tuning: Tuning,
        monitor: SnapshotMonitor,
        support: Floats,
        log: EventLog,
    ) -> None:
        self.bank: InertialMonitor | None = None
        self._estimate, self._tuning, self._monitor = estimate, tuning, monitor
        self._support, self._log = support, log
        self._wants_bank = tuning.method == "inertial"
        self._mismatch_ns = self._excluded = 0
        self._of_epoch: Bound
        self._chosen: Bound | None = None

    def see(self, fix: Fix, ranges: Records, rows: Rows, baro: BaroResidual | None) -> None:
        """Take an epoch's measurements before the filter does."""
        if self.bank and self.bank.is_outdated_by(ranges) and self._vouches(fix):
            self.drop_bank()
        if not self.bank and self._wants_bank and self._estimate.inertial and self._vouches(fix):
            self.bank = InertialMonitor(self._estimate, self._tuning, self._support)
        if self.bank:
            self.bank.take_epoch(ranges, rows, baro)

    def end_epoch(self, fix: Fix, antenna_llh: Vector, t_ns: int, trusted: bool) -> None:
        self._of_epoch = bound_antenna(fix, antenna_llh, t_ns, self._tuning.operation, trusted)
        if len(fix.excluded) > self._excluded and t_ns - self._mismatch_ns < _EXPLAINED_NS:
            self._monitor.distrusted_until_ns = 0  # It was a faulty satellite that pulled.
        self._excluded = len(fix.excluded)
        self._act()

    def end_tick(self) -> None:
        if self.bank:
            self.bank.take_tick()
        self._act()

    def corrected(self, jump: Floats) -> None:
        """Allow for a correction of position and velocity between epochs."""
        self._of_epoch, self._chosen = self._of_epoch.widened(jump), None

    def drop_bank(self) -> None:
        """The estimate has changed in a way that the bank cannot follow."""
        self.bank = self._chosen = self._estimate.follower = None

    def note_lock_out(self) -> None:
        """The filter is reset although it was sure of itself."""
        if self.bank:
            self._mismatch()

    def bound(self) -> Bound:
        self._chosen = self._chosen or self._choose()
        return self._chosen

    def _vouches(self, fix: Fix) -> bool:
        """A new bank takes the estimate to be right to some 300 m, which must itself be bounded."""
        bound = bound_antenna(fix, self._estimate.llh, 0, self._tuning.operation, True)
        return bound.hpl_m < 2.0 * OPEN_POSITION_M and bound.vpl_m < 2.0 * OPEN_POSITION_M

    def _choose(self) -> Bound:
        of_epoch = self._of_epoch
        if self._estimate.t_ns < self._monitor.distrusted_until_ns:
            alert = of_epoch.withheld(Integrity.ALERT, Reason.INERTIAL_MISMATCH)
            return alert._replace(t_ns=self._estimate.t_ns)
        of_bank = self.bank.bound() if self.bank and of_epoch.trusted else None
        if of_bank is None or (of_epoch.integrity == Integrity.ALERT and self._epoch_is_fresh()):
            return of_epoch
        if self._tuning.settings.integrity.p_imu > 0.0:
            # GNSS alone is the solution that tolerates a faulty IMU, so its level must hold too.
            if math.isnan(of_epoch.hpl_m):
                return of_epoch
            hpl_m, vpl_m = max(of_epoch.hpl_m, of_bank.hpl_m), max(of_epoch.vpl_m, of_bank.vpl_m)
            return of_epoch._replace(hpl_m=hpl_m, vpl_m=vpl_m)
        return of_bank

    def _epoch_is_fresh(self) -> bool:
        return self._estimate.t_ns - self._of_epoch.t_ns <= self._of_epoch.lifetime_ns

    def _act(self) -> None:
        bank, estimate, self._chosen = self.bank, self._estimate, None
        if bank and bank.detection:
            for source in bank.detection.sources:
                self._monitor.exclude(source, bank.detection.test_ratio, estimate.t_ns)
            estimate.correct(bank.detection.error - bank.shift)
            estimate.restart(POSITION, _REOPENED_M + estimate.sigma(POSITION), 3)
            estimate.restart(VELOCITY, _REOPENED_MPS + estimate.sigma(VELOCITY), 3)
            self.corrected(estimate.jump)
            self._log.counters["bank_restarts"] += 1
            self.drop_bank()
        elif bank and bank.contradicted:
            self._mismatch()

    def _mismatch(self) -> None:
        t_ns = self._estimate.t_ns
        if t_ns >= self._monitor.distrusted_until_ns:
            self._mismatch_ns = t_ns
            self._log.counters["alerts"] += 1
            message = "GNSS moves in a way that the IMU does not feel: spoofing, or an IMU fault"
            self._log.tell(t_ns, "inertial_mismatch", Severity.WARNING, message)
        hold_ns = to_ns(_MISMATCH_HOLDS * self._tuning.profile.readmit_s)
        self._monitor.distrusted_until_ns = t_ns + hold_ns
        self.drop_bank()
