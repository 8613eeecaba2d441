"""The two motion models. Each advances an estimate and gathers how its errors grow."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.rotations import turn_in_body
from fusion.earth.vectors import Vector, add_scaled, between, dot, put, scaled, take
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2, displaced
from fusion.inertial.error_model import extend_transition
from fusion.inertial.samples import ACCEL, ACCEL_DOUBT, ACCEL_EXCESS, GYRO, GYRO_DOUBT
from fusion.inertial.strapdown import (
    angle_increment,
    calibrated,
    strapdown_step,
    velocity_increment,
)
from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.state.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ACCELERATION,
    GYRO_BIAS,
    GYRO_SCALE,
    MOTION,
    NAVIGATION,
    POSITION,
    VELOCITY,
)

POS_NOISE, VEL_NOISE, ACCEL_NOISE, ANGLE_NOISE, BIAS_NOISE = range(5)

_LOW_PASS_S = 0.05  # keeps vibration out of the acceleration that the measurement models use
_LEVELLED_PSD = math.radians(0.5) ** 2  # gyros of unknown bias, between two levellings
_MANOEUVRE_S = 1.0  # how long an error that scales with the motion stays correlated
_SLACK_MPS, _SLACK_S = 0.5, 5.0
_POOR_YAW_RAD = math.radians(1.0)  # with a better heading, false information hardly counts
_TURN_S = 10.0
_NO_GROWTH = np.eye(NAVIGATION, MOTION)

KINEMATIC, LEVELLED, STRAPDOWN = range(3)
"""What carries the estimate: a motion model; that, with the gyros holding level; the IMU."""


class Motion(NamedTuple):
    """An estimate on its way from the instant at which its covariance was last brought up."""

    x: Floats
    mat_nb: Floats
    rate_b: Floats
    transition: Floats
    """(NAVIGATION, MOTION): takes the errors of that instant to the navigation errors now."""
    noise: Floats
    """(5, 5): the process noise gathered on each axis, in the order of ``POS_NOISE`` and on."""
    slack_n: Floats
    """(2,): level velocity that the IMU has gained, and that is not taken to show the heading."""


def new_motion(x: Floats, mat_nb: Floats) -> Motion:
    return Motion(x, mat_nb, np.zeros(3), _NO_GROWTH.copy(), np.zeros((5, 5)), np.zeros(2))


def copy_motion(motion: Motion) -> Motion:
    """Give one that may be changed, with the motion states alone and no growth yet."""
    x, mat_nb, rate_b = motion.x[:MOTION].copy(), motion.mat_nb.copy(), motion.rate_b.copy()
    return Motion(x, mat_nb, rate_b, _NO_GROWTH.copy(), np.zeros((5, 5)), np.zeros(2))


class Dynamics(NamedTuple):
    """Process-noise figures of both models."""

    velocity_psd: float  # m2/s3
    angle_psd: float  # rad2/s
    misalignment_rad: float
    acceleration_sigma_mps2: float
    acceleration_time_s: float
    bias_by_excess_ps2: float = 0.0
    """The accelerometer bias's noise density, over that measured beyond ``velocity_psd``."""


@kernel
def _reading(imu: Floats, k: int, start: int, fraction: float) -> Vector:
    """Interpolate a triad between samples ``k - 1`` and ``k``."""
    before = (imu[k - 1, start], imu[k - 1, start + 1], imu[k - 1, start + 2])
    return between(before, (imu[k, start], imu[k, start + 1], imu[k, start + 2]), fraction)


@kernel
def advance(
    motion: Motion,
    carrier: int,
    start_ns: int,
    t_ns: int,
    until_ns: int,
    imu_t_ns: Ints,
    imu: Floats,
    dynamics: Dynamics,
    yaw_rad2: float,
) -> None:
    """Advance from ``t_ns`` to ``until_ns`` a motion that set out at ``start_ns``.

    Unless ``carrier`` is ``KINEMATIC``, the IMU's samples must span the step. With the
    heading's variance ``yaw_rad2``, the errors' growth allows for a heading that is poor.
    """
    if carrier != STRAPDOWN:
        _advance_kinematic(motion, (t_ns - start_ns) * 1e-9, (until_ns - t_ns) * 1e-9, dynamics)
    if carrier != KINEMATIC:
        _integrate_imu(
            motion, carrier == STRAPDOWN, t_ns, until_ns, imu_t_ns, imu, dynamics, yaw_rad2
        )


