"""A first fix from the ephemerides of an earlier run, before the satellites have sent theirs.

Cached orbits may be those of another simulator scenario, and their health may have changed. So
they are used only if they fit the ranges, give no protection level, and yield to the broadcast.
"""

import numpy as np

from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import rough_position
from fusion.gnss.orbits import satellite_state
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, satellite_name
from fusion.measurements import EPHEMERIS_DTYPE, GnssEpoch
from fusion.numerics.arrays import Records
from fusion.profiles import Profile
from fusion.settings import Settings
from fusion.solution import Severity

TRIAL_NS = to_ns(40.0)
"""A receiver has a tracked satellite's own ephemeris within 36 s."""
_RETRY_NS = to_ns(1.0)
_FEWEST_SATELLITES = 6
_FIT_M = 100.0
_SAME_ORBIT_M = 10.0


class WarmStart:
    """Tries ``cached`` ephemerides in a front end, and gathers those for the next run.

    ``hear`` and ``see`` tell whether the cache has proved wrong, so that all must start afresh.
    """

    def __init__(
        self, settings: Settings, profile: Profile, cached: Records | None, log: EventLog
    ) -> None:
        self._settings, self._profile, self._log = settings, profile, log
        self._cached = np.zeros(0, EPHEMERIS_DTYPE) if cached is None else cached
        self._heard: dict[int, Records] = {}
        self._on_trial: dict[int, Records] = {}
        self._confirmed = 0
        self._now_ns = self._tried_ns = self._trial_ns = 0

    @property
    def is_on_trial(self) -> bool:
        return bool(self._on_trial)

    def heard(self) -> list[Records]:
        """Give the last ephemeris that came for each satellite."""
        return list(self._heard.values())

    def hear(self, records: Records, front_end: FrontEnd) -> bool:
        """Take broadcast ephemerides, before the front end does."""
        is_refuted = False
        for row, sat in enumerate(records["sat"].tolist()):
            self._heard[sat] = record = records[row : row + 1].copy()
            if sat not in self._on_trial:
                continue
            apart_m, name = _apart_m(record, self._on_trial[sat], self._now_ns), satellite_name(sat)
            if record["health"][0] != self._on_trial[sat]["health"][0]:
                is_refuted = self._end(front_end, f"the health of {name} has changed")
            elif not apart_m <= _SAME_ORBIT_M:
                is_refuted = self._end(
                    front_end, f"{name} broadcasts an orbit {apart_m:.0f} m away"
                )
            else:
                del self._on_trial[sat]
                front_end.ephemerides.forget(sat)
                self._confirmed += 1
                if not self._on_trial:
                    self._end(front_end, None)
        return is_refuted

    def see(self, epoch: GnssEpoch, front_end: FrontEnd, has_fix: bool) -> bool:
        """Take an epoch, before the front end does."""
        self._now_ns = epoch.t_receiver_ns
        if len(self._cached) and has_fix:
            self._cached = self._cached[:0]
        elif len(self._cached) and abs(self._now_ns - self._tried_ns) >= _RETRY_NS:
            self._try_cache(epoch, front_end)
        elif self._on_trial and not 0 <= self._now_ns - self._trial_ns <= TRIAL_NS:
            is_sound = self._confirmed >= len(self._on_trial)
            return self._end(
                front_end, None if is_sound else "the broadcast has not confirmed them"
            )
        return False

    def _try_cache(self, epoch: GnssEpoch, in_use: FrontEnd) -> None:
        self._tried_ns = t_ns = epoch.t_receiver_ns
        records = self._cached[~np.isin(self._cached["sat"], list(self._heard))]
        front_end = FrontEnd(self._settings, self._profile)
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
        in_use.ephemerides.add(records)
        self._on_trial = {sat: records[records["sat"] == sat] for sat in used["sat"].tolist()}
        self._cached, self._trial_ns = self._cached[:0], t_ns
        message = f"starting from {len(used)} cached ephemerides; levels wait for the broadcast"
        self._log.tell(t_ns, "warm_start", Severity.INFO, message)

    def _end(self, front_end: FrontEnd, doubt: str | None) -> bool:
        for sat in self._on_trial:
            front_end.ephemerides.forget(sat)
        self._on_trial = {}
        if doubt:
            message = f"the cached ephemerides are dropped, since {doubt}: starting afresh"
            self._log.tell(self._now_ns, "warm_start", Severity.WARNING, message)
        else:
            message = "the broadcast has confirmed and replaced the cached ephemerides"
            self._log.tell(self._now_ns, "warm_start", Severity.INFO, message)
        return doubt is not None


def _apart_m(one: Records, other: Records, t_ns: int) -> float:
    """Give how far two ephemerides differ in position and clock."""
    states, vel_e = np.empty((2, 4)), np.empty(3)
    for state, records in zip(states, (one, other), strict=True):
        state[3] = SPEED_OF_LIGHT_MPS * satellite_state(records[0], t_ns, 0.0, state[:3], vel_e)[0]
    return float(np.linalg.norm(states[0] - states[1]))
