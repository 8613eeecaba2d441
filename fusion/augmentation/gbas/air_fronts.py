"""The level with an ionospheric front on one or two satellites that no monitor has seen.

A front that keeps pace with the rays changes no delay quickly, and leaves up to
``gradient * (distance + 2 * smoothing time * speed)`` in a corrected range.
"""

import math

import numpy as np

from fusion.augmentation.gbas.air_solution import Fit
from fusion.augmentation.gbas.levels import ALONG, LATERAL, UP, VERTICAL, sigma_m
from fusion.integrity.separation import Problem, fit_rows, solve_subsets
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.numerics.compiled import kernel

STEEPEST = 500e-6
"""Of the slant delay, m/m."""
# With priors of 1e-4 for one satellite and 1e-5 for two, each misses as rarely as H0: 5e-9.
_K_ONE, _K_TWO = 4.06, 3.48
_AXES = ALONG, LATERAL, VERTICAL


@kernel
def front_levels_m(
    solved: Fit, guidance: Records, bounded: Records, most_m: float, glide_path_rad: float
) -> Floats:
    """Give the level by the rows of a projection, from the ranges of a ``Gast``.

    The error is at most the distance to the solution without the suspects, plus that solution's
    own. It is also at most what ``most_m`` on each suspect does. The lesser bound counts.
    """
    guidance, bounded = guidance[solved.used], bounded[solved.used]
    gains = np.ascontiguousarray(solved.gains[:, solved.used])
    problem, count = _problem(bounded, glide_path_rad), len(bounded)
    whole = fit_rows(problem, bounded["residual_m"].copy(), np.ones(count, np.bool_))
    removed = _ones_and_twos(count)
    subsets, levels_m = solve_subsets(problem, whole, removed), np.zeros(4)
    for place, axis in enumerate(_AXES):
        s, apart_m = gains[axis], whole.correction_m[place] - solved.step_m[axis]
        noise_m = sigma_m(s, guidance["variance_m2"].copy())
        for k in range(1, len(removed)):
            factor, gain = _K_ONE if k <= count else _K_TWO, 0.0
            for i in range(count):
                gain += abs(s[i]) * removed[k, i]
            level_m = gain * most_m + factor * noise_m
            without_m = abs(apart_m + subsets.separation_m[place, k])
            without_m += factor * subsets.sigma_m[place, k]
            levels_m[axis] = max(levels_m[axis], without_m if without_m < level_m else level_m)
    return levels_m


@kernel
def _problem(rows: Records, glide_path_rad: float) -> Problem:
    """Its third unknown is the height above the glide path."""
    geometry = np.zeros((len(rows), 4 + rows["clock"].max()))
    for i in range(len(rows)):
        azimuth_rad, elevation_rad = rows[i]["azimuth_rad"], rows[i]["elevation_rad"]
        up, level = -math.sin(elevation_rad), math.cos(elevation_rad)
        geometry[i, ALONG] = -level * math.cos(azimuth_rad) - up * math.tan(glide_path_rad)
        geometry[i, LATERAL], geometry[i, UP] = level * math.sin(azimuth_rad), up
        geometry[i, 3 + rows[i]["clock"]] = 1.0
    variance_m2, none = rows["variance_m2"].copy(), np.zeros(len(rows))
    return Problem(geometry, variance_m2, variance_m2, none, none, np.full(len(rows), -1), none)


@kernel
def _ones_and_twos(count: int) -> Bools:
    """Give no row, then each row, then each pair."""
    removed, k = np.zeros((1 + count * (count + 1) // 2, count), np.bool_), count + 1
    for i in range(count):
        removed[1 + i, i] = True
        for j in range(i):
            removed[k, i] = removed[k, j] = True
            k += 1
    return removed
