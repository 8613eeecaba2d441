"""Three-vectors as tuples, which compiled code keeps in registers."""

import math
from typing import TypeAlias

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel

Vector: TypeAlias = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)


@kernel
def take(array: Floats, start: int) -> Vector:
    """Read three neighbouring elements."""
    return array[start], array[start + 1], array[start + 2]


@kernel
def put(array: Floats, start: int, a: Vector) -> None:
    """Write three neighbouring elements."""
    array[start], array[start + 1], array[start + 2] = a


@kernel
def row(matrix: Floats, i: int) -> Vector:
    return matrix[i, 0], matrix[i, 1], matrix[i, 2]


@kernel
def column(matrix: Floats, top: int, j: int) -> Vector:
    """Read three elements down column ``j``."""
    return matrix[top, j], matrix[top + 1, j], matrix[top + 2, j]


@kernel
def put_column(matrix: Floats, top: int, j: int, a: Vector) -> None:
    matrix[top, j], matrix[top + 1, j], matrix[top + 2, j] = a


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scaled(a: Vector, k: float) -> Vector:
    return a[0] * k, a[1] * k, a[2] * k


@kernel
def add_scaled(a: Vector, b: Vector, k: float) -> Vector:
    """Give ``a + k b``."""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@kernel
def between(a: Vector, b: Vector, fraction: float) -> Vector:
    """Interpolate from ``a`` at 0 to ``b`` at 1."""
    return add_scaled(a, sub(b, a), fraction)


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def unit(axis: int) -> Vector:
    """Give the unit vector along axis 0, 1 or 2."""
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
