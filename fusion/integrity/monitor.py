"""The integrity monitor: it reads the estimate and the measurements, and gives a verdict."""

import math
from typing import NamedTuple

from fusion.baro.height import BaroHeight
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.events import EventLog
from fusion.filter.estimate import Estimate
from fusion.filter.updates import Correction, Effect, Reset, Rows, TimeUpdate, Update
from fusion.gnss.epoch import Epoch
from fusion.gnss.front_end import FrontEnd
from fusion.integrity.batch_monitor import BatchMonitor
from fusion.integrity.bound import NO_BOUND, Bound, bound_antenna
from fusion.integrity.constellations import CHECKING_SATELLITES
from fusion.integrity.imu_alerts import ImuAlerts
from fusion.integrity.inertial import OPEN_POSITION_M, Detection, InertialMonitor
from fusion.integrity.levels import Levels
from fusion.integrity.methods import choose_evaluator
from fusion.integrity.mismatch import Mismatch
from fusion.integrity.snapshot import Fix, SnapshotMonitor
from fusion.numerics.steps import Steps
from fusion.solution import Integrity, Reason
from fusion.tuning import Tuning

_ARBITRATION_NS = to_ns(4.0)  # the bank has so long to say which constellation is wrong


class Verdict(NamedTuple):
    """What integrity concludes of one revision of the estimate. The estimator applies it."""

    revision: int
    bound: Bound
    """The protection levels, or the alert or other reason for which there are none."""
    excluded: tuple[str, ...]
    detection: Detection | None
    """What the bank has just found: sources to exclude, and their effect on the estimate."""


