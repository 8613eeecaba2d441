"""A base's stated position, checked against its own ranges: an error in it goes into every fix."""

import math

from fusion.augmentation.service import Context
from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector, norm
from fusion.earth.wgs84 import offset_n_m, to_llh
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import rough_position
from fusion.integrity.araim import evaluate
from fusion.integrity.snapshot import SnapshotMonitor
from fusion.measurements import GnssEpoch, Klobuchar
from fusion.operations import OPERATIONS
from fusion.profiles import PROFILES
from fusion.settings import Settings
from fusion.solution import Severity

_AGAIN_NS, _SOON_NS = to_ns(60.0), to_ns(5.0)
_WEAK_M = 5.0  # of horizontal sigma: such a fix lets tens of metres pass
_SIGMAS, _DATUM_M = 3.0, 2.0  # national datums have drifted that far from WGS 84


class BasePosition:
    """``llh`` is ``None`` until a stated position has passed, and while it fails.

    ``key`` is the setting to name in a refusal.
    """

    def __init__(self, context: Context, key: str, tolerance_m: float | None = None) -> None:
        self.llh: Vector | None = None
        self.waiting = f"the base's position, from its stream or from {key}"
        self.distance_m = math.nan
        """From the base's own fix."""
        self._key, self._tolerance_m, self._log = key, tolerance_m, context.log
        self._front_end = FrontEnd(Settings(), PROFILES["static"], context.front_end.ephemerides)
        self._stated_e: Vector | None = None
        self._due_ns, self._has_passed, self._refused = 0, False, False
        self._checked_ns = 0

    def state(self, position_e: Vector) -> None:
        if position_e != self._stated_e and any(position_e):
            self._stated_e, self._refused = position_e, False
            self._withdraw()

    def doubt(self, epoch: GnssEpoch) -> None:
        """The base may have moved by this epoch: its position must pass again."""
        if epoch.t_receiver_ns != self._checked_ns:
            self._withdraw()
            self.check(epoch)

    def set_ionosphere(self, klobuchar: Klobuchar) -> None:
        self._front_end.set_ionosphere(klobuchar)

    def check(self, epoch: GnssEpoch) -> None:
        """Solve one of the base's epochs, if that is due."""
        t_ns = epoch.t_receiver_ns
        if self._stated_e is None or t_ns < self._due_ns:
            return
        ranges = self._front_end.ranges(epoch)
        guess_llh = self.llh or rough_position(ranges)
        if guess_llh is None:
            return
        monitor = SnapshotMonitor(self._front_end, OPERATIONS["lnav"], 0.0, EventLog(), evaluate)
        fix = monitor.solve(ranges, guess_llh, ZERO, t_ns)
        if not fix.consistent:
            return
        self._checked_ns, stated_llh = t_ns, to_llh(self._stated_e)
        apart_n_m, cov = offset_n_m(fix.llh, stated_llh), fix.result.covariance_m2
        self.distance_m, sigma_m = norm(apart_n_m), math.sqrt(cov[0, 0] + cov[1, 1])
        self._due_ns = t_ns + (_SOON_NS if sigma_m > _WEAK_M else _AGAIN_NS)
        if self._tolerance_m:
            passes = self.distance_m <= self._tolerance_m
        else:
            across_m = _DATUM_M + _SIGMAS * sigma_m
            down_m = _DATUM_M + _SIGMAS * math.sqrt(cov[2, 2])
            passes = math.hypot(*apart_n_m[:2]) <= across_m and abs(apart_n_m[2]) <= down_m
        if not (passes or self._refused):
            self._refuse(t_ns)
        self.llh, self._refused = stated_llh if passes else None, not passes
        self._has_passed |= passes

    def _withdraw(self) -> None:
        self.llh, self._due_ns = None, 0
        self.waiting = "a fix of the base's own, to check its position against"

    def _refuse(self, t_ns: int) -> None:
        self.waiting = "a base position that agrees with the base's own fix"
        message = (
            f"the base's position is refused: it is {self.distance_m:.1f} m from the base's own "
            f"fix; give that of its antenna in {self._key}"
        )
        severity = Severity.WARNING if self._has_passed else Severity.ERROR
        self._log.tell(t_ns, "base_position", severity, message, distance_m=self.distance_m)
