"""Weighted least squares for three axes of position, and then any number of clocks.

A design, shape (unknowns, rows), is the geometry transposed. A gain has the same shape, and takes
residuals to the correction. Both are zero on a row without weight.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import inlined, kernel

SINGULAR = 1e9
"""Beyond this condition number round-off could pass for information, so there is no solution."""


class Fit(NamedTuple):
    """The solution on the rows that have weight. The arrays mean nothing unless ``solved``."""

    solved: bool
    condition: float
    design: Floats
    weight: Floats
    gain: Floats
    covariance_m2: Floats
    correction_m: Floats
    residual_m: Floats
    """After the correction."""
    misfit: float
    """The weighted sum of their squares."""
    redundancy: int


@inlined
def eliminate(matrix: Floats, pivot: int) -> None:
    """Take one step of an inversion in place."""
    inverse = 1.0 / matrix[pivot, pivot]
    matrix[pivot, pivot] = 1.0
    for column in range(len(matrix)):
        matrix[pivot, column] *= inverse
    for row in range(len(matrix)):
        if row != pivot:
            factor, matrix[row, pivot] = matrix[row, pivot], 0.0
            for column in range(len(matrix)):
                matrix[row, column] -= factor * matrix[pivot, column]


@kernel
def _invert(matrix: Floats) -> float:
    """Invert a normal matrix in place; give its condition number, infinite if it is singular.

    An empty clock column stays zero. The position axes share one scale, so that a direction
    which is barely observed counts as singular even if it lies along an axis.
    """
    scale, empty, variance = matrix[0, 0] + matrix[1, 1] + matrix[2, 2], 0, 0.0
    for pivot in range(3, len(matrix)):
        scale = max(scale, matrix[pivot, pivot])
        empty |= (matrix[pivot, pivot] == 0.0) << pivot
    for pivot in range(len(matrix)):
        if not empty >> pivot & 1:
            if not matrix[pivot, pivot] > scale / SINGULAR:
                return math.inf
            eliminate(matrix, pivot)
    for pivot in range(len(matrix)):
        # Round-off can make one negative, which must not cancel the others.
        variance += matrix[pivot, pivot] if matrix[pivot, pivot] >= 0.0 else math.inf
    return scale * variance


@kernel
def fill_gain(design: Floats, weight: Floats, covariance: Floats, gain: Floats) -> float:
    """Fill the covariance and the gain, and give the condition number."""
    unknowns, rows = design.shape
    for a in range(unknowns):
        for b in range(a + 1):
            total = 0.0
            for row in range(rows):
                total += weight[row] * design[a, row] * design[b, row]
            covariance[a, b] = covariance[b, a] = total
    condition = _invert(covariance)
    for a in range(unknowns):
        for row in range(rows):
            total = 0.0
            for b in range(unknowns):
                total += covariance[a, b] * design[b, row]
            gain[a, row] = total * weight[row]
    return condition


@kernel
def weighted_fit(design: Floats, weight: Floats, residual_m: Floats) -> Fit:
    """Solve. Where a row has weight, a value that is not finite leaves no solution."""
    unknowns, rows = design.shape
    gain, covariance = np.empty((unknowns, rows)), np.empty((unknowns, unknowns))
    condition = fill_gain(design, weight, covariance, gain)
    step_m, left_m, misfit, redundancy = np.zeros(unknowns), np.zeros(rows), 0.0, -3
    # The last pass removes the round-off that a clock of many kilometres leaves in the first step.
    for stage in range(3):
        for a in range(unknowns if stage else 0):
            for row in range(rows):
                step_m[a] += gain[a, row] * left_m[row]
        for row in range(rows):
            if weight[row] != 0.0:
                left_m[row] = residual_m[row]
                for a in range(unknowns if stage else 0):
                    left_m[row] -= design[a, row] * step_m[a]
    for row in range(rows):
        misfit += weight[row] * left_m[row] * left_m[row]
        redundancy += weight[row] > 0.0
    for clock in range(3, unknowns):
        redundancy -= covariance[clock, clock] != 0.0
    solved = condition < SINGULAR and not math.isnan(misfit)
    return Fit(
        solved, condition, design, weight, gain, covariance, step_m, left_m, misfit, redundancy
    )
