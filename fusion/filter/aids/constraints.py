"""What the platform's way of moving tells: zero velocity at rest, and a car's lack of sideslip."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, norm, take
from fusion.earth.wgs84 import EARTH_RATE_RADPS, earth_rate_n
from fusion.events import EventLog
from fusion.filter.estimate import Estimate, Rows
from fusion.filter.models import rest_rate, sideslip
from fusion.inertial.grades import Grade
from fusion.inertial.standstill import Summary, is_quiet
from fusion.numerics.arrays import Floats
from fusion.solution import Severity
from fusion.state.layout import ACCEL_BIAS, ACCELERATION, ATTITUDE, MOUNTING, VELOCITY

_GATE_SIGMA = 3.5
_REST_SIGMA_MPS, _REST_SIGMA_MPS2 = 0.02, 0.05
_SLOW_MPS, _SLOW_MPS2, _MOST_DOUBT_MPS = 0.15, 0.15, 2.0
_GNSS_WORD_NS = to_ns(2.0)
_SIDESLIP_SIGMA_MPS = 0.15
_AXLE_DISTANCE_M = 1.5  # the IMU's place on the car is not known
MOUNTING_SIGMA_RAD = math.radians(5.0)
_MOST_SIDESLIP_FAILURES = 20


class Standstill:
    """Rest needs a quiet IMU, a filter that is already slow, and no word against it from GNSS."""

    def __init__(self, estimate: Estimate, grade: Grade) -> None:
        self.since_ns: int | None = None
        """When the present rest began."""
        self._estimate, self._grade = estimate, grade
        self._moving_ns = 0

    def hear_gnss(self, vel_n_mps: Floats, cov: Floats) -> None:
        """Take the velocity that one epoch's rates give on their own."""
        if any(vel_n_mps[axis] ** 2 > 0.05**2 + 16.0 * cov[axis, axis] for axis in range(3)):
            self._moving_ns = self._estimate.t_ns

    def is_plausible(self) -> bool:
        estimate = self._estimate
        doubt_mps = min(3.0 * estimate.sigma(VELOCITY), _MOST_DOUBT_MPS)
        return norm(estimate.vel_n) < _SLOW_MPS + doubt_mps

    def fuse(self, summary: Summary) -> bool:
        """Hold the velocity at zero if the platform is at rest; tell whether it is."""
        estimate = self._estimate
        at_rest = (
            is_quiet(summary, self._grade)
            and estimate.t_ns - self._moving_ns > _GNSS_WORD_NS
            and self.is_plausible()
            and not self._is_accelerating(summary)
        )
        if at_rest:
            rows = self._velocity_rows()
            at_rest = _passes(estimate, rows)
        if not at_rest:
            self.since_ns = None
            return False
        self.since_ns = self.since_ns or estimate.t_ns
        estimate.fuse(rows, math.inf)
        jump = estimate.jump
        rows = self._rate_rows(summary)
        if _passes(estimate, rows):
            estimate.fuse(rows, math.inf)
            estimate.jump = estimate.jump + jump
        return True

    def _is_accelerating(self, summary: Summary) -> bool:
        estimate = self._estimate
        if not estimate.inertial:
            doubt_mps2 = 2.0 * estimate.sigma(ACCELERATION)
            return norm(take(estimate.x, ACCELERATION)) > _SLOW_MPS2 + doubt_mps2
        force_n = estimate.motion.mat_nb @ (summary.accel_mps2 - estimate.x[ACCEL_BIAS:][:3])
        return math.hypot(force_n[0], force_n[1]) > _SLOW_MPS2 + 10.0 * estimate.sigma(ATTITUDE, 2)

    def _velocity_rows(self) -> Rows:
        estimate = self._estimate
        starts = (VELOCITY,) if estimate.inertial else (VELOCITY, ACCELERATION)
        states = [start + axis for start in starts for axis in range(3)]
        variance = np.repeat([_REST_SIGMA_MPS**2, _REST_SIGMA_MPS2**2][: len(starts)], 3)
        jacobian = np.eye(len(estimate.x))[states]
        return Rows(jacobian, -estimate.x[states], variance, np.ones(len(states), np.bool_))

    def _rate_rows(self, summary: Summary) -> Rows:
        estimate = self._estimate
        white = self._grade.gyro_noise_rad_per_sqrt_s**2 / summary.span_s
        # Rocking does not average out as noise does, and batches overlap by half.
        variance = 2.0 * (white + summary.gyro_scatter_radps**2 / min(summary.size, 30))
        earth_n = earth_rate_n(estimate.llh[0])
        if not estimate.inertial:
            earth_n = ZERO
            variance += 100.0 * EARTH_RATE_RADPS**2  # it is the same in every batch
        reading_radps, jacobian = rest_rate(estimate.motion, earth_n)
        innovation = summary.gyro_radps - reading_radps
        return Rows(jacobian, innovation, np.full(3, variance), np.ones(3, np.bool_))


def _passes(estimate: Estimate, rows: Rows) -> bool:
    """A constraint holds on all its axes or on none."""
    spread = ((rows.jacobian @ estimate.cov) * rows.jacobian).sum(axis=1) + rows.variance
    return bool((rows.innovation**2 < _GATE_SIGMA**2 * spread).all())


class NoSideslip:
    """A car moves along one body axis. If this one does not, the constraint is given up."""

    def __init__(self, estimate: Estimate, log: EventLog) -> None:
        self._estimate, self._log = estimate, log
        self._failures = 0
        estimate.restart(MOUNTING, MOUNTING_SIGMA_RAD, 2)

    def fuse(self) -> bool:
        estimate = self._estimate
        if not estimate.inertial:
            self._failures = 0
        if not estimate.inertial or self._failures >= _MOST_SIDESLIP_FAILURES:
            return False
        speeds_mps, jacobian = sideslip(estimate.motion)
        sigma_mps = _SIDESLIP_SIGMA_MPS + _AXLE_DISTANCE_M * abs(estimate.motion.rate_b[2])
        rows = Rows(jacobian, -speeds_mps, np.full(2, sigma_mps**2), np.ones(2, np.bool_))
        estimate.fuse(rows, _GATE_SIGMA)
        self._failures = 0 if rows.kept.all() else self._failures + 1
        if self._failures == _MOST_SIDESLIP_FAILURES:
            message = (
                "the platform does not move along the IMU's forward axis, so the no-sideslip "
                "constraint is off; check imu.axes, or set filter.no_sideslip = false"
            )
            self._log.tell(estimate.t_ns, "constraint_off", Severity.WARNING, message)
        return True
