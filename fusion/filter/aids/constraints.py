"""What the platform's way of moving tells: zero velocity at rest, and a car's lack of sideslip."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector
from fusion.earth.wgs84 import EARTH_RATE_RADPS, earth_rate_n
from fusion.events import EventLog
from fusion.filter.aids.aid import Aid
from fusion.filter.estimate import Estimate
from fusion.filter.models import rest_rate, sideslip
from fusion.filter.updates import Effect, Rows, Updates, restart
from fusion.gnss.least_squares import velocity_correction
from fusion.inertial.grades import Grade
from fusion.inertial.samples import Summary, is_quiet
from fusion.numerics.arrays import Floats, Records
from fusion.numerics.compiled import kernel
from fusion.solution import Severity
from fusion.state.layout import ACCEL_BIAS, ACCELERATION, ATTITUDE, MOUNTING, VELOCITY
from fusion.tuning import Tuning

_GATE_SIGMA = 3.5
_REST_SIGMA_MPS, _REST_SIGMA_MPS2 = 0.02, 0.05
_SLOW_MPS, _SLOW_MPS2, _MOST_DOUBT_MPS = 0.15, 0.15, 2.0
_GNSS_WORD_NS = to_ns(2.0)
_SIDESLIP_SIGMA_MPS = 0.15
_AXLE_DISTANCE_M = 1.5  # the IMU's place on the car is not known
MOUNTING_SIGMA_RAD = math.radians(5.0)
_MOST_SIDESLIP_FAILURES = 20
_ALL = np.ones(6, np.bool_)


def constraints(tuning: Tuning, log: EventLog) -> list[Aid[Summary]]:
    """Give those that the platform obeys, in the order in which they are to be tried."""
    standstill = Standstill(tuning.grade) if tuning.settings.filter.zero_velocity else None
    at_rest: list[Aid[Summary]] = [standstill, ZeroRate(standstill)] if standstill else []
    return [*at_rest, NoSideslip(standstill, log)] if tuning.profile.no_sideslip else at_rest


class Standstill(Aid[Summary]):
    """Rest needs a quiet IMU, a filter that is already slow, and no word against it from GNSS."""

    def __init__(self, grade: Grade) -> None:
        self.grade = grade
        self.since_ns: int | None = None
        """When the present rest began."""
        self._moving_ns = 0

    def hear_gnss(self, estimate: Estimate, ranges: Records) -> None:
        """Take the velocity that the rates give on their own, as observed from the estimate."""
        if _is_slow(estimate) and _is_moving(ranges, estimate.vel_n):
            self._moving_ns = estimate.t_ns

    def linearise(self, estimate: Estimate, summary: Summary) -> Rows | None:
        if not (
            estimate.t_ns - self._moving_ns > _GNSS_WORD_NS
            and is_quiet(summary, self.grade)
            and _is_slow(estimate)
            and not _is_accelerating(estimate, summary)
        ):
            return None
        return _whole(estimate, *_rest_rows(estimate.x, 3 if estimate.inertial else 6))

    def conclude(
        self, estimate: Estimate, summary: Summary, rows: Rows | None, effect: Effect
    ) -> tuple[()]:
        self.since_ns = (self.since_ns or estimate.t_ns) if rows else None
        return ()


class ZeroRate(Aid[Summary]):
    """At rest the gyros read their biases and the Earth's rate."""

    def __init__(self, standstill: Standstill) -> None:
        self._standstill = standstill

    def linearise(self, estimate: Estimate, summary: Summary) -> Rows | None:
        if not self._standstill.since_ns:
            return None
        white = self._standstill.grade.gyro_noise_rad_per_sqrt_s**2 / summary.span_s
        # Rocking does not average out as noise does, and batches overlap by half.
        variance = 2.0 * (white + summary.gyro_scatter_radps**2 / min(summary.size, 30))
        earth_n = earth_rate_n(estimate.llh[0])
        if not estimate.inertial:
            earth_n = ZERO
            variance += 100.0 * EARTH_RATE_RADPS**2  # it is the same in every batch
        reading_radps, jacobian = rest_rate(estimate.motion, earth_n)
        innovation = summary.gyro_radps - reading_radps
        return _whole(estimate, jacobian, innovation, np.array([variance] * 3))


