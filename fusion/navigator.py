"""Measurements in, solutions out: the one entry point.

The filter stops at each GNSS epoch and at each tick, in time order, and so lags the newest IMU
sample by up to ``filter.buffer_s``. A predictor covers the rest of the way. Each decision is made
as if the samples had come one by one, so how they were cut into runs never shows.
"""

import math
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from msgspec import structs

from fusion.augmentation.service import Context, Corrected, Rover
from fusion.augmentation.switch import Switch
from fusion.baro.buffer import BaroBuffer
from fusion.earth.time import describe, to_ns
from fusion.earth.vectors import ZERO
from fusion.errors import InputError
from fusion.estimator.estimator import TICK_NS, Epoch, Inputs, Track
from fusion.events import EventLog
from fusion.flags.watch import FlagWatch
from fusion.gnss.epoch_order import EpochOrder
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.geometry import rough_clock_m
from fusion.gnss.least_squares import rough_position
from fusion.gnss.ranges import RANGE_DTYPE
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, System
from fusion.inertial.buffer import MAX_GAP_NS, ImuBuffer
from fusion.integrity.batch_monitor import BatchMonitor
from fusion.integrity.feasibility import check_feasible
from fusion.integrity.methods import choose_evaluator
from fusion.integrity.snapshot import SnapshotMonitor
from fusion.measurements import (
    BaroSamples,
    Clock,
    Ephemerides,
    GnssEpoch,
    ImuSamples,
    Klobuchar,
    Measurement,
    RfStatus,
    Weather,
)
from fusion.numerics.arrays import Bytes, Ints, Records
from fusion.output.report import biases_status, integrity_report, systems_status, why_no_fix
from fusion.rehearsal import rehearsal
from fusion.settings import BaroSettings, ImuSettings, Settings
from fusion.solution import Event, Mode, Output, Severity
from fusion.state.layout import CLOCK
from fusion.tuning import resolve

if TYPE_CHECKING:
    from fusion.output.smoothing import Smoothing

_LATE_PATIENCE_NS = to_ns(10.0)  # after this, it is the IMU's stamps that are doubted
_NO_STOP = 2**62


