"""Measurements in, solutions out: the one entry point. It puts everything in order of time.

The filter stops at each GNSS epoch and twice a second for the other sensors, and so lags the newest
IMU sample by up to ``filter.buffer_s``. Rows are predicted from its latest snapshot. Each decision
is made as if the samples had come one by one, so how they were cut into runs never shows.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from msgspec import structs

from fusion.augmentation.service import Context, Rover
from fusion.augmentation.switch import Switch
from fusion.augmentation.warm_up import service_warm_up_runs
from fusion.baro.buffer import BaroBuffer
from fusion.earth.time import describe, to_ns
from fusion.earth.vectors import ZERO
from fusion.errors import InputError
from fusion.estimator.backlog import NEVER_NS, Backlog
from fusion.estimator.estimator import Inputs
from fusion.estimator.schedule import Schedule
from fusion.events import EventLog
from fusion.flags.watch import FlagWatch
from fusion.gnss.epoch import Epoch
from fusion.gnss.epoch_order import EpochOrder
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.geometry import rough_clock_m
from fusion.gnss.least_squares import rough_position
from fusion.gnss.ranges import RANGE_DTYPE
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, System
from fusion.gnss.warm_start import WarmStart
from fusion.inertial.buffer import MAX_GAP_NS, ImuBuffer
from fusion.integrity.feasibility import check_feasible
from fusion.integrity.monitor import IntegrityMonitor
from fusion.measurements import (
    Clock,
    Ephemerides,
    GnssEpoch,
    ImuSamples,
    Klobuchar,
    Measurement,
    RfStatus,
    Weather,
)
from fusion.numerics.arrays import Ints, Records
from fusion.output.predictor import Predictor
from fusion.output.report import (
    biases_status,
    mode_events,
    systems_status,
    why_no_fix,
)
from fusion.output.smoothing import Smoothing
from fusion.sensors import SENSORS
from fusion.settings import ImuSettings, Settings
from fusion.solution import Event, Mode, Output, Severity
from fusion.state.layout import CLOCK
from fusion.tuning import resolve
from fusion.warm_up import warm_up_run

_LATE_PATIENCE_NS = to_ns(10.0)  # after this, it is the IMU's stamps that are doubted


class Navigator:
    """A deterministic function of the sequence of measurements that is pushed.

    It raises caution and warning flags if the settings have ``flags``. It may start from the
    ``cached`` ephemerides of an earlier run. While an IMU gives rows, they take in each update of
    the filter 20 ms after it is due, so that ``work`` can make the update between the samples.
    """

    def __init__(self, settings: Settings, *, cached: Records | None = None) -> None:
        self._tuning = tuning = resolve(settings)
        self._log = log = EventLog()
        self._backlog, self._filter_log = Backlog(), EventLog(log.counters)
        """What the backlog's jobs have to tell waits here until their results are adopted."""
        self._front_end = FrontEnd(settings, tuning.profile)
        self._switch = self._open_switch()
        requested = [system for system in System if self._front_end.selection.requested[system]]
        check_feasible(tuning, self._front_end.model.support, requested)
        self.warm_start = WarmStart(settings, tuning.profile, cached, log)
        self._order = EpochOrder(log)
        self._buffer_ns = to_ns(settings.filter.buffer_s)
        self._ranges = np.zeros(0, RANGE_DTYPE)
        self._epoch_ns: int | None = None
        self._late_since_ns: int | None = None
        self._follows_sync = bool(settings.imu and settings.imu.time_offset_sigma_s is None)
        self._smoothing: Smoothing | None = None
        flags = settings.flags
        self.flags = FlagWatch(tuning, flags, log) if flags and flags.enabled else None
        self._open_buffers()
        self._restart()

    def __getstate__(self) -> dict[str, Any]:
        """Work that is half done cannot be copied."""
        while self.work():
            pass
        return vars(self)

    def push(self, measurement: Measurement) -> list[Output]:
        """Take a measurement on GPS time, and give what follows from it."""
        if getattr(measurement, "clock", Clock.GPS) is not Clock.GPS:
            raise InputError("the navigator takes samples that are stamped in GPS time")
        if isinstance(measurement, ImuSamples):
            if self._tuning.settings.imu:
                self._take_imu(measurement)
        elif isinstance(measurement, GnssEpoch):
            self._take_gnss(measurement)
        elif isinstance(measurement, RfStatus):
            if self.flags:
                self.flags.take_rf(measurement)
        elif isinstance(measurement, Ephemerides):
            self._adopt()
            self._follow_warm_start(self.warm_start.hear(measurement.records, self._front_end))
            self._note(measurement)
        elif self._backlog:
            self._backlog.add(map(self._note, [measurement]), self._backlog.due_ns)
        else:
            self._note(measurement)
        if self._filter_log.outputs and not self._backlog:
            self._log.outputs += self._filter_log.take()
        return self._log.take()

    def work(self) -> bool:
        """Do about a millisecond of what is set aside, and tell whether more is left."""
        return self._backlog.step()

    def keep(self, hindsight: Smoothing) -> None:
        """Note all that smoothing needs. Call it before the first measurement."""
        self._smoothing = hindsight
        self._restart()

    def retime_imu(self, sigma_s: float, shift_s: float = 0.0) -> None:
        """Take the time sync's word on how good the IMU's stamps are, and how far it moved them.

        ``imu.time_offset_sigma_s`` outranks ``sigma_s``.
        """
        self._adopt()
        settings = self._tuning.settings
        if settings.imu and self._follows_sync:
            imu = structs.replace(settings.imu, time_offset_sigma_s=sigma_s)
            self._tuning = replace(self._tuning, settings=structs.replace(settings, imu=imu))
        self._schedule.tuning = self._tuning
        self._schedule.retime(shift_s)
        self._adopt()

    def start_scenario(self, t_ns: int, jump_ns: int) -> list[Output]:
        """Forget everything, the broadcasts too: a simulator's next sky may be another."""
        self._adopt()
        self._front_end = FrontEnd(self._tuning.settings, self._tuning.profile)
        self._order = EpochOrder(self._log)
        self._ranges, self._epoch_ns = self._ranges[:0], None
        self._jump(t_ns, jump_ns)
        return self._log.take()

    def finish(self) -> list[Output]:
        """Give what still waited for a later measurement."""
        for epoch in self._order.finish():
            self._queue(epoch)
        self._adopt()
        return self._log.take()

    def status(self) -> dict[str, Any]:
        """Give the mode, the counters, the use of each constellation and the sensor errors."""
        counters, estimator = self._log.counters + self._imu.drops, self._schedule.estimator
        counters["cycle_slips"] = self._front_end.smoother.slips
        ephemerides = self._front_end.ephemerides
        counters["ephemerides_refused"] = ephemerides.refused
        return {
            "mode": None if self._mode is None else self._mode.name.lower(),
            "waiting": None if estimator else why_no_fix(self._epoch_ns, self._ranges, ephemerides),
            "counters": dict(sorted((+counters).items())),
            "systems": systems_status(self._ranges, self._front_end.selection.requested),
            "corrections": self._switch.status() if self._switch else None,
            "biases": biases_status(estimator.estimate) if estimator else None,
            "imu": self._imu.status() if self._imu.size else None,
            "resets": {"count": counters["resets"], "last_size_m": self._filter_log.last_reset_m},
            "flags": self.flags.status() if self.flags else None,
        }

    # Starting afresh

    def _open_switch(self) -> Switch | None:
        method = self._tuning.settings.corrections.method
        context = Context(self._tuning, self._front_end, self._filter_log)
        return None if method == "none" else Switch(method, context)

    def _open_buffers(self) -> None:
        tuning = self._tuning
        self._buffers = {
            name: sensor.buffer(section, tuning, self._filter_log)
            for name, sensor in SENSORS.items()
            if (section := getattr(tuning.settings, name, None))
        }
        self._buffer_for = {SENSORS[name].measurement: each for name, each in self._buffers.items()}
        unused = ImuBuffer(ImuSettings(), tuning.profile, tuning.dynamics)
        self._imu: ImuBuffer = self._buffers.get("imu") or unused

    def _restart(self) -> None:
        self._predictor: Predictor | None = None
        self._mode: Mode | None = None
        self._published_ns, self._stop_ns = 0, NEVER_NS
        self._imu.clear()
        self._monitor = IntegrityMonitor(self._tuning, self._front_end, self._filter_log)
        parts = self._front_end, self._imu, self._buffers, self._monitor, self._filter_log
        self._schedule = Schedule(self._tuning, Inputs(*parts, self._smoothing))

    def _jump(self, t_ns: int, jump_ns: int) -> None:
        self._restart()
        if self.flags:
            self.flags.restart()
        self._switch, self._late_since_ns = self._open_switch(), None
        for buffer in self._buffers.values():
            buffer.clear()
        self._log.counters["time_jumps"] += 1
        jump_s = jump_ns * 1e-9
        message = f"GNSS time jumped by {jump_s:+.1f} s to {describe(t_ns)}: starting afresh"
        self._log.tell(t_ns, "time_jump", Severity.WARNING, message, jump_s=jump_s)

    def _follow_warm_start(self, is_refuted: bool) -> None:
        if is_refuted:
            self._restart()
        self._monitor.has_support = not self.warm_start.is_on_trial

    # Measurements

    def _note(self, measurement: Measurement) -> None:
        """Keep what needs no answer."""
        if self._switch:
            self._switch.take(measurement)
        if (buffer := self._buffer_for.get(type(measurement))) is not None:
            buffer.add(measurement)
        elif isinstance(measurement, Ephemerides):
            self._front_end.ephemerides.add(measurement.records)
        elif isinstance(measurement, Klobuchar):
            self._front_end.set_ionosphere(measurement)
        elif isinstance(measurement, Weather):
            if isinstance(baro := self._buffers.get("baro"), BaroBuffer):
                baro.weather = measurement.field

    def _take_gnss(self, raw: GnssEpoch) -> None:
        if self._backlog:
            self._adopt()
        has_fix = self._schedule.estimator is not None
        self._follow_warm_start(self.warm_start.see(raw, self._front_end, has_fix))
        if self._switch:
            self._switch.take(raw)
        epochs, jump_ns = self._order.admit(
            raw, self._imu.newest_ns if self._schedule.imu_is_live else None
        )
        if jump_ns:
            former = self._monitor
            self._jump(epochs[0].t_receiver_ns, jump_ns)
            self._monitor.inherit(former, epochs[0].t_receiver_ns)
        for admitted in epochs:
            self._queue(admitted)

    def _queue(self, raw: GnssEpoch) -> None:
        """Make an epoch's ranges, and let it wait until the IMU has reached its time."""
        if self._backlog:
            self._adopt()
        self._ranges = ranges = self._front_end.ranges(raw)
        estimate = self._schedule.estimator.estimate if self._schedule.estimator else None
        llh = estimate.llh if estimate else rough_position(ranges)
        clock_m = math.nan if llh is None else rough_clock_m(ranges, llh)
        if math.isnan(clock_m):
            clock_m = float(estimate.x[CLOCK]) if estimate else 0.0
        # Whole microseconds keep the jitter of a rough clock out of the published times.
        self._epoch_ns = t_ns = raw.t_receiver_ns - 1000 * round(1e6 * clock_m / SPEED_OF_LIGHT_MPS)
        if self._front_end.smoother.doppler_is_false:
            message = "the Dopplers contradict the ranges and are not used; check their sign"
            self._log.warn_seldom(t_ns, "doppler_mismatch", message, every_s=300)

        now_ns = self._imu.newest_ns if self._schedule.imu_is_live else t_ns
        if self._is_too_late(t_ns, now_ns - t_ns):
            return
        epoch = Epoch(t_ns, ranges, raw.clock_reset, np.ascontiguousarray(raw.observations))
        self._schedule.pending.append(self._corrected(epoch, raw) if self._switch else epoch)
        self._stop_ns = self._schedule.next_stop_ns()
        if not self._schedule.imu_is_live:
            self._lose_imu(None)
        elif t_ns - now_ns > max(self._buffer_ns, MAX_GAP_NS):
            older_s = (t_ns - now_ns) * 1e-9
            self._lose_imu(f"its last sample is {older_s:.1f} s older than the GNSS epoch")
        elif self._stop_ns <= now_ns:
            self._backlog.add(self._schedule.make_stops(now_ns), now_ns)

    def _corrected(self, epoch: Epoch, raw: GnssEpoch) -> Epoch:
        estimator, t_ns = self._schedule.estimator, epoch.t_ns
        llh, vel_n = estimator.foresee(t_ns) if estimator else (None, ZERO)
        if not (self._switch and (llh := llh or rough_position(epoch.ranges))):
            return epoch
        rover = Rover(raw, t_ns, llh, vel_n)
        _, report, carriers, error_m = self._switch.apply(epoch.ranges, rover)
        report = report.without_levels() if self.warm_start.is_on_trial else report
        return epoch._replace(service=report, carriers=carriers, reference_error_m=error_m)

    def _is_too_late(self, t_ns: int, late_ns: int) -> bool:
        if late_ns <= self._buffer_ns:
            self._late_since_ns = None
            return False
        if t_ns - (self._late_since_ns or t_ns) > _LATE_PATIENCE_NS:
            self._lose_imu(f"its stamps run {late_ns * 1e-9:.1f} s ahead of GNSS")
            self._schedule.estimator = None
            return False
        self._late_since_ns = self._late_since_ns or t_ns
        message = (
            f"a GNSS epoch came {late_ns * 1e-9:.2f} s after the IMU samples of its time and "
            "was dropped; check the IMU's stamps, or raise filter.buffer_s"
        )
        self._log.warn_seldom(t_ns, "gnss_late", message)
        return True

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
        imu, backlog = self._imu, self._backlog
        if not self._schedule.imu_is_live:
            # Samples that the solution has passed cannot carry it; those far ahead would take it.
            first = max(first, imu.index(self._published_ns + 1))
            t_ns = int(imu.t_ns[first]) if first < stop else NEVER_NS
            if first >= stop or t_ns - (self._epoch_ns or t_ns) > self._buffer_ns:
                return
            self._schedule.imu_is_live = True
            if self._log.counters["imu_losses"]:
                self._log.tell(t_ns, "imu_back", Severity.INFO, "the IMU is back and aligns again")
        while first < stop:
            now_ns = int(imu.t_ns[first])
            if backlog.due_ns <= now_ns:
                self._adopt()
            if not backlog and self._stop_ns <= now_ns:
                backlog.add(self._schedule.make_stops(now_ns), now_ns)
            due_ns = backlog.due_ns if backlog else self._stop_ns
            end = stop if due_ns > imu.newest_ns else imu.index(due_ns)
            self._publish(imu.t_ns[first:end])
            first = end

    def _lose_imu(self, cause: str | None) -> None:
        """Go on without the IMU: each waiting epoch gives a row of its own."""
        if self._schedule.imu_is_live:
            self._backlog.finish()
            self._schedule.imu_is_live = False
            if self._schedule.estimator:
                self._schedule.estimator.lose_imu()
            self._adopt()
            if cause:
                self._log.counters["imu_losses"] += 1
                message = f"the IMU is lost, as {cause}: the solution is from GNSS alone"
                self._log.tell(self._imu.newest_ns, "imu_lost", Severity.WARNING, message)
        while self._schedule.pending:
            epoch = self._schedule.pending.popleft()
            self._backlog.add(self._schedule.take_epoch(epoch), epoch.t_ns)
            self._adopt()
            self._publish(np.array([epoch.t_ns]))

    # Rows

    def _adopt(self) -> None:
        """Finish the filter's work. Rows come from its new snapshot from here on."""
        self._backlog.finish()
        if (estimator := self._schedule.estimator) is None:
            self._predictor = self._mode = None
        elif self._predictor is None:
            self._predictor = Predictor(estimator.snapshot())
        elif estimator.has_changed:
            self._predictor.adopt(estimator.snapshot())
        self._stop_ns = self._schedule.next_stop_ns()
        self._log.outputs += self._filter_log.take()
        if flags := self.flags:
            for epoch, judged in self._schedule.judged:
                flags.service.take(epoch.t_ns, epoch.service)
                if judged:
                    flags.take_epoch(epoch.t_ns, epoch.ranges, epoch.observations, *judged)
        self._schedule.judged.clear()

    def _publish(self, times_ns: Ints) -> None:
        if (predictor := self._predictor) is None:
            return
        earliest_ns = max(self._published_ns + 1, predictor.snapshot.t_ns)
        if times_ns[0] < earliest_ns:
            times_ns = times_ns[times_ns >= earliest_ns]
        if not len(times_ns):
            return
        solutions = predictor.solutions(times_ns, self._imu.arrays, self._schedule.imu_is_live)
        self._published_ns = int(times_ns[-1])
        if self._smoothing:
            samples = self._imu.window(int(times_ns[0]), self._published_ns)[1]
            self._smoothing.note(solutions, samples if self._schedule.imu_is_live else None)
        outputs, told = self._log.outputs, len(self._log.outputs)
        self._mode = mode_events(solutions.rows, self._mode, self._log)
        if self.flags:
            self.flags.take_rows(solutions.rows, self._published_ns)
        if len(outputs) > told + 1:
            # In time order, as they would be had the rows come one by one.
            outputs[told:] = sorted(outputs[told:], key=lambda e: cast(Event, e).t_ns or 0)
        outputs.append(solutions)


def warm_up(settings: Settings) -> None:
    """Compile every kernel that a navigator with these settings runs, or load it from the cache."""
    for plain, measurements in (warm_up_run(settings), *service_warm_up_runs(settings)):
        navigator = Navigator(plain)
        for measurement in measurements:
            navigator.push(measurement)
        if navigator.flags:
            navigator.flags.warm_up()
