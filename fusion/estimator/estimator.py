"""One run of the filter, from a first fix on: what happens at each epoch, and between epochs."""

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fusion.baro.height import BaroHeight
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector, scaled
from fusion.earth.wgs84 import displaced, offset_n_m
from fusion.estimator.recovery import LOST_M, HeadingWatch, LockOut, has_lost_attitude, move_onto
from fusion.events import EventLog
from fusion.filter.aids.aid import Aid
from fusion.filter.aids.baro import BaroAid
from fusion.filter.aids.carrier import CarrierAid
from fusion.filter.aids.constraints import Standstill
from fusion.filter.aids.gnss import GnssAid, mark_rejected
from fusion.filter.filter import Filter
from fusion.filter.handover import Handover, retime
from fusion.filter.models import antenna_at
from fusion.filter.updates import Correction, Effect, Retune, Rows, TimeUpdate, Widen, restart
from fusion.gnss.epoch import Epoch
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import rough_position
from fusion.inertial.buffer import ImuBuffer
from fusion.inertial.motion import KINEMATIC
from fusion.inertial.stuck import describe_stuck
from fusion.integrity.monitor import IntegrityMonitor, Verdict
from fusion.integrity.snapshot import Fix
from fusion.output.report import integrity_report
from fusion.output.smoothing import Smoothing
from fusion.output.snapshot import Context, Snapshot, take_snapshot
from fusion.sensors import SENSORS, Buffer
from fusion.solution import Corrections, ServiceReport, Severity
from fusion.state.layout import ACCELERATION, POSITION, TIME_OFFSET, VELOCITY
from fusion.tuning import Tuning

AIDING_NS = to_ns(0.5)
"""The sensors beside the receiver are fused at whole multiples of this."""

_FORESEEN_M = 40.0  # one sigma
_REPEATED_RESET_NS = to_ns(30.0)
_REOPENED_M, _REOPENED_MPS = 10.0, 1.0
_CHECKED_NS, _SLOWEST_EPOCHS_NS = to_ns(2.0), to_ns(10.0)
_UNNOTICED = Widen(np.arange(6), np.full(6, 5.0**2))  # m and m/s: an IMU's last half second
_NOT_FUSED = Effect()


class Inputs(NamedTuple):
    """What outlives a run of the filter."""

    front_end: FrontEnd
    imu: ImuBuffer
    buffers: Mapping[str, Buffer]
    monitor: IntegrityMonitor
    log: EventLog
    smoothing: Smoothing | None


