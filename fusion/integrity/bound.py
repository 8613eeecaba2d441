"""From a level on the least-squares antenna position to a level on the published position.

The triangle inequality gives it: the monitor's level, plus the distance between the two solutions,
plus the doubt in the lever arm, plus every later correction, plus what the velocity's error can
have added since.
"""

import math
from typing import NamedTuple

from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import offset_n_m
from fusion.filter.estimate import Jump
from fusion.integrity.snapshot import Fix
from fusion.numerics.arrays import Record
from fusion.numerics.compiled import kernel
from fusion.operations import Operation
from fusion.solution import Integrity, Reason

LIFETIME_NS = to_ns(2.5)
"""An epoch's level is carried no further than this."""
SIGMAS = 7.0
"""Of the filter's velocity and attitude errors; exceeded with a probability under 3e-12."""
FAULT_SPEED_MPS = 2.0
"""Allows for what a faulty range or rate that passes the gate can put into the velocity."""
FAULT_ACCELERATION_MPS2 = 10.0
"""Allows for an IMU fault that has begun since the epoch."""


class Bound(NamedTuple):
    """Levels on the filter's position at ``t_ns``; NaN, with the reason, for none."""

    t_ns: int
    hpl_m: float
    vpl_m: float
    integrity: int
    reason: int
    hal_m: float
    val_m: float
    trusted: bool
    """Whether the filter agrees with GNSS, so that its velocity may carry the levels."""
    across_mps: float = FAULT_SPEED_MPS
    """How fast the levels grow with age, beyond what the filter's own sigmas say."""
    down_mps: float = FAULT_SPEED_MPS
    acceleration_mps2: float = FAULT_ACCELERATION_MPS2
    lifetime_ns: int = LIFETIME_NS
    of_antenna: bool = True

    def widened(self, jump: Jump) -> "Bound":
        """Allow for a later correction of position and velocity."""
        return Bound(
            self.t_ns, self.hpl_m + jump[0], self.vpl_m + jump[1], self.integrity, self.reason,
            self.hal_m, self.val_m, self.trusted, self.across_mps + jump[2],
            self.down_mps + jump[3], self.acceleration_mps2, self.lifetime_ns, self.of_antenna,
        )  # fmt: skip

    def withheld(self, integrity: Integrity, reason: Reason) -> "Bound":
        nan = math.nan
        return self._replace(hpl_m=nan, vpl_m=nan, integrity=int(integrity), reason=int(reason))


NO_BOUND = Bound(
    0, math.nan, math.nan, int(Integrity.UNAVAILABLE), int(Reason.STALE), 0.0, 0.0, True
)


def bound_antenna(
    fix: Fix, antenna_llh: Vector, t_ns: int, operation: Operation, trusted: bool
) -> Bound:
    hpl_m = vpl_m = math.nan
    if fix.bounded:
        north_m, east_m, down_m = offset_n_m(antenna_llh, fix.llh)
        hpl_m = fix.result.hpl_m + math.hypot(north_m, east_m)
        vpl_m = fix.result.vpl_m + abs(down_m)
    integrity, reason = int(fix.integrity), int(fix.reason)
    return Bound(t_ns, hpl_m, vpl_m, integrity, reason, operation.hal_m, operation.val_m, trusted)


@kernel
def bound_row(row: Record, bound: Bound, arm_doubt_m: float) -> None:
    """Give a row, whose sigmas are filled, its levels and its integrity."""
    age_ns = abs(row["t_ns"] - bound.t_ns)
    sigma_mps = row["sigma_vel_n_mps"]
    age_s = age_ns * 1e-9
    common_m = arm_doubt_m * bound.of_antenna + 0.5 * bound.acceleration_mps2 * age_s**2
    across_mps = SIGMAS * math.hypot(sigma_mps[0], sigma_mps[1]) + bound.across_mps
    hpl_m = bound.hpl_m + common_m + age_s * across_mps
    vpl_m = bound.vpl_m + common_m + age_s * (SIGMAS * sigma_mps[2] + bound.down_mps)
    row["hpl_m"] = row["vpl_m"] = math.nan
    if math.isnan(bound.hpl_m) and age_ns <= bound.lifetime_ns:
        row["integrity"], row["reason"] = bound.integrity, bound.reason
    elif age_ns > bound.lifetime_ns or not math.isfinite(hpl_m + vpl_m):
        row["integrity"], row["reason"] = Integrity.UNAVAILABLE.value, Reason.STALE.value
    elif age_ns > 0 and not bound.trusted:
        row["integrity"], row["reason"] = Integrity.UNAVAILABLE.value, Reason.FILTER_IN_DOUBT.value
    else:
        inside = hpl_m <= bound.hal_m and vpl_m <= bound.val_m
        row["integrity"] = Integrity.OK.value if inside else Integrity.EXCEEDED.value
        row["hpl_m"], row["vpl_m"], row["reason"] = hpl_m, vpl_m, Reason.NONE.value
