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

from fusion.integrity.araim import Problem, Result, estimator_result, no_solution
from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.levels import Levels, axis_levels_m, solvable, summed_up
from fusion.integrity.separation import fit_rows, solve_subsets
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
    threshold = thresholds[fit.redundancy]
    modes = list_fault_modes(
        problem.prior, problem.constellation, problem.constellation_prior, active, budget.p_thres
    )
    subsets = solve_subsets(problem, fit, modes.removed)
    prior, unmonitored = solvable(subsets, modes.prior, modes.unmonitored)
    sigma_m, apart_m = subsets.sigma_m, np.empty((3, len(prior)))
    for axis in range(3):
        for k in range(len(prior)):
            slope_m = math.sqrt(max(sigma_m[axis, k] ** 2 - sigma_m[axis, 0] ** 2, 0.0))
            apart_m[axis, k] = slope_m * threshold
    level_m = axis_levels_m(subsets, apart_m, 2.0 * prior, unmonitored, budget, share)
    ratio = math.sqrt(fit.misfit) / threshold if fit.redundancy > 0 else 0.0
    found = summed_up(level_m, apart_m, prior, unmonitored, ratio, budget.p_emt)
    tested = found.modes if fit.redundancy > 0 else 0
    levels = Levels(found.hpl_m, found.vpl_m, found.emt_m, ratio, tested, unmonitored)
    return estimator_result(problem, fit, fit.gain, fit.correction_m, levels)
