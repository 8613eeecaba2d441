"""One run of the filter, from a first fix on: what happens at each epoch and each tick."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fusion.augmentation.service import Corrected
from fusion.baro.buffer import BaroBuffer
from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector, norm, scaled
from fusion.earth.wgs84 import displaced, offset_n_m
from fusion.estimator.recovery import LockOut
from fusion.events import EventLog
from fusion.filter.aids.baro import BaroAid
from fusion.filter.aids.carrier import CarrierAid
from fusion.filter.aids.constraints import NoSideslip, Standstill
from fusion.filter.aids.gnss import GnssAid, mark_rejected
from fusion.filter.estimate import Estimate
from fusion.filter.handover import Handover, retime
from fusion.filter.models import antenna_state
from fusion.flags.watch import FlagWatch
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import rough_position, velocity_correction
from fusion.inertial.buffer import ImuBuffer
from fusion.inertial.standstill import summarise
from fusion.integrity.bank_rows import BaroResidual
from fusion.integrity.monitor import Guard
from fusion.integrity.snapshot import Fix, SnapshotMonitor
from fusion.measurements import OBSERVATION_DTYPE
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.output.predictor import Context, Predictor
from fusion.output.report import integrity_report
from fusion.solution import Corrections, Mode, ServiceReport, Severity, Solutions
from fusion.state.layout import ACCELERATION, ATTITUDE, POSITION, TIME_OFFSET, VELOCITY
from fusion.tuning import Tuning

if TYPE_CHECKING:
    from fusion.output.smoothing import Smoothing

TICK_NS = to_ns(0.5)
"""The barometer and the motion constraints are fused at whole multiples of this."""

_LOST_M = 1000.0  # beyond this sigma the ranges are no longer linear in the error
_FORESEEN_M = 40.0  # one sigma
_OPEN_POSITION_M, _OPEN_VELOCITY_MPS = 100.0, 30.0
_LOST_TILT_RAD, _LOST_YAW_RAD = math.radians(10.0), math.radians(25.0)
_REPEATED_RESET_NS = to_ns(30.0)


@dataclass(frozen=True, slots=True)
class Epoch:
    """Ranges with the GPS time at which they were received."""

    t_ns: int
    ranges: Records
    clock_reset: bool
    observations: Records = field(default_factory=lambda: np.zeros(0, OBSERVATION_DTYPE))
    service: Corrected | None = None


@dataclass(frozen=True, slots=True)
class Inputs:
    """What outlives a track."""

    front_end: FrontEnd
    imu: ImuBuffer
    baro: BaroBuffer
    log: EventLog
    flags: FlagWatch | None = None
    smoothing: "Smoothing | None" = None


class Track:
    """The estimate, its aids and its integrity. The navigator decides when each step is due."""

    def __init__(
        self, tuning: Tuning, inputs: Inputs, monitor: SnapshotMonitor, epoch: Epoch, fix: Fix
    ) -> None:
        settings, profile, log = tuning.settings, tuning.profile, inputs.log
        self._tuning, self._inputs, self._log, self._monitor = tuning, inputs, log, monitor
        self.estimate = estimate = Estimate(epoch.t_ns, tuning.dynamics)
        self.next_tick_ns = (epoch.t_ns // TICK_NS + 1) * TICK_NS
        estimate.time_s[ACCELERATION:TIME_OFFSET] = profile.acceleration_time_s
        estimate.restart(ACCELERATION, profile.acceleration_sigma_mps2, 3)

        if inputs.smoothing:
            inputs.smoothing.follow(estimate, math.hypot(*tuning.imu_to_antenna_b))
        self._gnss = GnssAid(estimate, float(profile.gate_sigma), log)
        self._carriers: CarrierAid | None = None
        self._baro = BaroAid(estimate, settings.baro, tuning, log) if settings.baro else None
        self._handover = self._standstill = self._sideslip = None
        if settings.imu:
            self._handover = Handover(estimate, inputs.imu, tuning, settings.imu, log)
            if settings.filter.zero_velocity:
                self._standstill = Standstill(estimate, tuning.grade)
            if profile.no_sideslip:
                self._sideslip = NoSideslip(estimate, log)
        self._lock_out, self._predictor = LockOut(epoch.t_ns), Predictor(estimate)
        self._guard = Guard(estimate, tuning, monitor, inputs.front_end.model.support, log)
        self._reset_ns = self._aided_ns = self._satellites = self._corrections = 0
        self._clipping = False

        self._move_onto(fix, epoch)
        self._excluded: tuple[str, ...]
        self._fuse(epoch, fix, self._observe(epoch), imu_is_live=False)

    def stop_for(self, epoch: Epoch) -> int:
        """Give the IMU stamp at which an epoch was taken."""
        return epoch.t_ns - self.estimate.time_offset_ns

    def foresee(self, t_ns: int) -> tuple[Vector | None, Vector]:
        """Give the position at a later time, unless it may be 100 m off, and the velocity."""
        estimate, ahead_s = self.estimate, (t_ns - self.estimate.t_ns) * 1e-9
        doubt_m = estimate.sigma(POSITION) + abs(ahead_s) * estimate.sigma(VELOCITY)
        doubt_m += 0.5 * self._tuning.profile.acceleration_sigma_mps2 * ahead_s**2
        llh = displaced(estimate.llh, scaled(estimate.vel_n, ahead_s))
        return llh if doubt_m < _FORESEEN_M else None, estimate.vel_n

    def take_epoch(self, epoch: Epoch, stop_ns: int, imu_is_live: bool) -> None:
        """Advance to ``stop_ns``, which is at or very near the epoch's stamp, and update."""
        estimate = self.estimate
        self._advance(stop_ns)
        if not estimate.is_sound():
            return
        llh, vel_n, jacobian = self._antenna(epoch)
        lost = estimate.sigma(POSITION) > _LOST_M
        guess_llh = (rough_position(epoch.ranges) or llh) if lost else llh
        baro = self._baro.antenna_height(llh[2] - estimate.llh[2]) if self._baro else None
        fix = self._monitor.solve(epoch.ranges, guess_llh, vel_n, epoch.t_ns, baro)
        if fix.consistent and lost and self._satellites and not estimate.inertial:
            self._move_onto(fix, epoch)  # The epochs are just too far apart for the motion model.
            jacobian = self._observe(epoch)
        elif fix.consistent:
            cause = "it had coasted too far" if lost else self._lock_out.cause(epoch.t_ns, fix)
            if cause:
                if not lost:
                    self._guard.note_lock_out()
                self._reset(fix, epoch, cause)
            if cause or self._give_up_lost_attitude():
                jacobian = self._observe(epoch)
        elif lost:
            jacobian = self._observe(epoch)
        if epoch.clock_reset:
            self._gnss.open_clock()
        self._fuse(epoch, fix, jacobian, imu_is_live)

    def take_tick(self, imu_is_live: bool) -> None:
        t_ns, estimate = self.next_tick_ns, self.estimate
        self.next_tick_ns += TICK_NS
        pressures = self._inputs.baro.take(t_ns + estimate.time_offset_ns)
        if not (pressures or imu_is_live):
            return
        self._advance(t_ns)
        if not estimate.is_sound():
            return
        weather, distrusted = self._inputs.baro.weather, "baro" in self._excluded
        if pressures and self._baro and self._baro.fuse(pressures, weather, distrusted):
            self._guard.corrected(estimate.jump)
        window = self._inputs.imu.window(t_ns - 2 * TICK_NS, t_ns)
        if imu_is_live and len(window[0]) >= 5:
            summary = summarise(*window)
            self._note_clipping(summary.clipped)
            at_rest = self._standstill and self._standstill.fuse(summary)
            if at_rest or (self._sideslip and self._sideslip.fuse()):
                self._guard.corrected(estimate.jump)
        self._guard.end_tick()

    def retime(self, sigma_s: float, shift_s: float) -> None:
        """Follow a change in how the aligned IMU is stamped."""
        estimate = self.estimate
        before_llh, before_s = estimate.llh, estimate.sigma(TIME_OFFSET, 1)
        retime(estimate, self._tuning.imu_to_antenna_b, sigma_s, shift_s)
        if shift_s or estimate.sigma(TIME_OFFSET, 1) != before_s:
            self._guard.corrected(np.array([*offset_n_m(before_llh, estimate.llh), *ZERO]))
            self._guard.drop_bank()
            self._predictor.restart()

    def lose_imu(self) -> None:
        if self._handover:
            before_llh = self.estimate.llh
            self._handover.leave()
            self._guard.corrected(np.array([*offset_n_m(before_llh, self.estimate.llh), *ZERO]))
            self._guard.drop_bank()
            self._predictor.restart()

    def solutions(self, times_ns: Ints, imu_is_live: bool) -> Solutions:
        """Give the rows at rising times, which the estimate must not have passed."""
        waiting = Mode.ALIGNING if imu_is_live else Mode.GNSS
        mode = Mode.FUSED if self.estimate.inertial else waiting
        arm_m = math.hypot(*self._tuning.imu_to_antenna_b)
        context = Context(int(mode), self._satellites, self._aided_ns, arm_m, self._corrections)
        fixed = self._carriers.fixed if self._carriers else None
        rows = self._predictor.rows(
            times_ns, *self._inputs.imu.arrays, context, self._guard.bound(), fixed
        )
        baro_is_out = self._baro and self._baro.excluded and "baro" not in self._excluded
        return Solutions(rows, (*self._excluded, "baro") if baro_is_out else self._excluded)

    def _advance(self, until_ns: int) -> None:
        if self._inputs.smoothing and until_ns > self.estimate.t_ns:
            self._inputs.smoothing.leave_stop()
        self.estimate.advance(until_ns, *self._inputs.imu.arrays)
        self._predictor.restart()

    def _antenna(self, epoch: Epoch) -> tuple[Vector, Vector, Floats]:
        estimate = self.estimate
        lag_s = (estimate.t_ns - self.stop_for(epoch)) * 1e-9
        return antenna_state(
            estimate.motion, estimate.inertial, self._tuning.imu_to_antenna_b, lag_s
        )

    def _observe(self, epoch: Epoch) -> Floats:
        """Model the ranges again after the estimate has moved, and give the antenna's Jacobian."""
        llh, vel_n, jacobian = self._antenna(epoch)
        self._inputs.front_end.observe(epoch.ranges, llh, vel_n, epoch.t_ns)
        return jacobian

    def _fuse(self, epoch: Epoch, fix: Fix, jacobian: Floats, imu_is_live: bool) -> None:
        estimate, ranges = self.estimate, epoch.ranges
        if self._standstill and imu_is_live and self._standstill.is_plausible():
            correction, cov = velocity_correction(ranges)
            self._standstill.hear_gnss(correction[:3] + estimate.vel_n, cov)
        baro = self._baro_residual(fix)
        ratio, kept = self._gnss.fuse(
            ranges, jacobian, lambda rows: self._guard.see(fix, ranges, rows, baro)
        )
        service = self._fuse_carriers(epoch)
        self._satellites = kept[0].tolist().count(True)
        if self._satellites:
            self._aided_ns = epoch.t_ns
            self._corrections = int(service.corrections) if service else 0
        ranges_rejected, rates_rejected = mark_rejected(ranges, ratio)
        self._log.counters["ranges_rejected"] += ranges_rejected
        self._log.counters["rates_rejected"] += rates_rejected
        bank = self._guard.bank.levels if self._guard.bank else None
        self._log.outputs.append(integrity_report(epoch.t_ns, ranges, fix, ratio, bank, service))
        if flags := self._inputs.flags:
            flags.take_epoch(epoch.t_ns, ranges, epoch.observations, fix, baro is not None)
        if not estimate.is_sound():
            return
        if self._handover and imu_is_live and self._satellites and not estimate.inertial:
            self._handover.observe(self._standstill.since_ns if self._standstill else None)
        antenna_llh = self._antenna(epoch)[0]
        self._lock_out.observe(epoch.t_ns, ratio, fix, antenna_llh, estimate.cov)
        trusted = self._lock_out.trusts(epoch.t_ns)
        self._guard.end_epoch(fix, antenna_llh, epoch.t_ns, trusted)
        self._excluded = fix.excluded

    def _fuse_carriers(self, epoch: Epoch) -> ServiceReport | None:
        """Give the service's report, with what has come of its carriers."""
        service, estimate = epoch.service, self.estimate
        if self._carriers:
            self._carriers.fixed = None
        if service is None or service.carriers is None or not estimate.is_sound():
            return service.report if service else None
        aid = self._carriers = self._carriers or CarrierAid(estimate, self._log)
        count = aid.fuse(service.carriers, epoch.ranges, self._observe(epoch))
        report = replace(service.report, details={**service.report.details, "carriers": count})
        if aid.fixed is None:
            return report
        self._log.counters["epochs_fixed"] += 1
        report.details.update(fixed=len(aid.fixed.integers), ratio=aid.fixed.ratio)
        return replace(report, corrections=Corrections.RTK_FIXED)

    def _baro_residual(self, fix: Fix) -> BaroResidual | None:
        baro = self._baro.antenna_height(0.0) if self._baro and "baro" not in fix.excluded else None
        if baro is None:
            return None
        return BaroResidual(baro.height_m - self.estimate.llh[2], baro.integrity_m2)

    def _move_onto(self, fix: Fix, epoch: Epoch) -> None:
        """Open position, velocity and clock around the GNSS solution; the epoch will close them."""
        estimate = self.estimate
        self._inputs.front_end.observe(epoch.ranges, fix.llh, ZERO, epoch.t_ns)
        correction, cov = velocity_correction(epoch.ranges)
        speed_sigma_mps = math.sqrt(np.trace(cov[:3, :3]))
        estimate.x[POSITION:ATTITUDE] = *fix.llh, *correction[:3]
        sigma_m = math.sqrt(np.trace(fix.result.covariance_m2))
        estimate.restart(POSITION, min(_OPEN_POSITION_M + sigma_m, 0.5 * _LOST_M), 3)
        estimate.restart(VELOCITY, min(_OPEN_VELOCITY_MPS + speed_sigma_mps, 150.0), 3)
        if self._tuning.is_rooted:
            estimate.x[VELOCITY:ATTITUDE] = 0.0
            estimate.restart(VELOCITY, estimate.dynamics.acceleration_sigma_mps2, 3)
        self._gnss.open_clock()
        self._guard.drop_bank()

    def _reset(self, fix: Fix, epoch: Epoch, cause: str) -> None:
        estimate, t_ns = self.estimate, epoch.t_ns
        size_m = norm(offset_n_m(self._antenna(epoch)[0], fix.llh))
        if estimate.inertial and t_ns - self._reset_ns < _REPEATED_RESET_NS:
            self._realign("the filter was reset twice in a row")
        self._reset_ns = t_ns
        self._move_onto(fix, epoch)
        if self._baro:
            self._baro.restart()
        counters = self._log.counters
        counters["resets"] += 1
        self._log.last_reset_m = size_m
        message = f"the filter was reset onto the GNSS solution, {size_m:.1f} m away: {cause}"
        self._log.tell(
            t_ns, "reset", Severity.WARNING, message, count=counters["resets"], size_m=size_m
        )

    def _give_up_lost_attitude(self) -> bool:
        estimate = self.estimate
        lost = estimate.inertial and (
            estimate.sigma(ATTITUDE, 2) > _LOST_TILT_RAD
            or estimate.sigma(ATTITUDE + 2, 1) > _LOST_YAW_RAD
        )
        if lost:
            self._realign("the attitude has become too uncertain")
        return lost

    def _realign(self, cause: str) -> None:
        self.lose_imu()
        self._log.counters["realignments"] += 1
        message = f"the IMU aligns again: {cause}"
        self._log.tell(self.estimate.t_ns, "realigning", Severity.WARNING, message)

    def _note_clipping(self, clipping: bool) -> None:
        if clipping and not self._clipping:
            message = "the IMU is clipping: its readings are distrusted while it lasts"
            self._log.warn_seldom(self.estimate.t_ns, "imu_clipping", message, every_s=5)
        self._clipping = clipping