class Estimator:
    """The filter, its aids and its integrity. The navigator decides when each step is due."""

    def __init__(self, tuning: Tuning, inputs: Inputs, t_ns: int) -> None:
        self._tuning, self._inputs = tuning, inputs
        self._log, self._monitor = log, monitor = inputs.log, inputs.monitor
        self._filter = filter = Filter(t_ns, tuning.dynamics)
        self.estimate = estimate = filter.estimate
        self.next_aiding_ns = (t_ns // AIDING_NS + 1) * AIDING_NS
        self._context = Context(0, 0, math.hypot(*tuning.imu_to_antenna_b))
        filter.apply(Retune(slice(ACCELERATION, TIME_OFFSET), tuning.profile.acceleration_time_s))
        filter.apply(restart(ACCELERATION, tuning.profile.acceleration_sigma_mps2, 3))
        filter.after.append(monitor.hear)
        if inputs.smoothing:
            inputs.smoothing.follow(filter, self._context.arm_m)

        self._gnss, self._carriers = GnssAid(tuning, log), CarrierAid(tuning, log)
        self._aids = [
            (name, aid) for name in inputs.buffers for aid in SENSORS[name].aids(tuning, log)
        ]
        aids = [aid for _, aid in self._aids]
        self._baro = next((aid for aid in aids if isinstance(aid, BaroAid)), None)
        self._standstill = next((aid for aid in aids if isinstance(aid, Standstill)), None)
        for aid in (self._gnss, *aids):
            filter.apply_all(aid.start(estimate))
        self._handover = Handover(estimate, inputs.imu, tuning, log)
        if tuning.settings.imu:
            filter.apply_all(self._handover.forget_sensor_errors())
        self._lock_out, self._heading, self._clipping = LockOut(t_ns), HeadingWatch(), False
        self._reset_ns = self._checked_ns = self._checked_until_ns = 0
        self._verdict: Verdict
        self._shown: Verdict | None = None

    def take_epoch(
        self, epoch: Epoch, stop_ns: int, imu_is_live: bool, first_fix: Fix | None = None
    ) -> Generator[None, None, tuple[Fix, bool] | None]:
        """Update at ``stop_ns``, which is at or very near the epoch's stamp.

        Gives the epoch's own solution and whether the barometer was in it, unless it has diverged.
        """
        estimate, monitor, t_ns = self.estimate, self._monitor, epoch.t_ns
        arm_b = self._tuning.imu_to_antenna_b

        # Advance to the epoch. Solve and test it alone, so that no gross fault gets further.
        self._advance(stop_ns)
        imu_is_live = imu_is_live and not monitor.imu.is_out
        if not estimate.is_sound:
            return None
        fix = first_fix or self._screen(epoch)
        if first_fix or self._needs_reset(epoch, fix):
            self._move_onto(fix, epoch)
        baro = self._baro_height() if "baro" not in fix.excluded else None
        yield

        # The bank of filters sees the ranges and rates, and then the filter fuses them.
        if self._standstill and imu_is_live:
            self._standstill.hear_gnss(estimate, epoch.ranges)
        self._filter.apply_all(self._gnss.prepare(estimate, epoch))
        rows = self._gnss.linearise(estimate, epoch)
        yield from monitor.observe(estimate, epoch, fix, rows, baro)
        ratio = self._fuse(self._gnss, epoch, rows).ratio
        assert ratio is not None
        yield
        service = yield from self._take_carriers(epoch)
        self._account(epoch, service, mark_rejected(epoch.ranges, ratio))
        report = integrity_report(t_ns, epoch.ranges, fix, ratio, monitor.bank_levels, service)
        self._log.outputs.append(report)
        if not estimate.is_sound:
            return fix, baro is not None

        # Align the IMU if it is not yet, and bound the result.
        if self._heading.is_falsely_regained(estimate):
            self._realign("its heading was too long unknown to be won back")
        if imu_is_live and self._gnss.satellites and not estimate.inertial:
            rest_since_ns = self._standstill.since_ns if self._standstill else None
            self._filter.apply_all(self._handover.observe(rest_since_ns))
        antenna_llh = antenna_at(estimate, arm_b, t_ns)[0]
        self._lock_out.observe(t_ns, ratio, fix, antenna_llh, estimate.cov)
        is_trusted = self._lock_out.trusts(t_ns)
        monitor.anchor(fix, antenna_llh, t_ns, is_trusted)
        baro_m = self._baro.altitude_m(t_ns) if self._baro else math.nan
        monitor.imu.weigh(fix, t_ns, baro_m, is_trusted and bool(self._baro and self._baro.agrees))
        if is_trusted and fix.consistent:
            period_ns, self._checked_ns = min(t_ns - self._checked_ns, _SLOWEST_EPOCHS_NS), t_ns
            self._checked_until_ns = t_ns + max(_CHECKED_NS, period_ns + AIDING_NS)
        self._apply(monitor.judge(estimate))
        return fix, baro is not None

    def take_sensors(self, imu_is_live: bool) -> None:
        """Advance to ``next_aiding_ns`` and fuse what each sensor has for that time."""
        t_ns, estimate = self.next_aiding_ns, self.estimate
        self.next_aiding_ns += AIDING_NS
        data = {
            name: buffer.take(t_ns, estimate.time_offset_ns)
            for name, buffer in self._inputs.buffers.items()
            if imu_is_live or buffer is not self._inputs.imu
        }
        if not (imu_is_live or any(data.values())):
            return
        self._advance(t_ns)
        if not estimate.is_sound:
            return
        if self._monitor.imu.is_out:
            data.pop("imu", None)
        if summary := data.get("imu"):
            self._note_clipping(summary.clipped)
        for name, aid in self._aids:
            if (own := data.get(name)) is not None:
                aid.is_checked = t_ns <= self._checked_until_ns or not estimate.inertial
                self._filter.apply_all(aid.prepare(estimate, own))
                self._fuse(aid, own, aid.linearise(estimate, own))
        self._monitor.coast()
        drift_m = self._baro.drift_m if self._baro and data.get("baro") else None
        self._apply(self._monitor.judge(estimate, drift_m))

    @property
    def has_changed(self) -> bool:
        """Since the latest snapshot."""
        return self._shown is not self._verdict or self._verdict.revision != self.estimate.revision

    def snapshot(self) -> Snapshot:
        """Give the estimate as it is now, with the levels that bound it."""
        if self._verdict.revision != self.estimate.revision:
            self._apply(self._monitor.judge(self.estimate))
        verdict = self._shown = self._verdict
        if own := [name for name, aid in self._aids if aid.excluded and not aid.distrusted]:
            verdict = verdict._replace(excluded=(*verdict.excluded, *own))
        return take_snapshot(self.estimate, verdict, self._context, self._carriers.fixed)

    def foresee(self, t_ns: int) -> tuple[Vector | None, Vector]:
        """Give the position at a later time, unless it may be 100 m off, and the velocity."""
        estimate, ahead_s = self.estimate, (t_ns - self.estimate.t_ns) * 1e-9
        doubt_m = estimate.sigma(POSITION) + abs(ahead_s) * estimate.sigma(VELOCITY)
        doubt_m += 0.5 * self._tuning.profile.acceleration_sigma_mps2 * ahead_s**2
        llh = displaced(estimate.llh, scaled(estimate.vel_n, ahead_s))
        return llh if doubt_m < _FORESEEN_M else None, estimate.vel_n

    def retime(self, sigma_s: float, shift_s: float) -> None:
        """Follow a change in how the aligned IMU is stamped."""
        arm_b = self._tuning.imu_to_antenna_b
        self._filter.apply_all(retime(self.estimate, arm_b, sigma_s, shift_s))

    def lose_imu(self) -> None:
        self._filter.apply_all(self._handover.leave())

    def _advance(self, until_ns: int) -> None:
        """The strapdown is given up once the IMU has failed, and before a stuck sample."""
        imu, t_ns, alerts = self._inputs.imu, self.estimate.t_ns, self._monitor.imu
        if until_ns <= t_ns:
            return
        stuck = imu.stuck_sample(t_ns, until_ns) if imu.size else None
        if (stuck is not None) != alerts.is_stuck:
            alerts.note_stuck(until_ns, None if stuck is None else describe_stuck(stuck))
        if alerts.is_out and self.estimate.carrier != KINEMATIC:
            self.lose_imu()
            self._filter.apply(_UNNOTICED)
        self._filter.apply(TimeUpdate(until_ns, *imu.arrays))

    def _fuse(self, aid: Aid[Any], data: Any, rows: Rows | None) -> Effect:
        effect = self._filter.apply(rows) if rows else _NOT_FUSED
        self._filter.apply_all(aid.conclude(self.estimate, data, rows, effect))
        return effect

    def _apply(self, verdict: Verdict) -> None:
        """Act on what integrity concludes. Nothing else excludes, or undoes a fault."""
        estimate = self.estimate
        if detection := verdict.detection:
            self._monitor.exclude(detection, estimate.t_ns)
            self._log.counters["bank_restarts"] += 1
            if detection.error is not None:
                self._filter.apply(Correction(detection.error))
                self._filter.apply(restart(POSITION, _REOPENED_M + estimate.sigma(POSITION), 3))
                self._filter.apply(restart(VELOCITY, _REOPENED_MPS + estimate.sigma(VELOCITY), 3))
            verdict = self._monitor.judge(estimate)
        self._verdict = verdict
        for name, aid in self._aids:
            aid.distrusted = name in verdict.excluded

    def _baro_height(self) -> BaroHeight | None:
        return self._baro.height(self.estimate) if self._baro else None

    def _screen(self, epoch: Epoch) -> Fix:
        """Leave the ranges as observed from the estimate's antenna."""
        estimate, baro = self.estimate, self._baro_height()
        llh, vel_n = antenna_at(estimate, self._tuning.imu_to_antenna_b, epoch.t_ns)
        if baro:
            baro = replace(baro, height_m=baro.height_m + llh[2] - estimate.llh[2])
        if estimate.sigma(POSITION) <= LOST_M:
            return self._monitor.screen(epoch, llh, vel_n, baro)
        fix = self._monitor.screen(epoch, rough_position(epoch.ranges) or llh, vel_n, baro)
        self._observe(epoch)
        return fix

    def _observe(self, epoch: Epoch) -> None:
        """Model the ranges again after the estimate has moved."""
        antenna = antenna_at(self.estimate, self._tuning.imu_to_antenna_b, epoch.t_ns)
        self._inputs.front_end.observe(epoch.ranges, *antenna, epoch.t_ns)

    def _needs_reset(self, epoch: Epoch, fix: Fix) -> bool:
        """Also give up an attitude that is lost, and tell of either."""
        estimate, t_ns = self.estimate, epoch.t_ns
        if not fix.consistent:
            return False
        is_lost = estimate.sigma(POSITION) > LOST_M
        if is_lost and self._gnss.satellites and not estimate.inertial:
            return True  # The epochs are just too far apart for the motion model.
        cause = "it had coasted too far" if is_lost else self._lock_out.cause(t_ns, fix)
        if cause is None:
            if has_lost_attitude(estimate):
                self._realign("the attitude has become too uncertain")
                self._observe(epoch)
            return False
        apart_n_m = offset_n_m(
            antenna_at(estimate, self._tuning.imu_to_antenna_b, t_ns)[0], fix.llh
        )
        if not is_lost:
            self._monitor.note_lock_out(estimate, fix, apart_n_m)
        self._log.last_reset_m = size_m = math.hypot(*apart_n_m)
        if estimate.inertial and t_ns - self._reset_ns < _REPEATED_RESET_NS:
            self._realign("the filter was reset twice in a row")
        self._reset_ns = t_ns
        for _, aid in self._aids:
            aid.restart()
        self._log.counters["resets"] += 1
        message = f"the filter was reset onto the GNSS solution, {size_m:.1f} m away: {cause}"
        count = self._log.counters["resets"]
        self._log.tell(t_ns, "reset", Severity.WARNING, message, count=count, size_m=size_m)
        return True

    def _move_onto(self, fix: Fix, epoch: Epoch) -> None:
        front_end, is_rooted = self._inputs.front_end, self._tuning.is_rooted
        self._filter.apply_all(move_onto(self.estimate, fix, epoch, front_end, is_rooted))
        self._gnss.restart()
        self._observe(epoch)

    def _realign(self, cause: str) -> None:
        self.lose_imu()
        self._log.counters["realignments"] += 1
        message = f"the IMU aligns again: {cause}"
        self._log.tell(self.estimate.t_ns, "realigning", Severity.WARNING, message)

    def _take_carriers(self, epoch: Epoch) -> Generator[None, None, ServiceReport | None]:
        """Give the service's report, with what has come of its carriers."""
        aid, estimate, service = self._carriers, self.estimate, epoch.service
        aid.fixed = None
        if service is None or epoch.carriers is None or not estimate.is_sound:
            return service
        self._observe(epoch)
        self._filter.apply_all(aid.prepare(estimate, epoch))
        rows = aid.linearise(estimate, epoch)
        yield
        self._fuse(aid, epoch, rows)
        yield
        fixed = aid.fix_integers(estimate)
        yield
        details = {**service.details, "carriers": aid.count}
        if fixed is None:
            return replace(service, details=details)
        if self._inputs.smoothing:
            self._filter.apply_all(aid.hold(estimate))
        self._log.counters["epochs_fixed"] += 1
        details.update(fixed=len(fixed.integers), ratio=fixed.ratio)
        return replace(service, details=details, corrections=Corrections.RTK_FIXED)

    def _account(
        self, epoch: Epoch, service: ServiceReport | None, rejected: tuple[int, int]
    ) -> None:
        _, aided_ns, arm_m, corrections = self._context
        if satellites := self._gnss.satellites:
            aided_ns, corrections = epoch.t_ns, int(service.corrections) if service else 0
        self._context = Context(satellites, aided_ns, arm_m, corrections)
        if any(rejected):
            self._log.counters.update(ranges_rejected=rejected[0], rates_rejected=rejected[1])

    def _note_clipping(self, clipping: bool) -> None:
        if clipping and not self._clipping:
            message = "the IMU is clipping: its readings are distrusted while it lasts"
            self._log.warn_seldom(self.estimate.t_ns, "imu_clipping", message, every_s=5)
        self._clipping = clipping
