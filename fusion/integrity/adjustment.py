"""Trades accuracy for lower levels where least squares misses a limit (Blanch et al. 2015).

On each axis the estimator moves towards the solution of the weakest fault mode, which shortens
that mode's separation and so its threshold. The choice depends on the geometry and the error model
alone, never on the residuals, so it costs no integrity risk.
"""

import math
from typing import TypeAlias

import numpy as np

from fusion.integrity.araim import Problem, Result, estimator_result, evaluate, no_solution
from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.levels import VERTICAL, detect_and_bound
from fusion.integrity.separation import fit_rows, separate_from, solve_subsets
from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import kernel
from fusion.numerics.least_squares import Fit
from fusion.operations import Budget, Operation

_HORIZONTAL_ACCURACY_M = 3.0  # one sigma, on each axis
_ACCURACY_MARGIN_M = 0.01  # keeps the result inside the operation's limit
_LIKELY_PRIOR = 1e-7  # a rarer mode hardly drives the level

Figures: TypeAlias = tuple[float, float, float, float]
"""HPL, VPL, EMT and the vertical accuracy sigma, or the limits on them, in metres."""


def evaluate_for(
    operation: Operation,
    problem: Problem,
    residual_m: Floats,
    active: Bools,
    budget: Budget,
    share: float,
) -> Result:
    """Give least squares, or the adjusted estimator if a limit is missed and that does better.

    Better is a lower HPL or VPL, with every limit that was met still met.
    """
    plain = evaluate(problem, residual_m, active, budget, share)
    limits = limits_of(operation)
    limit_m = room_to_adjust_m(_figures(plain), limits)
    if limit_m == 0.0:
        return plain
    adjusted = evaluate_adjusted(problem, residual_m, active, budget, share, limit_m)
    return adjusted if does_better(_figures(adjusted), _figures(plain), limits) else plain


def limits_of(operation: Operation) -> Figures:
    hal_m, val_m = float(operation.hal_m), float(operation.val_m)
    return hal_m, val_m, operation.emt_m, operation.sigma_accuracy_m


def _figures(result: Result) -> Figures:
    return result.hpl_m, result.vpl_m, result.emt_m, result.sigma_accuracy_m


@kernel
def room_to_adjust_m(plain: Figures, limits: Figures) -> float:
    """Give the vertical accuracy that an adjustment may go to; 0 if none is needed or possible."""
    hpl_m, vpl_m, emt_m, sigma_m = plain
    limit_m = limits[3] - _ACCURACY_MARGIN_M
    met = hpl_m <= limits[0] and vpl_m <= limits[1] and emt_m <= limits[2]
    return 0.0 if met or sigma_m >= limit_m or math.isinf(vpl_m) else limit_m


@kernel
def does_better(adjusted: Figures, plain: Figures, limits: Figures) -> bool:
    for k in range(3):
        if plain[k] <= limits[k] and not adjusted[k] <= limits[k]:
            return False
    return adjusted[0] < plain[0] or adjusted[1] < plain[1]


@kernel
def evaluate_adjusted(
    problem: Problem,
    residual_m: Floats,
    active: Bools,
    budget: Budget,
    share: float,
    vertical_accuracy_m: float,
) -> Result:
    """Solve, test and bound with the adjusted estimator."""
    fit = fit_rows(problem, residual_m, active)
    if not fit.solved:
        return no_solution(len(fit.correction_m))
    modes = list_fault_modes(
        problem.prior, problem.constellation, problem.constellation_prior, active, budget.p_thres
    )
    sigma_m = solve_subsets(problem, fit, modes.removed).sigma_m
    gain, rest = fit.gain.copy(), np.empty(len(active), np.bool_)
    for axis in range(3):
        weakest = 0
        for k in range(1, len(modes.prior)):
            likely = modes.prior[k] >= _LIKELY_PRIOR
            if likely and sigma_m[axis, weakest] < sigma_m[axis, k] < math.inf:
                weakest = k
        for row in range(len(active)):
            rest[row] = active[row] and not modes.removed[weakest, row]
        target = fit_rows(problem, residual_m, rest).gain[axis]
        limit_m = vertical_accuracy_m if axis == VERTICAL else _HORIZONTAL_ACCURACY_M
        step = _longest_step(problem, active, gain[axis], target, limit_m)
        for row in range(len(active)):
            gain[axis, row] += step * (target[row] - gain[axis, row])

    subsets = separate_from(gain, problem, fit, modes.removed)
    levels = detect_and_bound(subsets, modes.prior, modes.unmonitored, budget, share)
    return estimator_result(problem, fit, gain, _correction_m(fit, gain), levels)


@kernel
def _longest_step(
    problem: Problem, active: Bools, start: Floats, target: Floats, limit_m: float
) -> float:
    """Give the largest t up to 1 that keeps the accuracy of ``start + t (target - start)``, or 0.

    Its variance less the limit's is ``a t**2 + 2 b t + c``.
    """
    a, b, c = 0.0, 0.0, -limit_m * limit_m
    for row in range(len(active)):
        if active[row]:
            variance_m2, change = problem.variance_accuracy_m2[row], target[row] - start[row]
            a += variance_m2 * change * change
            b += variance_m2 * change * start[row]
            c += variance_m2 * start[row] * start[row]
    if a + 2.0 * b + c <= 0.0:
        return 1.0
    step = (math.sqrt(b * b - a * c) - b) / a if b * b >= a * c else 0.0
    return step if 0.0 < step < 1.0 else 0.0


@kernel
def _correction_m(fit: Fit, gain: Floats) -> Floats:
    """Give the position by ``gain``, and the clocks that fit best there."""
    unknowns, rows = fit.design.shape
    shift_m = np.zeros(unknowns)
    for axis in range(3):
        for row in range(rows):
            shift_m[axis] += (gain[axis, row] - fit.gain[axis, row]) * fit.residual_m[row]
    for clock in range(3, unknowns):
        pull, total = 0.0, 0.0
        for row in range(rows):
            weight = fit.weight[row] * fit.design[clock, row]
            total += weight * fit.design[clock, row]
            for axis in range(3):
                pull -= weight * fit.design[axis, row] * shift_m[axis]
        shift_m[clock] = pull / total if total > 0.0 else 0.0
    for a in range(unknowns):
        shift_m[a] += fit.correction_m[a]
    return shift_m
