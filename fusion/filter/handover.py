"""Moves the estimate between the motion model and the strapdown."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import displaced, offset_n_m
from fusion.events import EventLog
from fusion.filter.alignment import Aligner, Attitude
from fusion.filter.estimate import Estimate, correct
from fusion.filter.models import antenna_state
from fusion.filter.updates import Reset, Restart, Retune, Step, Updates, restart
from fusion.inertial.buffer import ImuBuffer
from fusion.inertial.checks import ImuCheck
from fusion.inertial.grades import INSTABILITY_TIME_S
from fusion.inertial.motion import KINEMATIC, LEVELLED, STRAPDOWN, Motion, copy_motion
from fusion.numerics.arrays import Floats
from fusion.settings import ImuSettings
from fusion.solution import Severity
from fusion.state.layout import (
    ACCELERATION,
    ATTITUDE,
    GYRO_BIAS,
    INERTIAL,
    MOTION,
    NAVIGATION,
    POSITION,
    TIME_OFFSET,
    VELOCITY,
)
from fusion.tuning import Tuning

_ATTEMPT_NS = to_ns(0.95)
_REST_ATTEMPT_NS = to_ns(5.0)
_GYROCOMPASS_NS = to_ns(30.0)
_USEFUL_SIGMA_MPS = 1.0
_MISMATCHES, _MISFITS = 3, 30
_TIME_WANDER = 0.003  # of the time offset's first sigma, per root second
STAMP_SIGMA_S = 0.03
"""How far stamps that claim GPS time may be off, unless the settings say."""


def retime(estimate: Estimate, arm_b: Vector, sigma_s: float, shift_s: float) -> Updates:
    """Follow stamps that have moved by ``shift_s`` and are now good to ``sigma_s``.

    The state belongs to the instant of a sample, so it slides along the path with the offset.
    """
    motion, slide = copy_motion(estimate.motion), np.zeros(len(estimate.x))
    slide[POSITION:ATTITUDE] = -antenna_state(motion, True, arm_b, 0.0)[2][:, TIME_OFFSET]
    slide[ATTITUDE:NAVIGATION] = motion.mat_nb @ motion.rate_b
    slide[TIME_OFFSET] = 1.0
    correct(motion.x, motion.mat_nb, -shift_s * slide[:MOTION])
    psd = (_TIME_WANDER * sigma_s) ** 2
    is_worse = psd > estimate.psd[TIME_OFFSET]
    if shift_s or is_worse:
        yield Reset(STRAPDOWN, motion)
    if is_worse:
        yield Step(sigma_s * slide)
    yield Retune(TIME_OFFSET, psd=psd)


class Handover:
    """Aligns the IMU while the motion model carries the solution, and hands over when it can."""

    def __init__(self, estimate: Estimate, imu: ImuBuffer, tuning: Tuning, log: EventLog) -> None:
        arm_b, grade, profile = tuning.imu_to_antenna_b, tuning.grade, tuning.profile
        self._estimate, self._imu, self._arm_b, self._log = estimate, imu, arm_b, log
        settings = tuning.settings.imu or ImuSettings()
        given_s = settings.time_offset_sigma_s
        self._stamp_sigma_s, self._grade = STAMP_SIGMA_S if given_s is None else given_s, grade
        self._check = ImuCheck(settings.rate_hz, grade, profile)
        self._aligner = Aligner(imu, grade, arm_b, estimate.dynamics)
        self._attempt: tuple[int, Vector] = (0, estimate.vel_n)
        self._mismatches = self._misfits = self._solved_ns = 0

    def observe(self, rest_since_ns: int | None) -> Updates:
        """Take the velocity that an epoch has just given, and try to align once a second."""
        estimate = self._estimate
        t_ns, sigma_mps = estimate.t_ns, estimate.sigma(VELOCITY) / math.sqrt(3.0)
        if sigma_mps > _USEFUL_SIGMA_MPS or t_ns < self._imu.t_ns[0]:
            return
        timing_mps = math.hypot(*estimate.x[ACCELERATION:TIME_OFFSET]) * self._stamp_sigma_s
        self._aligner.add(t_ns, estimate.vel_n, math.hypot(sigma_mps, timing_mps, 0.02))
        if t_ns - self._attempt[0] < _ATTEMPT_NS or not self._aligner.ends_at(t_ns):
            return
        if not self._imu_is_plausible():
            if self._mismatches == _MISMATCHES:
                yield from self.leave()
            return
        if rest_since_ns and self._solved_ns > max(rest_since_ns, t_ns - _REST_ATTEMPT_NS):
            return
        self._solved_ns = t_ns
        attitude = self._aligner.solve(estimate.x, np.sqrt(np.abs(estimate.cov.diagonal())))
        self._note_fit(attitude)
        if attitude is None:
            return
        if not attitude.headed and rest_since_ns and t_ns - rest_since_ns >= _GYROCOMPASS_NS:
            attitude = self._aligner.gyrocompass(attitude, t_ns - _GYROCOMPASS_NS, t_ns) or attitude
        motion = copy_motion(estimate.motion)
        motion.mat_nb[:] = attitude.motion.mat_nb
        if attitude.headed:
            yield from self._enter_strapdown(motion, attitude)
        else:
            yield Reset(LEVELLED, motion)
            yield Restart(ATTITUDE, attitude.cov[ATTITUDE:NAVIGATION, ATTITUDE:NAVIGATION])

    def leave(self) -> Updates:
        """Give up the attitude and go on with the antenna's position and velocity."""
        estimate, motion = self._estimate, copy_motion(self._estimate.motion)
        self._aligner.clear()
        if not estimate.inertial:
            yield Reset(KINEMATIC, motion)
            return
        llh, vel_n, jacobian = antenna_state(motion, True, self._arm_b, motion.x[TIME_OFFSET])
        motion.x[POSITION:ATTITUDE] = *llh, *vel_n
        motion.x[GYRO_BIAS:INERTIAL] = motion.x[TIME_OFFSET] = 0.0
        yield Reset(KINEMATIC, motion, jacobian)
        yield restart(ACCELERATION, estimate.dynamics.acceleration_sigma_mps2, 3)
        yield from self.forget_sensor_errors()

    def forget_sensor_errors(self) -> Updates:
        grade = self._grade
        sigma = np.array([0.0, 0.0, 0.0, *grade.turn_on_sigmas])
        wander = np.repeat([grade.gyro_instability_radps, grade.accel_instability_mps2, 0, 0], 3)
        yield Restart(ATTITUDE, np.diag(sigma**2))
        yield Retune(slice(GYRO_BIAS, INERTIAL), psd=2.0 * wander**2 / INSTABILITY_TIME_S)
        yield restart(TIME_OFFSET, 0.0)
        yield Retune(TIME_OFFSET, psd=0.0)

    def _imu_is_plausible(self) -> bool:
        estimate = self._estimate
        (before_ns, before_mps), t_ns = self._attempt, estimate.t_ns
        self._attempt = (t_ns, estimate.vel_n)
        window = self._imu.window(max(before_ns, t_ns - 5 * _ATTEMPT_NS), t_ns)
        if len(window[0]) < 3:
            return False
        acceleration_n: Floats = estimate.x[ACCELERATION:TIME_OFFSET]
        if t_ns - before_ns < 5 * _ATTEMPT_NS:
            acceleration_n = np.subtract(estimate.vel_n, before_mps) / ((t_ns - before_ns) * 1e-9)
        mismatch = self._check.mismatch(window, estimate.vel_n, acceleration_n)
        self._mismatches = self._mismatches + 1 if mismatch else 0
        if self._mismatches == _MISMATCHES:
            # An IMU that has aligned was set up rightly, so this is a failure in flight.
            severity = Severity.WARNING if self._log.counters["alignments"] else Severity.ERROR
            self._log.tell(t_ns, "imu_mismatch", severity, f"alignment stops: {mismatch}")
        return mismatch is None

    def _note_fit(self, attitude: Attitude | None) -> None:
        self._misfits = self._misfits + 1 if attitude is None or attitude.misfit > 10.0 else 0
        if self._misfits >= _MISFITS:
            message = (
                "the IMU's motion does not match the antenna's, so it cannot align; check "
                "imu.time_offset_s, imu.columns.gyro_unit, imu.grade and gnss.lever_arm_m"
            )
            self._log.warn_seldom(self._estimate.t_ns, "alignment_misfit", message, 300)

    def _enter_strapdown(self, motion: Motion, attitude: Attitude) -> Updates:
        estimate = self._estimate
        motion.x[GYRO_BIAS:INERTIAL] = attitude.motion.x[GYRO_BIAS:INERTIAL]
        motion.rate_b[:] = attitude.motion.rate_b
        yield Restart(ATTITUDE, attitude.cov[ATTITUDE:INERTIAL, ATTITUDE:INERTIAL])
        yield restart(ACCELERATION, 0.0, 3)
        yield restart(TIME_OFFSET, self._stamp_sigma_s)
        yield Retune(TIME_OFFSET, psd=(_TIME_WANDER * self._stamp_sigma_s) ** 2)

        # The estimate was the antenna's: take the lever arm off it and off its errors.
        llh, vel_n, jacobian = antenna_state(motion, True, self._arm_b, 0.0)
        motion.x[VELOCITY:ATTITUDE] -= np.subtract(vel_n, estimate.vel_n)
        motion.x[POSITION:VELOCITY] = displaced(estimate.llh, offset_n_m(llh, estimate.llh))
        yield Reset(STRAPDOWN, motion, 2.0 * np.eye(6, MOTION) - jacobian)

        self._log.counters["alignments"] += 1
        sigma_deg = math.degrees(estimate.sigma(ATTITUDE + 2, 1))
        message = f"the IMU is aligned, with heading to {sigma_deg:.1f} degrees"
        self._log.tell(estimate.t_ns, "aligned", Severity.INFO, message, yaw_sigma_deg=sigma_deg)
        self._aligner.clear()
