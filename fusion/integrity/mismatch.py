"""The alert that GNSS and the IMU disagree. It lasts until something shows which was wrong."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2, offset_n_m
from fusion.filter.estimate import Estimate, correct
from fusion.filter.filter import Filter
from fusion.filter.models import antenna_at
from fusion.filter.updates import Reset, Restart, Retune, TimeUpdate
from fusion.inertial.motion import STRAPDOWN, copy_motion
from fusion.integrity.snapshot import Fix
from fusion.numerics.arrays import Floats
from fusion.state.layout import ATTITUDE, MOTION, POSITION

_AGREES_SIGMAS, _FAILED_SIGMAS = 4.0, 8.0
_FAILED_M = 30.0
_BARO_SHARE = 0.2  # the barometer may miss GNSS by this share of the witness's miss
_LINEAR_TILT_RAD = math.radians(1.0)
_RETURNED_NS = to_ns(5.0)
_JUMP_M, _JUMP_GAP_S = 5.0, 3.0


class Mismatch:
    """A witness, which is the inertial solution from before the disagreement, coasts on alone.

    A spoofer has let go if GNSS comes back to the witness. It is no evidence that the witness grows
    so unsure as to agree with anything. The IMU was at fault if the witness's height leaves GNSS
    and the barometer, which stay together. What the filter learns of the IMU's biases is no
    evidence either: a false acceleration teaches it the same.
    """

    def __init__(self, estimate: Estimate, error: Floats, cov: Floats, arm_b: Vector) -> None:
        """``error`` and ``cov`` are the witness's, against ``estimate``."""
        motion, self._arm_b = copy_motion(estimate.motion), arm_b
        correct(motion.x, motion.mat_nb, error)
        self._witness: Filter | None = Filter(estimate.t_ns, estimate.dynamics)
        wander = Retune(slice(MOTION), estimate.time_s[:MOTION], estimate.psd[:MOTION])
        self._witness.apply_all([Reset(STRAPDOWN, motion), Restart(POSITION, cov), wander])
        self._apart: list[tuple[int, Floats]] = []
        self._farthest_m, self._has_jumped_back = 0.0, False
        self._is_gradual = True
        """An IMU's fault parts the heights bit by bit; a spoofer may do so at once."""
        self._away_ns, self._baro_offset_m = estimate.t_ns, math.nan

    def advance(self, step: TimeUpdate) -> None:
        """A break in the IMU's samples ends the witness."""
        witness, t_ns = self._witness, step.imu_t_ns
        if witness and len(t_ns) and t_ns[0] <= witness.estimate.t_ns < step.until_ns <= t_ns[-1]:
            witness.apply(step)
        elif witness and step.until_ns > witness.estimate.t_ns:
            self._witness = None

    def lose_witness(self) -> None:
        """Then nothing can end the alert."""
        self._witness = None

    def has_gnss_returned(self, fix: Fix, t_ns: int) -> bool:
        """Take an epoch at the time of the latest ``advance``."""
        if not (self._witness and self._witness.estimate.is_sound and fix.consistent):
            self._away_ns = t_ns
            return False
        witness = self._witness.estimate
        apart_n = np.array(offset_n_m(antenna_at(witness, self._arm_b, t_ns)[0], fix.llh))
        variance = witness.cov.diagonal()[:3] + fix.result.covariance_m2.diagonal()
        self._is_gradual &= bool(self._apart) or abs(apart_n[2]) < _FAILED_M
        doubt_mps2 = STANDARD_GRAVITY_MPS2 * _AGREES_SIGMAS * witness.sigma(ATTITUDE, 2)
        self._note_jump(t_ns, apart_n, math.sqrt(np.trace(fix.result.covariance_m2)), doubt_mps2)
        self._farthest_m = max(self._farthest_m, apart_m := float(np.linalg.norm(apart_n)))
        can_tell = apart_m + _AGREES_SIGMAS * witness.sigma(POSITION) < 0.5 * self._farthest_m
        agrees = (apart_n**2 < _AGREES_SIGMAS**2 * variance).all()
        self._has_jumped_back &= bool(agrees)
        if not (agrees and (can_tell or self._has_jumped_back)):
            self._away_ns = t_ns
        return t_ns - self._away_ns >= _RETURNED_NS

    def has_imu_failed(self, fix: Fix, baro_m: float) -> bool:
        """``baro_m`` is the barometer's altitude with any constant offset, or NaN."""
        if not (self._witness and fix.bounded and self._is_gradual):
            return False
        if math.isnan(self._baro_offset_m):
            self._baro_offset_m = baro_m - fix.llh[2]
        witness = self._witness.estimate
        apart_m = abs(witness.llh[2] - fix.llh[2])
        sigma_m = math.sqrt(witness.cov[2, 2] + fix.result.covariance_m2[2, 2])
        return (
            apart_m > _FAILED_M + _FAILED_SIGMAS * sigma_m
            and abs(baro_m - self._baro_offset_m - fix.llh[2]) < _BARO_SHARE * apart_m
            and witness.sigma(ATTITUDE, 2) < _LINEAR_TILT_RAD
        )

    def _note_jump(self, t_ns: int, apart_n: Floats, sigma_m: float, doubt_mps2: float) -> None:
        """A break in the distance's course that the witness cannot have made is GNSS's."""
        self._apart = [*self._apart[-2:], (t_ns, apart_n)]
        if len(self._apart) < 3 or (t_ns - self._apart[0][0]) * 1e-9 > 2.0 * _JUMP_GAP_S:
            return
        (first_ns, first_n), (last_ns, last_n), _ = self._apart
        jump_n = apart_n - last_n - (last_n - first_n) * (t_ns - last_ns) / (last_ns - first_ns)
        if (
            np.linalg.norm(jump_n)
            > _JUMP_M + sigma_m + doubt_mps2 * ((t_ns - first_ns) * 1e-9) ** 2
        ):
            before_m, after_m, jump_m = np.linalg.norm([apart_n - jump_n, apart_n, jump_n], axis=1)
            self._has_jumped_back = bool(after_m < min(before_m, 2.0 * jump_m))
            self._is_gradual &= abs(jump_n[2]) < _JUMP_M + sigma_m
            self._apart = self._apart[-1:]
