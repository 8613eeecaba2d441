"""Many rows that share a free clock, as the few that say the same about the other states."""

import math

import numpy as np

from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import inlined, kernel

_SPENT = 1e-12  # of a column's squared length; dropping the rest can only lose information


@kernel
def condense(
    jacobian: Floats,
    value: Floats,
    variance: Floats,
    kept: Bools,
    first: int,
    stop: int,
    out_jacobian: Floats,
    out_value: Floats,
) -> int:
    """Write rows of unit variance and no clock by Gram-Schmidt, and give their number.

    A sky full of range rates measures only the antenna's velocity, so three rows are left.
    """
    states, rows = jacobian.shape[1], stop - first
    clock = states + 1
    columns = np.zeros((states + 2, rows))
    for i in range(rows):
        if kept[first + i]:
            columns[clock, i] = weight = 1.0 / math.sqrt(variance[first + i])
            columns[states, i] = weight * value[first + i]
            for j in range(states):
                columns[j, i] = weight * jacobian[first + i, j]
    length2, along = np.empty(states), np.empty(states + 1)
    for j in range(states):
        length2[j] = _dot(columns, j, j)
    rank, pivot = -1, clock
    while pivot >= 0 and _dot(columns, pivot, pivot) > 0.0:
        _project_out(columns, pivot, along)
        if rank >= 0:
            for j in range(states):
                out_jacobian[rank, j] = along[j]
            out_value[rank] = along[states]
        rank, pivot, most = rank + 1, -1, _SPENT
        for j in range(states):
            if _dot(columns, j, j) > most * length2[j]:
                pivot, most = j, _dot(columns, j, j) / length2[j]
    return max(rank, 0)


@inlined
def _dot(columns: Floats, a: int, b: int) -> float:
    total = 0.0
    for i in range(columns.shape[1]):
        total += columns[a, i] * columns[b, i]
    return total


@kernel
def _project_out(columns: Floats, pivot: int, along: Floats) -> None:
    """Take the pivot's direction out of each column. The last column holds it meanwhile."""
    unit, length = len(columns) - 1, math.sqrt(_dot(columns, pivot, pivot))
    for i in range(columns.shape[1]):
        columns[unit, i] = columns[pivot, i] / length
    for j in range(unit):
        along[j] = _dot(columns, j, unit)
        for i in range(columns.shape[1]):
            columns[j, i] -= along[j] * columns[unit, i]