class NoSideslip(Aid[Summary]):
    """A car moves along one body axis. If this one does not, the constraint is given up."""

    def __init__(self, standstill: Standstill | None, log: EventLog) -> None:
        self._standstill, self._log = standstill, log
        self._failures = 0

    def start(self, estimate: Estimate) -> Updates:
        yield restart(MOUNTING, MOUNTING_SIGMA_RAD, 2)

    def linearise(self, estimate: Estimate, summary: Summary) -> Rows | None:
        at_rest = self._standstill and self._standstill.since_ns
        if at_rest or not estimate.inertial or self._failures >= _MOST_SIDESLIP_FAILURES:
            return None
        speeds_mps, jacobian = sideslip(estimate.motion)
        sigma_mps = _SIDESLIP_SIGMA_MPS + _AXLE_DISTANCE_M * abs(estimate.motion.rate_b[2])
        return Rows(jacobian, -speeds_mps, np.array([sigma_mps**2] * 2), _ALL[:2], _GATE_SIGMA)

    def conclude(
        self, estimate: Estimate, summary: Summary, rows: Rows | None, effect: Effect
    ) -> tuple[()]:
        if not estimate.inertial:
            self._failures = 0
        elif effect.fused is not None:
            self._failures = 0 if all(effect.fused.tolist()) else self._failures + 1
            if self._failures == _MOST_SIDESLIP_FAILURES:
                message = (
                    "the platform does not move along the IMU's forward axis, so the no-sideslip "
                    "constraint is off; check imu.axes, or set filter.no_sideslip = false"
                )
                self._log.tell(estimate.t_ns, "constraint_off", Severity.WARNING, message)
        return ()


def _is_slow(estimate: Estimate) -> bool:
    speed_mps = math.hypot(*estimate.vel_n) - _SLOW_MPS
    return speed_mps < _MOST_DOUBT_MPS and speed_mps < 3.0 * estimate.sigma(VELOCITY)


def _is_accelerating(estimate: Estimate, summary: Summary) -> bool:
    if not estimate.inertial:
        doubt_mps2 = 2.0 * estimate.sigma(ACCELERATION)
        return math.hypot(*estimate.x[ACCELERATION:][:3]) > _SLOW_MPS2 + doubt_mps2
    force_n = estimate.motion.mat_nb @ (summary.accel_mps2 - estimate.x[ACCEL_BIAS:][:3])
    return math.hypot(force_n[0], force_n[1]) > _SLOW_MPS2 + 10.0 * estimate.sigma(ATTITUDE, 2)


def _whole(estimate: Estimate, jacobian: Floats, miss: Floats, variance: Floats) -> Rows | None:
    """A constraint holds on all its axes or on none."""
    if not _all_pass(estimate.cov, jacobian, miss, variance):
        return None
    return Rows(jacobian, miss, variance, _ALL[: len(miss)], math.inf)


@kernel
def _all_pass(cov: Floats, jacobian: Floats, innovation: Floats, variance: Floats) -> bool:
    for row in range(len(innovation)):
        spread = variance[row]
        for i in range(len(cov)):
            for j in range(len(cov) if jacobian[row, i] else 0):
                spread += jacobian[row, i] * cov[i, j] * jacobian[row, j]
        if not innovation[row] ** 2 < _GATE_SIGMA**2 * spread:
            return False
    return True


@kernel
def _rest_rows(x: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Hold the velocity at zero, and with six rows the motion model's acceleration too."""
    jacobian, innovation, variance = np.zeros((count, len(x))), np.empty(count), np.empty(count)
    for row in range(count):
        state = VELOCITY + row if row < 3 else ACCELERATION + row - 3
        jacobian[row, state], innovation[row] = 1.0, -x[state]
        variance[row] = _REST_SIGMA_MPS**2 if row < 3 else _REST_SIGMA_MPS2**2
    return jacobian, innovation, variance


@kernel
def _is_moving(ranges: Records, vel_n: Vector) -> bool:
    correction, cov = velocity_correction(ranges)
    for axis in range(3):
        if (vel_n[axis] + correction[axis]) ** 2 > 0.05**2 + 16.0 * cov[axis, axis]:
            return True
    return False
