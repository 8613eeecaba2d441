"""Notices when the filter has lost touch with a consistent GNSS solution, and resets it."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector
from fusion.earth.wgs84 import offset_n_m
from fusion.filter.alignment import YAW_SIGMA_RAD
from fusion.filter.estimate import Estimate
from fusion.filter.updates import Reset, Updates, restart
from fusion.gnss.epoch import Epoch
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import velocity_correction
from fusion.inertial.motion import copy_motion
from fusion.integrity.snapshot import Fix
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import cholesky_solve
from fusion.output.predictor import KNOWN_YAW_RAD
from fusion.state.layout import ATTITUDE, POSITION, VELOCITY

LOST_M = 1000.0
"""Beyond this sigma the ranges are no longer linear in the error."""

_PATIENCE_NS = to_ns(2.0)
_UNCHECKED_PATIENCE_NS = to_ns(60.0)  # a solution with no redundancy may be the faulty party
_POOR_YAW_NS = to_ns(60.0)
_PROBATION_NS = to_ns(3.0)
_APART_SIGMAS = 5.0
_OPEN_POSITION_M, _OPEN_VELOCITY_MPS = 100.0, 30.0
_LOST_TILT_RAD, _LOST_YAW_RAD = math.radians(10.0), math.radians(25.0)
_CAUSES = (
    "",
    "most ranges failed the gate",
    "most range rates failed the gate",
    "it had parted from the GNSS solution",
)


class LockOut:
    """A gate that rejects good measurements keeps the filter wrong, and so goes on rejecting."""

    def __init__(self, t_ns: int) -> None:
        self._since_ns: int | None = None
        self._cause = ""
        self._trusted_from_ns = t_ns + 1

    def trusts(self, t_ns: int) -> bool:
        """Tell whether a later epoch has borne the filter out since its start or last reset."""
        return self._since_ns is None and t_ns >= self._trusted_from_ns

    def cause(self, t_ns: int, fix: Fix) -> str | None:
        """Say what has been wrong for long enough to reset onto a consistent fix."""
        patience_ns = _PATIENCE_NS if fix.result.modes else _UNCHECKED_PATIENCE_NS
        if self._since_ns is None or t_ns - self._since_ns < patience_ns:
            return None
        self._since_ns, self._trusted_from_ns = None, t_ns + _PROBATION_NS
        return self._cause

    def observe(self, t_ns: int, ratio: Floats, fix: Fix, antenna_llh: Vector, cov: Floats) -> None:
        """Judge an update by its test ratios, of ranges and of rates, and by where it ended."""
        if fix.consistent:
            self._cause = _CAUSES[
                _trouble(ratio, antenna_llh, fix.llh, cov, fix.result.covariance_m2)
            ]
            self._since_ns = (self._since_ns or t_ns) if self._cause else None


class HeadingWatch:
    """A heading that has long been poor cannot be won back by a linear filter.

    Its sigma may shrink all the same, so it must be found again by the aligner.
    """

    def __init__(self) -> None:
        self._good_ns, self._sigma_rad = 0, 0.0

    def is_falsely_regained(self, estimate: Estimate) -> bool:
        before_rad = self._sigma_rad
        self._sigma_rad = estimate.sigma(ATTITUDE + 2, 1) if estimate.inertial else 0.0
        was_poor = before_rad > YAW_SIGMA_RAD and estimate.t_ns - self._good_ns > _POOR_YAW_NS
        if self._sigma_rad <= YAW_SIGMA_RAD:
            self._good_ns = estimate.t_ns
        is_nearly_good = self._sigma_rad < min(before_rad, 1.05 * KNOWN_YAW_RAD)
        return estimate.inertial and was_poor and is_nearly_good


def has_lost_attitude(estimate: Estimate) -> bool:
    return estimate.inertial and (
        estimate.sigma(ATTITUDE, 2) > _LOST_TILT_RAD
        or estimate.sigma(ATTITUDE + 2, 1) > _LOST_YAW_RAD
    )


def move_onto(
    estimate: Estimate, fix: Fix, epoch: Epoch, front_end: FrontEnd, is_rooted: bool
) -> Updates:
    """Open position and velocity around the GNSS solution; the epoch will close them."""
    front_end.observe(epoch.ranges, fix.llh, ZERO, epoch.t_ns)
    correction, cov = velocity_correction(epoch.ranges)
    motion = copy_motion(estimate.motion)
    motion.x[POSITION:ATTITUDE] = *fix.llh, *(ZERO if is_rooted else correction[:3])
    yield Reset(estimate.carrier, motion)
    sigma_m = math.sqrt(np.trace(fix.result.covariance_m2))
    sigma_mps = min(_OPEN_VELOCITY_MPS + math.sqrt(np.trace(cov[:3, :3])), 150.0)
    yield restart(POSITION, min(_OPEN_POSITION_M + sigma_m, 0.5 * LOST_M), 3)
    yield restart(
        VELOCITY, estimate.dynamics.acceleration_sigma_mps2 if is_rooted else sigma_mps, 3
    )


@kernel
def _trouble(ratio: Floats, llh: Vector, fix_llh: Vector, cov: Floats, fix_cov: Floats) -> int:
    """Give an index into ``_CAUSES``."""
    if _mostly_rejected(ratio[: len(ratio) // 2]):
        return 1
    if _mostly_rejected(ratio[len(ratio) // 2 :]):
        return 2
    return 3 if _sigmas_apart(llh, fix_llh, cov, fix_cov) > _APART_SIGMAS else 0


@kernel
def _mostly_rejected(ratio: Floats) -> bool:
    offered = rejected = 0
    for value in ratio:
        offered += value >= 0.0
        rejected += value > 1.0
    return offered >= 4 and 2 * rejected >= offered


@kernel
def _sigmas_apart(llh: Vector, other_llh: Vector, cov: Floats, other_cov: Floats) -> float:
    line_n = offset_n_m(llh, other_llh)
    both, right, axes = np.empty((3, 3)), np.empty((3, 1)), np.empty(3, np.bool_)
    for i in range(3):
        right[i, 0], axes[i] = line_n[i], True
        for j in range(3):
            both[i, j] = cov[i, j] + other_cov[i, j]
    pull = cholesky_solve(both, axes, right)
    return np.sqrt(pull[0, 0] * line_n[0] + pull[1, 0] * line_n[1] + pull[2, 0] * line_n[2])
