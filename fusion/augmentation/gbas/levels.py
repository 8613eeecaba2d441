"""GBAS protection levels on plain geometry (Guilbert 2016), and the approach's alert limits.

``s`` is one row of ``project``'s result. A satellite of infinite variance has no part in any of it.
"""

import math

import numpy as np

from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.numerics.least_squares import Fit, weighted_fit

ALONG, LATERAL, UP, VERTICAL = range(4)
"""Rows of a projection. ``LATERAL`` is to the left; ``VERTICAL`` is above the glide path."""

K_FFD = 5.33
"""Ours: the vertical or lateral sum of fault-free B-values passes it once in 1e7."""

_FOOT_M = 0.3048


@kernel
def runway_fit(
    azimuth_rad: Floats, elevation_rad: Floats, clock: Ints, variance_m2: Floats, residual_m: Floats
) -> Fit:
    """Solve in the runway's frame. Azimuths run clockwise from its heading, and clocks from 0."""
    count, unknowns = len(clock), 4
    for i in range(count):
        unknowns = max(unknowns, 4 + clock[i])
    design, weight = np.zeros((unknowns, count)), np.zeros(count)
    for i in range(count):
        if variance_m2[i] < math.inf:
            design[ALONG, i] = -math.cos(elevation_rad[i]) * math.cos(azimuth_rad[i])
            design[LATERAL, i] = math.cos(elevation_rad[i]) * math.sin(azimuth_rad[i])
            design[UP, i], design[3 + clock[i], i] = -math.sin(elevation_rad[i]), 1.0
            weight[i] = 1.0 / variance_m2[i]
    return weighted_fit(design, weight, residual_m)


@kernel
def project(fit: Fit, glide_path_rad: float) -> Floats:
    """Give the gains from range errors to the runway's axes, (4, n); NaN without a solution."""
    gains = np.empty((4, len(fit.weight)))
    for i in range(len(fit.weight)):
        for axis in range(3):
            gains[axis, i] = fit.gain[axis, i] if fit.solved else math.nan
        gains[VERTICAL, i] = gains[UP, i] + gains[ALONG, i] * math.tan(glide_path_rad)
    return gains


@kernel
def sigma_m(s: Floats, variance_m2: Floats) -> float:
    """Give the fault-free sigma along one axis."""
    total_m2 = 0.0
    for i in range(len(s)):
        if s[i] != 0.0:
            total_m2 += s[i] ** 2 * variance_m2[i]
    return math.sqrt(total_m2)


@kernel
def h0_level_m(s: Floats, variance_m2: Floats, k_ffmd: float) -> float:
    """Give the level while every reference receiver is sound."""
    return k_ffmd * sigma_m(s, variance_m2)


@kernel
def h1_levels_m(
    s: Floats, variance_m2: Floats, ground_m2: Floats, b_m: Floats, k_md: float
) -> tuple[float, float]:
    """Give the level with the worst reference receiver faulty, and the predicted level.

    The predicted one has the largest bias of a sound station in place of the B-values
    (Sabatini, Moore and Ramasamy 2017). Both are infinite if a range rests on one receiver
    alone, and zero if there are no B-values.

    Parameters
    ----------
    ground_m2 : ndarray, shape (n,)
        The ground's part of ``variance_m2``.
    b_m : ndarray, shape (n, receivers)
        NaN where a receiver has no part in a satellite's correction.
    """
    level_m = predicted_m = 0.0
    for j in range(b_m.shape[1]):
        bias_m = total_m2 = b_m2 = 0.0
        takes_part = False
        for i in range(len(s)):
            if s[i] == 0.0:
                continue
            total_m2 += s[i] ** 2 * variance_m2[i]
            if not math.isnan(b_m[i, j]):
                others, takes_part = -1.0, True
                for k in range(b_m.shape[1]):
                    others += not math.isnan(b_m[i, k])
                bias_m += s[i] * b_m[i, j]
                b_m2 += s[i] ** 2 * ground_m2[i] / others
        if takes_part:
            # Without receiver j the ground's variance is M / U times as large: one B's more.
            spread_m = k_md * math.sqrt(total_m2 + b_m2)
            if math.isnan(spread_m):
                return math.nan, math.nan
            level_m = max(level_m, abs(bias_m) + spread_m)
            predicted_m = max(predicted_m, K_FFD * math.sqrt(b_m2) + spread_m)
    return level_m, predicted_m


@kernel
def ephemeris_level_m(
    s: Floats, variance_m2: Floats, decorrelation: Floats, distance_m: float, k_mde: float
) -> float:
    """Give the bound with one orbit as wrong as the ground could miss; P is by satellite."""
    worst = 0.0
    for i in range(len(s)):
        if s[i] != 0.0:
            worst = max(worst, abs(s[i]) * decorrelation[i])
    return worst * distance_m + k_mde * sigma_m(s, variance_m2)


def vertical_limit_m(fas_val_m: float, height_m: float) -> float:
    """Give the alert limit where the glide path is this high above the threshold."""
    height_ft = min(height_m / _FOOT_M, 1340.0)
    return fas_val_m + max(0.02925 * height_ft - 5.85, 0.0)


def lateral_limit_m(fas_lal_m: float, distance_m: float) -> float:
    """Give the alert limit at this distance from the threshold."""
    return fas_lal_m + max(0.0044 * min(distance_m, 7500.0) - 3.85, 0.0)
