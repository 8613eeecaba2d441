"""Weighted residual RAIM (Walter and Enge 1995), with a slope for every fault mode.

The test is on the weighted sum of squared residuals. A mode's slope is the most that its fault can
move the position for each unit of that sum's root. For any number of faulty rows it is
``sqrt(sigma_k**2 - sigma_0**2)``, where k is the solution without them (Joerger et al. 2014).

While the test passes, the position is within slope times threshold of that solution, whatever
the noise. Only that solution's own noise and nominal bias are left to bound.
"""

import functools
import math

import numpy as np

from fusion.integrity.araim import (
    Problem,
    Result,
    least_squares_result,
    no_solution,
)
from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.levels import VERTICAL, Levels, Subsets, protection_level
from fusion.integrity.separation import chi_square, fit_rows, solve_subsets
from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import kernel
from fusion.operations import Budget


def evaluate_raim(
    problem: Problem, residual_m: Floats, active: Bools, budget: Budget, share: float
) -> Result:
    """Solve, test and bound as ``araim.evaluate`` does, but with the one chi-square test.

    ``test_ratio`` is the root of the statistic over the root of its threshold.
    """
    thresholds = _thresholds(budget.pfa_vertical + budget.pfa_horizontal, len(active))
    return _evaluate(problem, residual_m, active, budget, share, thresholds)


@functools.cache
def _thresholds(false_alert: float, rows: int) -> Floats:
    """Give the root of the chi-square threshold for each redundancy from 0 to ``rows``."""
    from scipy.special import chdtri  # slow to import, and no other method needs it

    return np.append(0.0, np.sqrt(chdtri(np.arange(1, rows + 1), false_alert)))


@kernel
def _evaluate(
    problem: Problem,
    residual_m: Floats,
    active: Bools,
    budget: Budget,
    share: float,
    thresholds: Floats,
) -> Result:
    fit = fit_rows(problem, residual_m, active)
    if not fit.solved:
        return no_solution(len(fit.correction_m))
    statistic, redundancy = chi_square(fit)
    threshold = thresholds[redundancy]
    modes = list_fault_modes(
        problem.prior, problem.constellation, problem.constellation_prior, active, budget.p_thres
    )
    subsets = solve_subsets(problem, fit, modes.removed)
    levels = _bound(subsets, modes.prior, modes.unmonitored, threshold, budget, share)
    test_ratio = math.sqrt(statistic) / threshold if redundancy > 0 else 0.0
    monitored = levels.modes if redundancy > 0 else 0
    tested = Levels(
        levels.hpl_m, levels.vpl_m, levels.emt_m, test_ratio, monitored, levels.unmonitored
    )
    return least_squares_result(problem, fit, tested)


@kernel
def _bound(
    subsets: Subsets,
    prior: Floats,
    unmonitored: float,
    threshold: float,
    budget: Budget,
    share: float,
) -> Levels:
    """Give the levels that hold while the test passes. A mode with no solution is unmonitored."""
    both_tails, offset_m, modes = np.zeros(len(prior)), np.empty(len(prior)), 0
    for k in range(1, len(prior)):
        if subsets.sigma_m[VERTICAL, k] < math.inf:
            both_tails[k] = 2.0 * prior[k]
            modes += 1
        else:
            unmonitored += prior[k]
    left = share * (1.0 - unmonitored / (budget.phmi_vertical + budget.phmi_horizontal))

    hpl_m, vpl_m, emt_m = 0.0, 0.0, 0.0
    for axis in range(3):
        sigma_m = subsets.sigma_m[axis]
        for k in range(len(prior)):
            slope_m = math.sqrt(max(sigma_m[k] ** 2 - sigma_m[0] ** 2, 0.0))
            offset_m[k] = slope_m * threshold + subsets.bias_m[axis, k]
            if axis == VERTICAL and both_tails[k] >= 2.0 * budget.p_emt:
                emt_m = max(emt_m, slope_m * threshold)
        allowed = left * (budget.phmi_vertical if axis == VERTICAL else budget.phmi_horizontal / 2)
        level_m = protection_level(sigma_m, offset_m, both_tails, allowed)
        if axis == VERTICAL:
            vpl_m = level_m
        else:
            hpl_m = math.hypot(hpl_m, level_m)
    return Levels(hpl_m, vpl_m, emt_m, 0.0, modes, unmonitored)
