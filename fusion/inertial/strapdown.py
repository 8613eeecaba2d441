"""Strapdown navigation in the NED frame, from rates sampled at instants."""

from fusion.earth.rotations import rotate, turn_in_body, turn_in_frame
from fusion.earth.vectors import Vector, add, add_scaled, between, cross, put, scaled, take
from fusion.earth.wgs84 import displaced, earth_rate_n, gravity_mps2, transport_rate_n
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.state.layout import POSITION, VELOCITY


@kernel
def calibrated(reading: Vector, bias: Vector, scale: Vector) -> Vector:
    """Invert ``reading = (1 + scale) * truth + bias``."""
    return (
        (reading[0] - bias[0]) / (1.0 + scale[0]),
        (reading[1] - bias[1]) / (1.0 + scale[1]),
        (reading[2] - bias[2]) / (1.0 + scale[2]),
    )


@kernel
def angle_increment(rate0_b: Vector, rate1_b: Vector, dt_s: float) -> Vector:
    """Give the rotation vector of a step in which the rate changes linearly, coning included."""
    mean = scaled(add(rate0_b, rate1_b), 0.5 * dt_s)
    return add_scaled(mean, cross(rate0_b, rate1_b), dt_s * dt_s / 12.0)


@kernel
def velocity_increment(
    force0_b: Vector, force1_b: Vector, rate0_b: Vector, rate1_b: Vector, dt_s: float
) -> Vector:
    """Integrate specific force in the body frame of the step's start, sculling included."""
    angle = scaled(add(rate0_b, rate1_b), 0.5 * dt_s)
    mean = scaled(add(force0_b, force1_b), 0.5 * dt_s)
    swept = cross(angle, mean)
    rotation = add_scaled(scaled(swept, 0.5), cross(angle, swept), 1.0 / 6.0)
    sculling = add(cross(rate0_b, force1_b), cross(force0_b, rate1_b))
    return add_scaled(add(mean, rotation), sculling, dt_s * dt_s / 12.0)


@kernel
def strapdown_step(
    x: Floats, mat_nb: Floats, angle_b: Vector, kick_b: Vector, dt_s: float
) -> tuple[Vector, Vector]:
    """Advance position, velocity and attitude in place by one step's increments.

    Returns
    -------
    force_n : Vector
        The step's mean specific force, m/s2.
    acceleration_n : Vector
        Its mean acceleration over the ground, m/s2.
    """
    llh, vel_n = take(x, POSITION), take(x, VELOCITY)
    earth_n = earth_rate_n(llh[0])
    frame_rate_n = add(earth_n, transport_rate_n(llh, vel_n))

    force_n = scaled(rotate(mat_nb, kick_b), 1.0 / dt_s)
    force_n = add_scaled(force_n, cross(frame_rate_n, force_n), -0.5 * dt_s)
    gravity_n = (0.0, 0.0, gravity_mps2(llh[0], llh[2] - 0.5 * dt_s * vel_n[2]))
    coriolis_n = cross(add(earth_n, frame_rate_n), vel_n)
    acceleration_n = add_scaled(add(force_n, gravity_n), coriolis_n, -1.0)

    next_vel_n = add_scaled(vel_n, acceleration_n, dt_s)
    put(x, VELOCITY, next_vel_n)
    put(x, POSITION, displaced(llh, scaled(between(vel_n, next_vel_n, 0.5), dt_s)))
    turn_in_body(mat_nb, angle_b)
    turn_in_frame(mat_nb, scaled(frame_rate_n, -dt_s))
    return force_n, acceleration_n
