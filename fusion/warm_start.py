"""A first fix from the ephemerides of an earlier run, before the satellites have sent theirs.

Cached orbits may be those of another simulator scenario, and their health may have changed. So
they are used only if they fit the ranges, give no protection level, and yield to the broadcast.
"""

from dataclasses import replace

import numpy as np

from fusion.earth.time import to_ns
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import rough_position
from fusion.gnss.orbits import satellite_state
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, satellite_name
from fusion.measurements import EPHEMERIS_DTYPE, Ephemerides, GnssEpoch, Measurement
from fusion.navigator import Navigator
from fusion.numerics.arrays import Records
from fusion.settings import Settings
from fusion.solution import Integrity, IntegrityReport, Output, Reason, Severity, Solutions

TRIAL_NS = to_ns(40.0)
"""A receiver has a tracked satellite's own ephemeris within 36 s."""
_RETRY_NS = to_ns(1.0)
_FEWEST_SATELLITES = 6
_FIT_M = 100.0
_SAME_ORBIT_M = 10.0


class WarmNavigator(Navigator):
    """A navigator that may start from ``cached`` ephemerides, and gathers those for the next."""

    def __init__(self, settings: Settings, cached: Records | None = None) -> None:
        super().__init__(settings)
        self._cached = np.zeros(0, EPHEMERIS_DTYPE) if cached is None else cached
        self._heard: dict[int, Records] = {}
        self._on_trial: dict[int, Records] = {}
        self._confirmed = 0
        self._now_ns = self._tried_ns = self._trial_ns = 0

    def heard(self) -> list[Records]:
        """Give the last ephemeris that came for each satellite."""
        return list(self._heard.values())

    def push(self, measurement: Measurement) -> list[Output]:
        if isinstance(measurement, Ephemerides):
            self._hear(measurement.records)
        elif isinstance(measurement, GnssEpoch):
            self._now_ns = measurement.t_receiver_ns
            if len(self._cached) and abs(self._now_ns - self._tried_ns) >= _RETRY_NS:
                self._try_cache(measurement)
            elif self._on_trial and not 0 <= self._now_ns - self._trial_ns <= TRIAL_NS:
                is_sound = self._confirmed >= len(self._on_trial)
                self._end_trial(None if is_sound else "the broadcast has not confirmed them")
        return self._guarded(super().push(measurement))

    def finish(self) -> list[Output]:
        return self._guarded(super().finish())

    def _guarded(self, outputs: list[Output]) -> list[Output]:
        return list(map(_without_levels, outputs)) if self._on_trial else outputs

    def _hear(self, records: Records) -> None:
        for row, sat in enumerate(records["sat"].tolist()):
            self._heard[sat] = record = records[row : row + 1].copy()
            if sat not in self._on_trial:
                continue
            apart_m = _apart_m(record, self._on_trial[sat], self._now_ns)
            if record["health"][0] != self._on_trial[sat]["health"][0]:
                self._end_trial(f"the health of {satellite_name(sat)} has changed")
            elif not apart_m <= _SAME_ORBIT_M:
                self._end_trial(f"{satellite_name(sat)} broadcasts an orbit {apart_m:.0f} m away")
            else:
                del self._on_trial[sat]
                self._front_end.ephemerides.forget(sat)
                self._confirmed += 1
                if not self._on_trial:
                    self._end_trial(None)

    def _try_cache(self, epoch: GnssEpoch) -> None:
        self._tried_ns = t_ns = epoch.t_receiver_ns
        if self._track:
            self._cached = self._cached[:0]
            return
        records = self._cached[~np.isin(self._cached["sat"], list(self._heard))]
        front_end = FrontEnd(self._tuning.settings, self._tuning.profile)
        front_end.ephemerides.add(records)
        ranges = front_end.ranges(epoch)
        llh = rough_position(ranges)
        if llh is None:
            return
        front_end.observe(ranges, llh, (0.0, 0.0, 0.0), t_ns)
        used = ranges[ranges["use"] == USED]
        if len(used) < _FEWEST_SATELLITES or not np.ptp(used["residual_m"]) <= _FIT_M:
            return
        records = records[np.isin(records["sat"], used["sat"])]
        self._front_end.ephemerides.add(records)
        self._on_trial = {sat: records[records["sat"] == sat] for sat in used["sat"].tolist()}
        self._cached, self._trial_ns = self._cached[:0], t_ns
        message = f"starting from {len(used)} cached ephemerides; levels wait for the broadcast"
        self._log.tell(t_ns, "warm_start", Severity.INFO, message)

    def _end_trial(self, doubt: str | None) -> None:
        for sat in self._on_trial:
            self._front_end.ephemerides.forget(sat)
        self._on_trial = {}
        if doubt:
            self._restart()
            self._imu.clear()
            self._imu_is_live = False
            message = f"the cached ephemerides are dropped, since {doubt}: starting afresh"
            self._log.tell(self._now_ns, "warm_start", Severity.WARNING, message)
        else:
            message = "the broadcast has confirmed and replaced the cached ephemerides"
            self._log.tell(self._now_ns, "warm_start", Severity.INFO, message)


def _apart_m(one: Records, other: Records, t_ns: int) -> float:
    """Give how far two ephemerides differ in position and clock."""
    states, vel_e = np.empty((2, 4)), np.empty(3)
    for state, records in zip(states, (one, other), strict=True):
        state[3] = SPEED_OF_LIGHT_MPS * satellite_state(records[0], t_ns, 0.0, state[:3], vel_e)[0]
    return float(np.linalg.norm(states[0] - states[1]))


def _without_levels(output: Output) -> Output:
    if isinstance(output, Solutions):
        rows = output.rows.copy()
        bounded = rows["integrity"] <= Integrity.EXCEEDED
        rows["hpl_m"] = rows["vpl_m"] = np.nan
        rows["integrity"][bounded] = Integrity.UNAVAILABLE
        rows["reason"][bounded] = Reason.UNMONITORED_RISK
        return replace(output, rows=rows)
    if isinstance(output, IntegrityReport) and output.service:
        output = replace(output, service=output.service.without_levels())
    if isinstance(output, IntegrityReport) and output.integrity <= Integrity.EXCEEDED:
        return replace(
            output,
            integrity=Integrity.UNAVAILABLE,
            reason=Reason.UNMONITORED_RISK,
            hpl_m=np.nan,
            vpl_m=np.nan,
            emt_m=np.nan,
        )
    return output
