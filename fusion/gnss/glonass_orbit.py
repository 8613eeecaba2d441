"""A GLONASS orbit, integrated from its broadcast state (interface control document 5.1, A.3.1.2).

PZ-90 has been within centimetres of WGS 84 since 2014, and within half a metre since 2007.
"""

import math

from fusion.earth.vectors import Vector, add_scaled, dot, put, take
from fusion.numerics.arrays import Floats, Record
from fusion.numerics.compiled import kernel

_GM_M3PS2 = 3.986004418e14
_RADIUS_M = 6378136.0
_J2 = 1.08262575e-3
_EARTH_RATE_RADPS = 7.292115e-5
_STEP_S = 60.0  # leaves under a millimetre in half an hour
_MOST_STEPS = 1440


@kernel
def _acceleration_e(pos_e: Vector, vel_e: Vector, lunisolar_e: Vector) -> Vector:
    r2 = dot(pos_e, pos_e)
    central = _GM_M3PS2 / (r2 * math.sqrt(r2))
    oblate = 1.5 * _J2 * central * _RADIUS_M * _RADIUS_M / r2
    pull = -central - oblate * (1.0 - 5.0 * pos_e[2] * pos_e[2] / r2)
    spin = _EARTH_RATE_RADPS
    return (
        (pull + spin * spin) * pos_e[0] + 2.0 * spin * vel_e[1] + lunisolar_e[0],
        (pull + spin * spin) * pos_e[1] - 2.0 * spin * vel_e[0] + lunisolar_e[1],
        (pull - 2.0 * oblate) * pos_e[2] + lunisolar_e[2],
    )


@kernel
def integrate_orbit(eph: Record, age_s: float, pos_e: Floats, vel_e: Floats) -> None:
    """Fill position and velocity ``age_s`` after toe, by fourth-order Runge-Kutta."""
    pos, vel = take(eph["pos_e_m"], 0), take(eph["vel_e_mps"], 0)
    lunisolar = take(eph["lunisolar_e_mps2"], 0)
    steps = 1 + int(abs(age_s) / _STEP_S) if abs(age_s) < _MOST_STEPS * _STEP_S else _MOST_STEPS
    h = age_s / steps
    for _ in range(steps):
        a1 = _acceleration_e(pos, vel, lunisolar)
        v2 = add_scaled(vel, a1, h / 2)
        a2 = _acceleration_e(add_scaled(pos, vel, h / 2), v2, lunisolar)
        v3 = add_scaled(vel, a2, h / 2)
        a3 = _acceleration_e(add_scaled(pos, v2, h / 2), v3, lunisolar)
        v4 = add_scaled(vel, a3, h)
        a4 = _acceleration_e(add_scaled(pos, v3, h), v4, lunisolar)
        pos = add_scaled(pos, _weighted_sum(vel, v2, v3, v4), h / 6)
        vel = add_scaled(vel, _weighted_sum(a1, a2, a3, a4), h / 6)
    put(pos_e, 0, pos)
    put(vel_e, 0, vel)


@kernel
def _weighted_sum(k1: Vector, k2: Vector, k3: Vector, k4: Vector) -> Vector:
    return add_scaled(add_scaled(add_scaled(k1, k2, 2.0), k3, 2.0), k4, 1.0)