@kernel
def first_after(imu_t_ns: Ints, t_ns: int) -> int:
    low, high = 0, len(imu_t_ns)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if imu_t_ns[middle] <= t_ns else (low, middle)
    return low


@kernel
def _integrate_imu(
    motion: Motion,
    strapdown: bool,
    t_ns: int,
    until_ns: int,
    imu_t_ns: Ints,
    imu: Floats,
    dynamics: Dynamics,
    yaw_rad2: float,
) -> None:
    x, mat_nb, rate_b, transition, noise, slack_n = motion
    gyro_bias, gyro_scale = take(x, GYRO_BIAS), take(x, GYRO_SCALE)
    accel_bias, accel_scale = take(x, ACCEL_BIAS), take(x, ACCEL_SCALE)
    for k in range(max(first_after(imu_t_ns, t_ns), 1), len(imu_t_ns)):
        if t_ns >= until_ns:
            return
        end_ns = min(until_ns, imu_t_ns[k])
        dt_s = (end_ns - t_ns) * 1e-9
        span_ns = imu_t_ns[k] - imu_t_ns[k - 1]
        start, end = (t_ns - imu_t_ns[k - 1]) / span_ns, (end_ns - imu_t_ns[k - 1]) / span_ns
        rate0 = calibrated(_reading(imu, k, GYRO, start), gyro_bias, gyro_scale)
        rate1 = calibrated(_reading(imu, k, GYRO, end), gyro_bias, gyro_scale)
        force0 = calibrated(_reading(imu, k, ACCEL, start), accel_bias, accel_scale)
        force1 = calibrated(_reading(imu, k, ACCEL, end), accel_bias, accel_scale)

        angle_b = angle_increment(rate0, rate1, dt_s)
        put(rate_b, 0, rate1)
        t_ns = end_ns
        if not strapdown:
            turn_in_body(mat_nb, angle_b)
            noise[ANGLE_NOISE, ANGLE_NOISE] += (_LEVELLED_PSD + imu[k, GYRO_DOUBT]) * dt_s
            continue
        kick_b = velocity_increment(force0, force1, rate0, rate1, dt_s)
        force_n, acceleration_n = strapdown_step(x, mat_nb, angle_b, kick_b, dt_s)
        mean_rate_b = between(rate0, rate1, 0.5)
        turning_n, heading_psd = _force_that_shows_heading(slack_n, force_n, yaw_rad2, dt_s)
        extend_transition(transition, x, mat_nb, (force_n, turning_n), force1, mean_rate_b, dt_s)

        steady_n = between(take(x, ACCELERATION), acceleration_n, dt_s / (dt_s + _LOW_PASS_S))
        put(x, ACCELERATION, steady_n)
        # Cross-axis errors have no states: they enter as noise that grows with the motion.
        cross_axis = dynamics.misalignment_rad**2 * _MANOEUVRE_S
        velocity_psd = dynamics.velocity_psd + cross_axis * dot(steady_n, steady_n) + heading_psd
        # What a heading error does beyond the linear model.
        velocity_psd += _TURN_S * yaw_rad2**2 * (steady_n[0] ** 2 + steady_n[1] ** 2)
        angle_psd = dynamics.angle_psd + cross_axis * dot(rate1, rate1)
        noise[BIAS_NOISE, BIAS_NOISE] += dynamics.bias_by_excess_ps2 * imu[k, ACCEL_EXCESS] * dt_s
        _gather_inertial_noise(
            noise, velocity_psd + imu[k, ACCEL_DOUBT], angle_psd + imu[k, GYRO_DOUBT], dt_s
        )


@kernel
def _force_that_shows_heading(
    slack_n: Floats, force_n: Vector, yaw_rad2: float, dt_s: float
) -> tuple[Vector, float]:
    """Give the level force through which a heading error is to reach the velocity.

    On a calm leg that force is only noise and the filter's own tilt, from which a filter would
    seem to learn its heading. So small changes of velocity go into a slack, which leaks away, and
    only what overflows it counts. What is left out is given as a noise density.
    """
    most_mps = _SLACK_MPS * min(math.sqrt(yaw_rad2) / _POOR_YAW_RAD, 1.0)
    kept = 1.0 - dt_s / (dt_s + _SLACK_S)
    north_mps, east_mps = (
        kept * slack_n[0] + force_n[0] * dt_s,
        kept * slack_n[1] + force_n[1] * dt_s,
    )
    size_mps = math.sqrt(north_mps**2 + east_mps**2)
    over = 1.0 - most_mps / size_mps if size_mps > most_mps else 0.0
    slack_n[0], slack_n[1] = (1.0 - over) * north_mps, (1.0 - over) * east_mps
    psd = 2.0 * yaw_rad2 * min(size_mps, most_mps) ** 2 / _SLACK_S
    return (over * north_mps / dt_s, over * east_mps / dt_s, 0.0), psd


