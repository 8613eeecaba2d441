"""Rotation matrices, turned in place."""

import math

from fusion.earth.vectors import Vector, add_scaled, column, cross, dot, put_column, row, scaled
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel


@kernel
def rotate(mat: Floats, a: Vector) -> Vector:
    """Give ``mat @ a``."""
    return dot(row(mat, 0), a), dot(row(mat, 1), a), dot(row(mat, 2), a)


@kernel
def unrotate(mat: Floats, a: Vector) -> Vector:
    """Give ``mat.T @ a``."""
    return (
        mat[0, 0] * a[0] + mat[1, 0] * a[1] + mat[2, 0] * a[2],
        mat[0, 1] * a[0] + mat[1, 1] * a[1] + mat[2, 1] * a[2],
        mat[0, 2] * a[0] + mat[1, 2] * a[1] + mat[2, 2] * a[2],
    )


@kernel
def turned(a: Vector, rotvec: Vector) -> Vector:
    """Give ``exp(skew(rotvec)) @ a`` by Rodrigues' formula."""
    squared = dot(rotvec, rotvec)
    if squared < 1e-4:
        first = 1.0 - squared / 6.0 * (1.0 - squared / 20.0)
        second = 0.5 - squared / 24.0 * (1.0 - squared / 30.0)
    else:
        angle = math.sqrt(squared)
        first, second = math.sin(angle) / angle, (1.0 - math.cos(angle)) / squared
    swept = cross(rotvec, a)
    return add_scaled(add_scaled(a, swept, first), cross(rotvec, swept), second)


@kernel
def turn_in_frame(mat_nb: Floats, rotvec_n: Vector) -> None:
    """Set ``mat_nb = exp(skew(rotvec_n)) @ mat_nb``."""
    for j in range(3):
        put_column(mat_nb, 0, j, turned(column(mat_nb, 0, j), rotvec_n))


@kernel
def turn_in_body(mat_nb: Floats, rotvec_b: Vector) -> None:
    """Set ``mat_nb = mat_nb @ exp(skew(rotvec_b))``."""
    back = scaled(rotvec_b, -1.0)
    for i in range(3):
        mat_nb[i, 0], mat_nb[i, 1], mat_nb[i, 2] = turned(row(mat_nb, i), back)


@kernel
def euler_rad(mat_nb: Floats) -> Vector:
    """Give roll, pitch and yaw, with yaw in [0, 2 pi)."""
    roll = math.atan2(mat_nb[2, 1], mat_nb[2, 2])
    pitch = math.atan2(-mat_nb[2, 0], math.hypot(mat_nb[2, 1], mat_nb[2, 2]))
    return roll, pitch, math.atan2(mat_nb[1, 0], mat_nb[0, 0]) % (2.0 * math.pi)


@kernel
def euler_jacobian(mat_nb: Floats) -> tuple[Vector, Vector, Vector]:
    """Give the derivatives of roll, pitch and yaw by the attitude error ``phi_n``."""
    cos_pitch = max(math.hypot(mat_nb[0, 0], mat_nb[1, 0]), 1e-6)
    cos_yaw, sin_yaw = mat_nb[0, 0] / cos_pitch, mat_nb[1, 0] / cos_pitch
    tan_pitch = -mat_nb[2, 0] / cos_pitch
    return (
        (cos_yaw / cos_pitch, sin_yaw / cos_pitch, 0.0),
        (-sin_yaw, cos_yaw, 0.0),
        (cos_yaw * tan_pitch, sin_yaw * tan_pitch, 1.0),
    )