class Navigator:
    """A deterministic function of the sequence of measurements that is pushed.

    It raises caution and warning flags if the settings have ``flags``.
    """

    def __init__(self, settings: Settings) -> None:
        self._tuning = tuning = resolve(settings)
        self._log = log = EventLog()
        self._front_end = FrontEnd(settings, tuning.profile)
        self._switch = self._open_switch()
        requested = [system for system in System if self._front_end.selection.requested[system]]
        check_feasible(tuning, self._front_end.model.support, requested)
        self._imu = ImuBuffer(settings.imu or ImuSettings(), tuning.profile)
        self._baro = BaroBuffer(settings.baro or BaroSettings(), log)
        self._order = EpochOrder(log)
        self._buffer_ns = to_ns(settings.filter.buffer_s)
        self._pending: deque[Epoch] = deque()
        self._ranges = np.zeros(0, RANGE_DTYPE)
        self._epoch_ns: int | None = None
        self._late_since_ns: int | None = None
        self._imu_is_live = False
        self._mode: Mode | None = None
        self._track: Track | None = None
        self._follows_sync = bool(settings.imu and settings.imu.time_offset_sigma_s is None)
        self._smoothing: Smoothing | None = None
        flags = settings.flags
        self.flags = FlagWatch(tuning, flags, log) if flags and flags.enabled else None
        self._restart()

    def push(self, measurement: Measurement) -> list[Output]:
        """Take a measurement on GPS time, and give what follows from it."""
        settings = self._tuning.settings
        if getattr(measurement, "clock", Clock.GPS) is not Clock.GPS:
            raise InputError("the navigator takes samples that are stamped in GPS time")
        if self._switch:
            self._switch.take(measurement)
        match measurement:
            case ImuSamples() if settings.imu:
                self._take_imu(measurement)
            case BaroSamples() if settings.baro:
                self._baro.add(measurement)
            case GnssEpoch():
                self._take_gnss(measurement)
            case Ephemerides():
                self._front_end.ephemerides.add(measurement.records)
            case Weather():
                self._baro.weather = measurement.field
            case Klobuchar():
                self._front_end.set_ionosphere(measurement)
            case RfStatus() if self.flags:
                self.flags.take_rf(measurement)
        return self._log.take()

    def keep(self, smoothing: "Smoothing") -> None:
        """Note all that smoothing needs. Call it before the first measurement."""
        self._smoothing = smoothing

    def retime_imu(self, sigma_s: float, shift_s: float = 0.0) -> None:
        """Take the time sync's word on how good the IMU's stamps are, and how far it moved them.

        ``imu.time_offset_sigma_s`` outranks ``sigma_s``.
        """
        settings = self._tuning.settings
        if settings.imu and self._follows_sync:
            imu = structs.replace(settings.imu, time_offset_sigma_s=sigma_s)
            self._tuning = replace(self._tuning, settings=structs.replace(settings, imu=imu))
        self._retime(shift_s)

    def start_scenario(self, t_ns: int, jump_ns: int) -> list[Output]:
        """Forget everything, the broadcasts too: a simulator's next sky may be another."""
        settings = self._tuning.settings
        self._front_end = FrontEnd(settings, self._tuning.profile)
        self._order = EpochOrder(self._log)
        self._ranges, self._epoch_ns = self._ranges[:0], None
        self._jump(t_ns, jump_ns)
        return self._log.take()

    def finish(self) -> list[Output]:
        """Give what still waited for a later measurement."""
        for epoch in self._order.finish():
            self._queue(epoch)
        return self._log.take()

    def status(self) -> dict[str, Any]:
        """Give the mode, the counters, the use of each constellation and the sensor errors."""
        counters = self._log.counters + self._imu.drops
        counters["cycle_slips"] = self._front_end.smoother.slips
        ephemerides = self._front_end.ephemerides
        counters["ephemerides_refused"] = ephemerides.refused
        waiting = None if self._track else why_no_fix(self._epoch_ns, self._ranges, ephemerides)
        return {
            "mode": None if self._mode is None else self._mode.name.lower(),
            "waiting": waiting,
            "counters": dict(sorted((+counters).items())),
            "systems": systems_status(self._ranges, self._front_end.selection.requested),
            "corrections": self._switch.status() if self._switch else None,
            "biases": biases_status(self._track.estimate) if self._track else None,
            "resets": {"count": counters["resets"], "last_size_m": self._log.last_reset_m},
            "flags": self.flags.status() if self.flags else None,
        }

    def _open_switch(self) -> Switch | None:
        method = self._tuning.settings.corrections.method
        context = Context(self._tuning, self._front_end, self._log)
        return None if method == "none" else Switch(method, context)

    def _correct(self, raw: GnssEpoch, ranges: Records, t_ns: int) -> Corrected | None:
        if self._switch is None:
            return None
        llh, vel_n = self._track.foresee(t_ns) if self._track else (None, ZERO)
        llh = llh or rough_position(ranges)
        return self._switch.apply(ranges, Rover(raw, t_ns, llh, vel_n)) if llh else None

    def _restart(self) -> None:
        tuning = self._tuning
        self._track, self._mode, self._published_ns = None, None, 0
        self._pending.clear()
        self._monitor: SnapshotMonitor
        if tuning.method == "batch":
            self._monitor = BatchMonitor(self._front_end, tuning, self._log)
            return
        self._monitor = SnapshotMonitor(
            self._front_end,
            tuning.operation,
            tuning.profile.readmit_s,
            self._log,
            choose_evaluator(tuning),
        )

    def _retime(self, shift_s: float) -> None:
        imu, track = self._tuning.settings.imu, self._track
        if imu and imu.time_offset_sigma_s is not None and track and track.estimate.inertial:
            track.retime(imu.time_offset_sigma_s, shift_s)

    def _jump(self, t_ns: int, jump_ns: int) -> None:
        self._restart()
        if self.flags:
            self.flags.restart()
        self._switch = self._open_switch()
        self._imu.clear()
        self._baro = BaroBuffer(self._tuning.settings.baro or BaroSettings(), self._log)
        self._imu_is_live, self._late_since_ns = False, None
        self._log.counters["time_jumps"] += 1
        jump_s = jump_ns * 1e-9
        message = f"GNSS time jumped by {jump_s:+.1f} s to {describe(t_ns)}: starting afresh"
        self._log.tell(t_ns, "time_jump", Severity.WARNING, message, jump_s=jump_s)

    def _take_gnss(self, epoch: GnssEpoch) -> None:
        imu_ns = self._imu.newest_ns if self._imu_is_live else None
        epochs, jump_ns = self._order.admit(epoch, imu_ns)
        if jump_ns:
            self._jump(epochs[0].t_receiver_ns, jump_ns)
        for admitted in epochs:
            self._queue(admitted)

    def _queue(self, raw: GnssEpoch) -> None:
        self._ranges = ranges = self._front_end.ranges(raw)
        llh = self._track.estimate.llh if self._track else rough_position(ranges)
        clock_m = math.nan if llh is None else rough_clock_m(ranges, llh)
        if math.isnan(clock_m):
            clock_m = float(self._track.estimate.x[CLOCK]) if self._track else 0.0
        # Whole microseconds keep the jitter of a rough clock out of the published times.
        self._epoch_ns = t_ns = raw.t_receiver_ns - 1000 * round(1e6 * clock_m / SPEED_OF_LIGHT_MPS)

        if self._front_end.smoother.doppler_is_false:
            message = "the Dopplers contradict the ranges and are not used; check their sign"
            self._log.warn_seldom(t_ns, "doppler_mismatch", message, every_s=300)

        lead_ns = t_ns - self._imu.newest_ns if self._imu_is_live else 0
        if -lead_ns <= self._buffer_ns:
            self._late_since_ns = None
        elif t_ns - (self._late_since_ns or t_ns) > _LATE_PATIENCE_NS:
            self._lose_imu(f"its stamps run {-lead_ns * 1e-9:.1f} s ahead of GNSS")
            self._track = None
        else:
            self._late_since_ns = self._late_since_ns or t_ns
            message = (
                f"a GNSS epoch came {-lead_ns * 1e-9:.2f} s after the IMU samples of its time and "
                "was dropped; check the IMU's stamps, or raise filter.buffer_s"
            )
            self._log.warn_seldom(t_ns, "gnss_late", message)
            return
        observations = np.ascontiguousarray(raw.observations)
        service = self._correct(raw, ranges, t_ns)
        self._pending.append(Epoch(t_ns, ranges, raw.clock_reset, observations, service))
        if not self._imu_is_live:
            self._lose_imu(None)
        elif lead_ns > max(self._buffer_ns, MAX_GAP_NS):
            self._lose_imu(f"its last sample is {lead_ns * 1e-9:.1f} s older than the GNSS epoch")
        else:
            self._catch_up(self._imu.newest_ns)

    def _take_imu(self, run: ImuSamples) -> None:
        imu, start = self._imu, 0
        imu.make_room(len(run.t_ns))
        while True:
            first = imu.size
            start = imu.add(run, start)
            self._follow_imu(first, imu.size)
            if start == len(run.t_ns):
                return
            self._lose_imu("its stamps broke off")
            imu.clear()

    def _follow_imu(self, first: int, stop: int) -> None:
        """Publish a row for each new sample, making each stop of the filter as it falls due."""
        imu = self._imu
        if not self._imu_is_live:
            # Samples that the solution has already passed cannot carry it.
            first = max(first, imu.index(self._published_ns + 1))
            if first >= stop or self._leads_gnss(int(imu.t_ns[first])):
                return
            self._find_imu(int(imu.t_ns[first]))
        while first < stop:
            self._catch_up(int(imu.t_ns[first]))
            end = min(imu.index(self._next_due_ns()), stop)
            self._publish(imu.t_ns[first:end])
            first = end

    def _next_due_ns(self) -> int:
        track = self._track
        due_ns = track.next_tick_ns + self._buffer_ns if track else _NO_STOP
        return min(due_ns, self._stop_for(self._pending[0])) if self._pending else due_ns

    def _stop_for(self, epoch: Epoch) -> int:
        return self._track.stop_for(epoch) if self._track else epoch.t_ns

    def _catch_up(self, now_ns: int) -> None:
        while self._next_due_ns() <= now_ns:
            if self._pending and self._stop_for(self._pending[0]) <= now_ns:
                self._take_epoch(self._pending.popleft())
            elif self._track:
                self._track.take_tick(self._imu_is_live)
                self._drop_unsound_track()

    def _take_epoch(self, epoch: Epoch) -> None:
        track, stop_ns = self._track, self._stop_for(epoch)
        if self.flags:
            self.flags.service.take(epoch.t_ns, epoch.service.report if epoch.service else None)
        if track and not (self._imu_is_live or self._baro):
            track.next_tick_ns = max(track.next_tick_ns, epoch.t_ns // TICK_NS * TICK_NS)
        while track and track.next_tick_ns < stop_ns:
            track.take_tick(self._imu_is_live)
            track = self._drop_unsound_track()
        if track:
            was_aligned = track.estimate.inertial
            track.take_epoch(epoch, stop_ns, self._imu_is_live)
            if not was_aligned:
                self._retime(0.0)  # The stamps may have changed since the track began.
            self._drop_unsound_track()
        else:
            self._try_first_fix(epoch)

    def _try_first_fix(self, epoch: Epoch) -> None:
        llh = rough_position(epoch.ranges)
        fix = None if llh is None else self._monitor.solve(epoch.ranges, llh, ZERO, epoch.t_ns)
        if fix is None or not fix.result.solved:
            self._log.outputs.append(integrity_report(epoch.t_ns, epoch.ranges, fix))
            return
        inputs = Inputs(
            self._front_end, self._imu, self._baro, self._log, self.flags, self._smoothing
        )
        self._track = Track(self._tuning, inputs, self._monitor, epoch, fix)
        self._drop_unsound_track()

    def _drop_unsound_track(self) -> Track | None:
        if self._track and not self._track.estimate.is_sound():
            self._log.counters["resets"] += 1
            message = "the estimate has diverged and is dropped: waiting for a new fix"
            self._log.tell(self._track.estimate.t_ns, "diverged", Severity.WARNING, message)
            self._track = self._mode = None
        return self._track

    def _leads_gnss(self, t_ns: int) -> bool:
        """Stamps far ahead of the last epoch would take the solution with them."""
        return self._epoch_ns is not None and t_ns - self._epoch_ns > self._buffer_ns

    def _find_imu(self, t_ns: int) -> None:
        self._imu_is_live = True
        if self._log.counters["imu_losses"]:
            self._log.tell(t_ns, "imu_back", Severity.INFO, "the IMU is back and aligns again")

    def _lose_imu(self, cause: str | None) -> None:
        """Go on without the IMU: each waiting epoch gives a row of its own."""
        if self._imu_is_live:
            self._imu_is_live = False
            if self._track:
                self._track.lose_imu()
            if cause:
                self._log.counters["imu_losses"] += 1
                message = f"the IMU is lost, as {cause}: the solution is from GNSS alone"
                self._log.tell(self._imu.newest_ns, "imu_lost", Severity.WARNING, message)
        while self._pending:
            epoch = self._pending.popleft()
            self._take_epoch(epoch)
            self._publish(np.array([epoch.t_ns]))

    def _publish(self, times_ns: Ints) -> None:
        track = self._track
        if track is None:
            return
        earliest_ns = max(self._published_ns + 1, track.estimate.t_ns)
        if times_ns[0] < earliest_ns:
            times_ns = times_ns[times_ns >= earliest_ns]
        if len(times_ns):
            solutions = track.solutions(times_ns, self._imu_is_live)
            self._published_ns = int(times_ns[-1])
            if self._smoothing:
                samples = self._imu.window(int(times_ns[0]), self._published_ns)[1]
                self._smoothing.note(solutions, samples if self._imu_is_live else None)
            outputs, told = self._log.outputs, len(self._log.outputs)
            self._note_modes(times_ns, solutions.rows["mode"])
            if self.flags:
                self.flags.take_rows(solutions.rows, self._published_ns)
            if len(outputs) > told + 1:
                # In time order, as they would be had the rows come one by one.
                outputs[told:] = sorted(outputs[told:], key=lambda e: cast(Event, e).t_ns or 0)
            outputs.append(solutions)

    def _note_modes(self, times_ns: Ints, modes: Bytes) -> None:
        """Within one run of rows the mode can only change to coasting."""
        if int(modes[0]) == int(modes[-1]) == self._mode:
            return
        for row in (0, int(modes.argmax())):
            if int(modes[row]) != self._mode:
                self._mode = mode = Mode(modes[row])
                severity = Severity.WARNING if mode is Mode.COASTING else Severity.INFO
                word = mode.name.lower()
                message = "GNSS is lost: coasting" if mode is Mode.COASTING else f"mode is {word}"
                self._log.tell(int(times_ns[row]), "mode", severity, message, mode=word)


def warm_up(settings: Settings) -> None:
    """Compile every kernel that a navigator with these settings runs, or load it from the cache."""
    rehearsed, measurements = rehearsal(settings)
    navigator = Navigator(rehearsed)
    for measurement in measurements:
        navigator.push(measurement)
    if navigator.flags:
        navigator.flags.warm_up()