@kernel
def _gather_inertial_noise(
    noise: Floats, velocity_psd: float, angle_psd: float, dt_s: float
) -> None:
    # Fresh tilt noise reaches velocity through gravity before the covariance next catches up.
    velocity_psd += STANDARD_GRAVITY_MPS2**2 * noise[ANGLE_NOISE, ANGLE_NOISE] * _MANOEUVRE_S
    _integrate_noise(noise, POS_NOISE, VEL_NOISE, dt_s)
    noise[POS_NOISE, POS_NOISE] += velocity_psd * dt_s**3 / 3.0
    noise[POS_NOISE, VEL_NOISE] += velocity_psd * dt_s**2 / 2.0
    noise[VEL_NOISE, POS_NOISE] = noise[POS_NOISE, VEL_NOISE]
    noise[VEL_NOISE, VEL_NOISE] += velocity_psd * dt_s
    noise[ANGLE_NOISE, ANGLE_NOISE] += angle_psd * dt_s


@kernel
def _integrate_noise(noise: Floats, target: int, source: int, dt_s: float) -> None:
    """Apply ``target += source * dt`` to a covariance."""
    for j in range(3):
        noise[target, j] += dt_s * noise[source, j]
    for i in range(3):
        noise[i, target] += dt_s * noise[i, source]


@kernel
def _advance_kinematic(motion: Motion, since_s: float, span_s: float, dynamics: Dynamics) -> None:
    """Advance with Gauss-Markov acceleration (Singer 1970), ``since_s`` after the start."""
    x, transition, noise = motion.x, motion.transition, motion.noise
    steps = min(math.ceil(span_s / 0.1), 2000)
    for step in range(steps):
        dt_s = span_s / steps
        decay = math.exp(-dt_s / dynamics.acceleration_time_s)
        gain_s = dynamics.acceleration_time_s * (1.0 - decay)

        vel_n, acceleration_n = take(x, VELOCITY), take(x, ACCELERATION)
        next_vel_n = add_scaled(vel_n, acceleration_n, gain_s)
        step_n = scaled(between(vel_n, next_vel_n, 0.5), dt_s)
        put(x, POSITION, displaced(take(x, POSITION), step_n))
        put(x, VELOCITY, next_vel_n)
        put(x, ACCELERATION, scaled(acceleration_n, decay))

        pull_s = gain_s * math.exp(-(since_s + step * dt_s) / dynamics.acceleration_time_s)
        for axis in range(3):
            pos, vel, acc = POSITION + axis, VELOCITY + axis, ACCELERATION + axis
            transition[pos, vel] += dt_s
            transition[pos, acc] += dt_s * (transition[vel, acc] + 0.5 * pull_s)
            transition[vel, acc] += pull_s

        # Half of the step's fresh acceleration acts over the step, half arrives at its end.
        fresh = dynamics.acceleration_sigma_mps2**2 * (1.0 - decay)
        noise[ACCEL_NOISE, ACCEL_NOISE] += fresh
        _integrate_noise(noise, POS_NOISE, VEL_NOISE, 0.5 * dt_s)
        _integrate_noise(noise, VEL_NOISE, ACCEL_NOISE, gain_s)
        _integrate_noise(noise, POS_NOISE, VEL_NOISE, 0.5 * dt_s)
        for i in range(3):
            noise[ACCEL_NOISE, i] *= decay
            noise[i, ACCEL_NOISE] *= decay
        noise[ACCEL_NOISE, ACCEL_NOISE] += fresh * (1.0 + decay - decay * decay)


@kernel
def restart_growth(transition: Floats, noise: Floats) -> None:
    """Make ``transition`` the identity and ``noise`` zero."""
    for i in range(transition.shape[0]):
        for j in range(transition.shape[1]):
            transition[i, j] = 1.0 * (i == j)
    for i in range(len(noise)):
        for j in range(len(noise)):
            noise[i, j] = 0.0
