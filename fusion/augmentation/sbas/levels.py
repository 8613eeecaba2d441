"""The SBAS position and its protection levels (Sabatini, Moore and Ramasamy 2017)."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.vectors import Vector, put_column, scaled, take
from fusion.numerics.arrays import Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.least_squares import weighted_fit

K_VERTICAL, K_APPROACH, K_EN_ROUTE = 5.33, 6.0, 6.18
FEWEST = 4
_Z_FALSE_ALERT = 4.265  # 1e-5 of a normal distribution lies above


class Fit(NamedTuple):
    step_n_m: Vector
    major_m: float
    """The horizontal error ellipse's longer half axis."""
    sigma_up_m: float
    test_ratio: float
    """Over 1, the residuals contradict the variances."""


def fit(ranges: Records, rows: list[int]) -> Fit | None:
    """Solve some rows by weighted least squares with one clock, if they give a position."""
    step_n_m, major_m, sigma_up_m, misfit = _solve(ranges, np.array(rows, np.int64))
    if math.isnan(misfit):
        return None
    freedom = len(rows) - FEWEST
    ratio = math.sqrt(misfit / chi_square_limit(freedom)) if freedom else 0.0
    return Fit(step_n_m, major_m, sigma_up_m, ratio)


@kernel
def _solve(ranges: Records, rows: Ints) -> tuple[Vector, float, float, float]:
    design, weight, residual_m = np.ones((4, len(rows))), np.empty(len(rows)), np.empty(len(rows))
    for i in range(len(rows)):
        seen = ranges[rows[i]]
        put_column(design, 0, i, scaled(take(seen["toward_n"], 0), -1.0))
        weight[i], residual_m[i] = 1.0 / seen["integrity_m2"], seen["residual_m"]
    found = weighted_fit(design, weight, residual_m)
    cov, misfit = found.covariance_m2, found.misfit if found.solved else math.nan
    nn, ne, ee = cov[0, 0], cov[0, 1], cov[1, 1]
    major_m = np.sqrt(0.5 * (nn + ee) + math.hypot(0.5 * (nn - ee), ne))
    return take(found.correction_m, 0), major_m, np.sqrt(cov[2, 2]), misfit


def chi_square_limit(freedom: int) -> float:
    """Give the quantile for a false alert, by Wilson and Hilferty (1931): a little high."""
    spread = 2.0 / (9.0 * freedom)
    return freedom * (1.0 - spread + _Z_FALSE_ALERT * math.sqrt(spread)) ** 3
