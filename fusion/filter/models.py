"""Measurement models: each prediction beside its derivative by the error state."""

import numpy as np

from fusion.earth.rotations import euler_jacobian, euler_rad, rotate
from fusion.earth.vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    column,
    cross,
    dot,
    put,
    put_column,
    scaled,
    take,
    unit,
)
from fusion.earth.wgs84 import displaced
from fusion.filter.estimate import Estimate
from fusion.inertial.motion import Motion
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.state import layout
from fusion.state.layout import ATTITUDE, BARO_BIAS, BARO_SPEED, GYRO_BIAS, POSITION, VELOCITY


def lag_s(estimate: Estimate, t_ns: int) -> float:
    """Give how long before the estimate's instant a measurement of GPS time ``t_ns`` was taken."""
    return (estimate.t_ns + estimate.time_offset_ns - t_ns) * 1e-9


def antenna_at(estimate: Estimate, imu_to_antenna_b: Vector, t_ns: int) -> tuple[Vector, Vector]:
    """Predict the antenna's position and velocity at a GPS time near the estimate's."""
    return _antenna(estimate.motion, estimate.inertial, imu_to_antenna_b, lag_s(estimate, t_ns))


@kernel
def _antenna(motion: Motion, inertial: bool, arm_b: Vector, lag_s: float) -> tuple[Vector, Vector]:
    return antenna_state(motion, inertial, arm_b, lag_s)[:2]


@kernel
def antenna_state(
    motion: Motion, inertial: bool, imu_to_antenna_b: Vector, lag_s: float
) -> tuple[Vector, Vector, Floats]:
    """Predict the antenna as it was ``lag_s`` before the estimate's time.

    Until the IMU is aligned, the estimate is the antenna's own.

    Returns
    -------
    llh, vel_n : Vector
    jacobian : ndarray, shape (6, MOTION)
        Of NED position and of velocity.
    """
    x, mat_nb, rate_b = motion.x, motion.mat_nb, take(motion.rate_b, 0)
    arm_b = imu_to_antenna_b if inertial else ZERO
    arm_n, swing_n = rotate(mat_nb, arm_b), rotate(mat_nb, cross(rate_b, arm_b))
    vel_n = add(take(x, VELOCITY), swing_n)
    inward_n = rotate(mat_nb, cross(rate_b, cross(rate_b, arm_b)))
    acceleration_n = add(take(x, layout.ACCELERATION), inward_n)

    jacobian = np.zeros((6, layout.MOTION))
    for axis in range(3):
        jacobian[axis, POSITION + axis] = jacobian[3 + axis, VELOCITY + axis] = 1.0
        jacobian[axis, VELOCITY + axis] = -lag_s
        if inertial:
            put_column(jacobian, 0, ATTITUDE + axis, cross(unit(axis), arm_n))
            put_column(jacobian, 3, ATTITUDE + axis, cross(unit(axis), swing_n))
            by_bias_n = rotate(mat_nb, cross(arm_b, unit(axis)))
            put_column(jacobian, 3, GYRO_BIAS + axis, by_bias_n)
            put_column(jacobian, 3, layout.GYRO_SCALE + axis, scaled(by_bias_n, rate_b[axis]))
            jacobian[axis, layout.TIME_OFFSET] = -vel_n[axis]
            jacobian[3 + axis, layout.TIME_OFFSET] = -acceleration_n[axis]
    llh = displaced(take(x, POSITION), add_scaled(arm_n, vel_n, -lag_s))
    return llh, add_scaled(vel_n, acceleration_n, -lag_s), jacobian


@kernel
def baro_altitude(
    motion: Motion, inertial: bool, climb_m: float, slope_m_per_rad: float
) -> tuple[float, Floats]:
    """Predict pressure altitude, and its derivative, shape (1, states).

    ``altitude = height + bias + scale * climb + k * speed^2 + slope * pitch``

    ``climb_m`` must come from the velocity. Taken from the height, whose corrections are no climb,
    it would make the absolute height seem observable.
    """
    x = motion.x
    vel_n = take(x, VELOCITY)
    speed2 = dot(vel_n, vel_n)
    jacobian = np.zeros((1, len(x)))
    row = jacobian[0]
    row[POSITION + 2] = -1.0
    put(row, VELOCITY, scaled(vel_n, 2.0 * x[BARO_SPEED]))
    row[BARO_BIAS], row[BARO_SPEED], row[layout.BARO_SCALE] = 1.0, speed2, climb_m
    if inertial:
        put(row, ATTITUDE, scaled(euler_jacobian(motion.mat_nb)[1], slope_m_per_rad))
    error_m = x[BARO_BIAS] + x[layout.BARO_SCALE] * climb_m + x[BARO_SPEED] * speed2
    return x[POSITION + 2] + error_m + slope_m_per_rad * euler_rad(motion.mat_nb)[1], jacobian


@kernel
def sideslip(motion: Motion) -> tuple[Floats, Floats]:
    """Predict a car's speed to the right of and below its direction of travel, and (2, states)."""
    x, mat_nb = motion.x, motion.mat_nb
    vel_n, forward_n = take(x, VELOCITY), column(mat_nb, 0, 0)
    speeds_mps, jacobian = np.empty(2), np.zeros((2, len(x)))
    for i in range(2):
        across_n = add_scaled(column(mat_nb, 0, 1 + i), forward_n, -x[layout.MOUNTING + i])
        speeds_mps[i] = dot(across_n, vel_n)
        put(jacobian[i], VELOCITY, across_n)
        put(jacobian[i], ATTITUDE, cross(across_n, vel_n))
        jacobian[i, layout.MOUNTING + i] = -dot(forward_n, vel_n)
    return speeds_mps, jacobian


@kernel
def rest_rate(motion: Motion, earth_n: Vector) -> tuple[Floats, Floats]:
    """Predict what the gyros read at rest, and (3, states)."""
    x, mat_nb = motion.x, motion.mat_nb
    reading_radps, jacobian = np.empty(3), np.zeros((3, len(x)))
    for axis in range(3):
        axis_n = column(mat_nb, 0, axis)
        reading_radps[axis] = x[GYRO_BIAS + axis] + dot(axis_n, earth_n)
        jacobian[axis, GYRO_BIAS + axis] = 1.0
        put(jacobian[axis], ATTITUDE, cross(axis_n, earth_n))
    return reading_radps, jacobian
