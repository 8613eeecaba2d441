"""Whether the IMU can be believed: its own samples, and its disagreements with other sensors."""

import math

from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.integrity.mismatch import Mismatch
from fusion.integrity.snapshot import Fix
from fusion.solution import Reason, Severity

_BARO_SIGMAS, _BARO_SHARE = 4.0, 0.5  # of the VPL
_BORNE_OUT = 0.25  # of how far it was from the IMU, the barometer may have left GNSS
_JUST_NOW_NS = to_ns(3.0)


class ImuAlerts:
    """Where two sensors disagree and no third says which is wrong, neither is excluded."""

    def __init__(self, log: EventLog) -> None:
        self.mismatch: Mismatch | None = None
        self.is_stuck = False
        self.has_failed = False
        """Two other sensors have contradicted it. No model of it holds after that."""
        self._log, self._mismatch_ns = log, 0
        self._baro_apart_m, self._baro_offset_m = 0.0, math.nan

    @property
    def alert(self) -> Reason | None:
        if self.mismatch:
            return Reason.INERTIAL_MISMATCH
        return Reason.SOURCES_DISAGREE if self._baro_apart_m else None

    @property
    def is_out(self) -> bool:
        return self.is_stuck or self.has_failed

    @property
    def is_trusted(self) -> bool:
        return not (self.mismatch or self._baro_apart_m or self.is_out)

    def inherit(self, former: "ImuAlerts") -> None:
        self.mismatch, self.has_failed = former.mismatch, former.has_failed
        if self.mismatch:
            self.mismatch.lose_witness()

    def note_stuck(self, t_ns: int, how: str | None) -> None:
        """Take a change in whether an axis is stuck."""
        self.is_stuck = how is not None
        if how is None:
            self._log.tell(t_ns, "imu_back", Severity.INFO, "the IMU is back and aligns again")
            return
        self._baro_apart_m = 0.0
        if t_ns - self._mismatch_ns < _JUST_NOW_NS:
            self.mismatch = None
        elif self.mismatch:
            self.mismatch.lose_witness()
        self._tell_fault(t_ns, how)

    def note_mismatch(self, t_ns: int, mismatch: Mismatch) -> None:
        self.mismatch, self._mismatch_ns = mismatch, t_ns
        self._log.counters["alerts"] += 1
        message = "GNSS moves in a way that the IMU does not feel: spoofing, or an IMU fault"
        self._log.tell(t_ns, "inertial_mismatch", Severity.WARNING, message)

    def compare_baro(self, t_ns: int, apart_m: float, sigma_m: float, vpl_m: float) -> None:
        """Take how far the barometer has parted from the height since GNSS last checked both."""
        if self._baro_apart_m:
            self._baro_apart_m = max(abs(apart_m), self._baro_apart_m)
        elif abs(apart_m) > _BARO_SIGMAS * sigma_m and abs(apart_m) > _BARO_SHARE * vpl_m:
            self._baro_apart_m = abs(apart_m)
            self._log.counters["alerts"] += 1
            message = (
                f"the IMU and the barometer are {abs(apart_m):.0f} m apart in height, and there is "
                "no GNSS to say which has failed: do not rely on the position"
            )
            self._log.tell(t_ns, "alert", Severity.WARNING, message, sources="imu baro")

    def weigh(self, fix: Fix, t_ns: int, baro_m: float, is_checked: bool) -> None:
        """Look in an epoch for the evidence that ends an alert. ``baro_m`` may be NaN."""
        if fix.bounded:
            self._arbitrate(t_ns, baro_m - fix.llh[2] - self._baro_offset_m)
        if fix.bounded and is_checked:
            self._baro_offset_m = baro_m - fix.llh[2]
        if not self.mismatch:
            return
        if self.mismatch.has_gnss_returned(fix, t_ns):
            self.mismatch = None
            self._clear(t_ns, "GNSS has come back to where the IMU had coasted")
        elif self.mismatch.has_imu_failed(fix, baro_m):
            self.mismatch = None
            self._fail(t_ns, "GNSS and the barometer agree against it")

    def _arbitrate(self, t_ns: int, moved_m: float) -> None:
        """The estimate has heard the barometer, so only GNSS before and after can judge it."""
        apart_m, self._baro_apart_m = self._baro_apart_m, 0.0
        if abs(moved_m) < _BORNE_OUT * apart_m:
            self._fail(t_ns, "GNSS sides with the barometer against it")
        elif apart_m:
            self._clear(t_ns, "GNSS is back, and does not bear the barometer out")

    def _fail(self, t_ns: int, how: str) -> None:
        self.has_failed = True
        self._tell_fault(t_ns, how)

    def _tell_fault(self, t_ns: int, how: str) -> None:
        self._log.counters["imu_faults"] += 1
        message = f"the IMU has failed, as {how}: the solution is from GNSS alone"
        self._log.tell(t_ns, "imu_fault", Severity.WARNING, message, source="imu")

    def _clear(self, t_ns: int, why: str) -> None:
        self._log.tell(t_ns, "alert_cleared", Severity.INFO, f"the alert is over: {why}")
