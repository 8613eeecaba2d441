"""How the errors of a strapdown grow.

With ``C = mat_nb``, ``f`` specific force and ``w`` angular rate::

    d(pos)/dt = vel
    d(vel)/dt = phi x f_n - C (accel_bias + f_b * accel_scale) - Coriolis + gravity gradient
    d(phi)/dt = -w_in x phi - C (gyro_bias + w_b * gyro_scale) - error of w_in
"""

import math

from fusion.earth.vectors import (
    ZERO,
    Vector,
    add,
    add_scaled,
    between,
    column,
    cross,
    put_column,
    scaled,
    take,
)
from fusion.earth.wgs84 import SEMI_MAJOR_M, STANDARD_GRAVITY_MPS2, earth_rate_n, transport_rate_n
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.state.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    INERTIAL,
    POSITION,
    VELOCITY,
)

_GRAVITY_GRADIENT_PS2 = 2.0 * STANDARD_GRAVITY_MPS2 / SEMI_MAJOR_M


@kernel
def _sensor_effect_n(mat_nb: Floats, state: int, bias: int, scale: int, truth_b: Vector) -> Vector:
    """Give the error in NED of a sensor triad for a unit error in ``state``."""
    if bias <= state < bias + 3:
        return scaled(column(mat_nb, 0, state - bias), -1.0)
    if scale <= state < scale + 3:
        return scaled(column(mat_nb, 0, state - scale), -truth_b[state - scale])
    return ZERO


@kernel
def extend_transition(
    transition: Floats,
    x: Floats,
    mat_nb: Floats,
    forces_n: tuple[Vector, Vector],
    force_b: Vector,
    rate_b: Vector,
    dt_s: float,
) -> None:
    """Carry each column of the navigation errors' transition matrix through one step.

    ``forces_n`` is the specific force as errors of tilt meet it, and as an error of heading does.
    """
    llh = take(x, POSITION)
    earth_n = earth_rate_n(llh[0])
    frame_rate_n = add(earth_n, transport_rate_n(llh, take(x, VELOCITY)))
    coriolis_rate_n = add(earth_n, frame_rate_n)
    curvature = 1.0 / (SEMI_MAJOR_M + llh[2])
    tan_lat = math.tan(llh[0])
    for j in range(INERTIAL):
        pos = column(transition, POSITION, j)
        vel = column(transition, VELOCITY, j)
        phi = column(transition, ATTITUDE, j)

        frame_error = (
            vel[1] + earth_n[2] * pos[0],
            -vel[0],
            -vel[1] * tan_lat - earth_n[0] * pos[0],
        )
        phi_dot = add_scaled(cross(phi, frame_rate_n), frame_error, -curvature)
        phi_dot = add(phi_dot, _sensor_effect_n(mat_nb, j, GYRO_BIAS, GYRO_SCALE, rate_b))
        next_phi = add_scaled(phi, phi_dot, dt_s)

        north, east, down = between(phi, next_phi, 0.5)
        turned_n = add(cross((north, east, 0.0), forces_n[0]), cross((0.0, 0.0, down), forces_n[1]))
        vel_dot = add(turned_n, cross(vel, coriolis_rate_n))
        vel_dot = add(vel_dot, (0.0, 0.0, _GRAVITY_GRADIENT_PS2 * pos[2]))
        vel_dot = add(vel_dot, _sensor_effect_n(mat_nb, j, ACCEL_BIAS, ACCEL_SCALE, force_b))
        next_vel = add_scaled(vel, vel_dot, dt_s)

        put_column(transition, POSITION, j, add_scaled(pos, between(vel, next_vel, 0.5), dt_s))
        put_column(transition, VELOCITY, j, next_vel)
        put_column(transition, ATTITUDE, j, next_phi)