class IntegrityMonitor:
    """Tests each epoch alone and, while the IMU is aligned, runs the bank of filters.

    Whenever the bank has no level, the epoch's own stands. Exclusions and alerts outlive a filter.
    """

    def __init__(self, tuning: Tuning, front_end: FrontEnd, log: EventLog) -> None:
        self.has_support = True
        """False while the orbits are not the broadcast's, so that no prior holds for them."""
        self._tuning, self._support, self._log = tuning, front_end.model.support, log
        self._epochs = _epoch_monitor(tuning, front_end, log)
        self._wants_bank = tuning.method == "inertial"
        self._bank: InertialMonitor | None = None
        self._of_epoch = NO_BOUND
        self._excluded: tuple[str, ...] = ()
        self.imu = ImuAlerts(log)
        self._reference_error_m = 0.0, 0.0

    @property
    def bank_levels(self) -> Levels | None:
        return self._bank.levels if self._bank else None

    def screen(
        self, epoch: Epoch, llh: Vector, vel_n: Vector, baro: BaroHeight | None = None
    ) -> Fix:
        """Solve and test the epoch alone, from an assumed antenna state. It marks the excluded."""
        fix = self._epochs.solve(epoch.ranges, llh, vel_n, epoch.t_ns, baro)
        if any(epoch.reference_error_m):
            # The bank remembers corrected ranges after they have ended.
            self._reference_error_m = epoch.reference_error_m
            fix = fix.widened(*epoch.reference_error_m, self._tuning.operation)
        return fix if self.has_support else fix.without_levels()

    def observe(
        self, estimate: Estimate, epoch: Epoch, fix: Fix, rows: Rows, baro: BaroHeight | None
    ) -> Steps:
        """Give the bank an epoch's rows, before the filter fuses them."""
        if self._bank and self._bank.is_outdated_by(epoch.ranges) and self._vouches(estimate, fix):
            self._bank = None
        if not self._bank and self._wants_bank and estimate.inertial:
            if self.imu.is_trusted and self._vouches(estimate, fix):
                self._reference_error_m = epoch.reference_error_m
                self._bank = InertialMonitor(estimate, self._tuning, self._support)
        if self._bank and self._bank.is_due():
            yield from self._bank.take_epoch(epoch.ranges, rows, baro)

    def anchor(self, fix: Fix, antenna_llh: Vector, t_ns: int, trusted: bool) -> None:
        """Tie an epoch's level to the estimate, whose antenna is at ``antenna_llh``."""
        self._of_epoch = bound_antenna(fix, antenna_llh, t_ns, self._tuning.operation, trusted)
        self._excluded = fix.excluded

    def coast(self) -> None:
        """Keep the bank's levels fresh while no epoch comes."""
        if self._bank:
            self._bank.coast()

    def hear(self, update: Update, effect: Effect) -> None:
        """Keep the levels true of an estimate that has changed."""
        if effect.jump:
            self._of_epoch = self._of_epoch.widened(effect.jump)
        if self.imu.mismatch and isinstance(update, TimeUpdate):
            self.imu.mismatch.advance(update)
        if self._bank and isinstance(update, Reset | Correction):
            self._bank = None
        elif self._bank:
            self._bank.hear(update, effect)

    def judge(self, estimate: Estimate, baro_drift_m: tuple[float, float] | None = None) -> Verdict:
        """``baro_drift_m`` is how far the barometer has parted from the height, and the sigma."""
        bank, t_ns = self._bank, estimate.t_ns
        if bank and bank.contradicted and not (bank.detection or self.imu.is_out):
            self._note_mismatch(estimate, bank)
        bound = self._bound(t_ns)
        if baro_drift_m and (self._bank or self.imu.alert):
            self.imu.compare_baro(t_ns, *baro_drift_m, bound.vpl_m)
        imu, dispute = self.imu, self._epochs.dispute
        if dispute or not imu.is_trusted:
            bound = self._alerted(t_ns)
        # Under the barometer's alert the bank goes on, to check the GNSS that is to decide it.
        if imu.mismatch or imu.is_out or (dispute and t_ns - dispute.since_ns > _ARBITRATION_NS):
            self._bank = None
        detection = self._bank.detection if self._bank else None
        return Verdict(estimate.revision, bound, self._excluded, detection)

    def exclude(self, detection: Detection, t_ns: int) -> None:
        """Keep the sources out of the epochs to come, or alert that none can be blamed."""
        if detection.error is None:
            self._epochs.open_dispute(t_ns)
            self._bank = None
        elif len(detection.sources) >= CHECKING_SATELLITES:
            self._epochs.dispute.close()
        for source in detection.sources:
            self._epochs.exclude(source, detection.test_ratio, t_ns)

    def note_lock_out(self, estimate: Estimate, fix: Fix, apart_n_m: Vector) -> None:
        """The filter is about to be reset onto ``fix``, although it was sure of itself."""
        bank = self._bank
        if bank and (bank.rejects_gnss() or bank.rules_out(apart_n_m, fix.result.covariance_m2)):
            self._note_mismatch(estimate, bank)

    def inherit(self, former: "IntegrityMonitor", t_ns: int) -> None:
        """Take over the alerts from before a jump in GNSS time, which a spoofer can make."""
        self.imu.inherit(former.imu)
        if former._epochs.dispute:
            self._epochs.dispute.open(t_ns)

    def _note_mismatch(self, estimate: Estimate, bank: InertialMonitor) -> None:
        mismatch = Mismatch(estimate, *bank.witness(), self._tuning.imu_to_antenna_b)
        self.imu.note_mismatch(estimate.t_ns, mismatch)
        self._bank = None

    def _alerted(self, t_ns: int) -> Bound:
        """An IMU that is known to have failed leaves the levels of GNSS alone, while it has any."""
        of_epoch = self._of_epoch
        reason = self.imu.alert or (Reason.SOURCES_DISAGREE if self._epochs.dispute else None)
        is_fresh = t_ns - of_epoch.t_ns <= of_epoch.lifetime_ns
        if reason is None and is_fresh and of_epoch.integrity != Integrity.UNAVAILABLE:
            return of_epoch
        return of_epoch.withheld(Integrity.ALERT, reason or Reason.IMU_FAULT)._replace(t_ns=t_ns)

    def _vouches(self, estimate: Estimate, fix: Fix) -> bool:
        """A new bank takes the estimate to be right to some 300 m, which must itself be bounded."""
        bound = bound_antenna(fix, estimate.llh, 0, self._tuning.operation, True)
        return bound.hpl_m < 2.0 * OPEN_POSITION_M and bound.vpl_m < 2.0 * OPEN_POSITION_M

    def _bound(self, t_ns: int) -> Bound:
        of_epoch = self._of_epoch
        of_bank = self._bank.bound() if self._bank and of_epoch.trusted else None
        is_fresh = t_ns - of_epoch.t_ns <= of_epoch.lifetime_ns
        if of_bank is None or (of_epoch.integrity == Integrity.ALERT and is_fresh):
            return of_epoch
        if any(self._reference_error_m):
            of_bank = of_bank.widened((*self._reference_error_m, 0.0, 0.0))
        if self._tuning.settings.integrity.p_imu > 0.0:
            # GNSS alone is the solution that tolerates a faulty IMU, so its level must hold too.
            if math.isnan(of_epoch.hpl_m):
                return of_epoch
            hpl_m, vpl_m = max(of_epoch.hpl_m, of_bank.hpl_m), max(of_epoch.vpl_m, of_bank.vpl_m)
            return of_epoch._replace(hpl_m=hpl_m, vpl_m=vpl_m)
        return of_bank


def _epoch_monitor(tuning: Tuning, front_end: FrontEnd, log: EventLog) -> SnapshotMonitor:
    if tuning.method == "batch":
        return BatchMonitor(front_end, tuning, log)
    readmit_s = tuning.profile.readmit_s
    evaluator = choose_evaluator(tuning)
    return SnapshotMonitor(
        front_end, tuning.operation, readmit_s, log, evaluator, tuning.watches_gps
    )
