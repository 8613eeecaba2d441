"""The SBAS position and its protection levels (Sabatini, Moore and Ramasamy 2017)."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.vectors import Vector
from fusion.numerics.arrays import Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import cholesky_solve

K_VERTICAL, K_APPROACH, K_EN_ROUTE = 5.33, 6.0, 6.18
FEWEST = 4
_Z_FALSE_ALERT = 4.265  # 1e-5 of a normal distribution lies above
_SINGULAR_M = 1e6


class Fit(NamedTuple):
    step_n_m: Vector
    major_m: float
    """The horizontal error ellipse's longer half axis."""
    sigma_up_m: float
    test_ratio: float
    """Over 1, the residuals contradict the variances."""


def fit(ranges: Records, rows: list[int]) -> Fit | None:
    """Solve some rows by weighted least squares with one clock, if they give a position."""
    if len(rows) < FEWEST:
        return None
    step_n_m, major_m, sigma_up_m, misfit = _solve(ranges, np.array(rows, np.int64))
    if not major_m + sigma_up_m < _SINGULAR_M:
        return None
    freedom = len(rows) - FEWEST
    ratio = math.sqrt(max(misfit, 0.0) / chi_square_limit(freedom)) if freedom else 0.0
    return Fit(step_n_m, major_m, sigma_up_m, ratio)


@kernel
def _solve(ranges: Records, rows: Ints) -> tuple[Vector, float, float, float]:
    # The residual is a fifth column, so that one pass gives every sum. Taking the first from each
    # keeps a clock error of milliseconds out of the squares.
    normal, line = np.zeros((5, 5)), np.zeros(5)
    for row in rows:
        seen = ranges[row]
        for axis in range(3):
            line[axis] = -seen["toward_n"][axis]
        line[3], line[4] = 1.0, seen["residual_m"] - ranges[rows[0]]["residual_m"]
        for i in range(5):
            for j in range(5):
                normal[i, j] += line[i] * line[j] / seen["integrity_m2"]
    right, kept = np.zeros((4, 5)), np.zeros(4, np.bool_)
    for i in range(4):
        right[i, i], right[i, 4], kept[i] = 1.0, normal[i, 4], True
    solved, misfit = cholesky_solve(normal, kept, right), normal[4, 4]
    for i in range(4):
        misfit -= solved[i, 4] * normal[i, 4]
    nn, ne, ee = solved[0, 0], solved[0, 1], solved[1, 1]
    major_m = math.sqrt(0.5 * (nn + ee) + math.hypot(0.5 * (nn - ee), ne))
    return (solved[0, 4], solved[1, 4], solved[2, 4]), major_m, math.sqrt(solved[2, 2]), misfit


def chi_square_limit(freedom: int) -> float:
    """Give the quantile for a false alert, by Wilson and Hilferty (1931): a little high."""
    spread = 2.0 / (9.0 * freedom)
    return freedom * (1.0 - spread + _Z_FALSE_ALERT * math.sqrt(spread)) ** 3
