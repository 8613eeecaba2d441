"""An epoch's solution on all rows, and on each fault mode's subset of them."""

import math
from typing import NamedTuple

import numpy as np

from fusion.integrity.levels import Subsets
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.numerics.least_squares import SINGULAR, Fit, fill_gain, weighted_fit

# Beyond this condition number a subset is solved afresh, since a downdate loses digits.
_SAFE_DOWNDATE = 1e7
_MOST_DOWNDATES = 4  # without more rows than this, solving afresh is quicker


class Problem(NamedTuple):
    """One epoch's linearised ranges, ``residual = geometry @ correction + error``.

    Arrays are C-contiguous, and of shape (rows,) unless stated. Inactive rows may hold anything.
    """

    geometry: Floats
    """(rows, 3 + clocks): two horizontal axes, the vertical, and then the clocks."""
    variance_integrity_m2: Floats
    variance_accuracy_m2: Floats
    bias_m: Floats
    """The largest nominal bias."""
    prior: Floats
    """The probability of a fault in this row alone."""
    constellation: Ints
    """Index into ``constellation_prior``; -1 for none, as for a barometer."""
    constellation_prior: Floats
    """(constellations,)"""


@kernel
def _is_usable(problem: Problem, row: int) -> bool:
    return (
        0.0 < problem.variance_integrity_m2[row] < math.inf
        and 0.0 <= problem.variance_accuracy_m2[row] < math.inf
        and 0.0 <= problem.bias_m[row] < math.inf
        and 0.0 <= problem.prior[row] < 1.0
        and -1 <= problem.constellation[row] < len(problem.constellation_prior)
    )


@kernel
def fit_rows(problem: Problem, residual_m: Floats, active: Bools) -> Fit:
    """Solve on the active rows. A value that is out of range in one of them leaves no solution."""
    rows, unknowns = problem.geometry.shape
    design, weight = np.zeros((unknowns, rows)), np.zeros(rows)
    for row in range(rows):
        if active[row]:
            usable = _is_usable(problem, row)
            weight[row] = 1.0 / problem.variance_integrity_m2[row] if usable else math.nan
            for a in range(unknowns):
                design[a, row] = problem.geometry[row, a]
    return weighted_fit(design, weight, residual_m)


@kernel
def _downdate(design: Floats, gain: Floats, dropped: int, pull: Floats) -> float:
    """Take one row out of a gain. Give 1 minus its leverage; near zero, the gain is spoilt."""
    unknowns, rows = design.shape
    for row in range(rows):
        total = 0.0
        for a in range(unknowns):
            total += design[a, dropped] * gain[a, row]
        pull[row] = total
    spare = 1.0 - pull[dropped]
    for a in range(unknowns):
        factor = gain[a, dropped] / spare
        for row in range(rows):
            gain[a, row] += factor * pull[row]
        gain[a, dropped] = 0.0
    return spare


@kernel
def _hat_matrix(design: Floats, gain: Floats) -> Floats:
    """Give what takes the residuals to their fitted values, shape (rows, rows)."""
    unknowns, rows = design.shape
    hat = np.zeros((rows, rows))
    for fitted in range(rows):
        for a in range(unknowns):
            factor = design[a, fitted]
            for row in range(rows):
                hat[fitted, row] += factor * gain[a, row]
    return hat


@kernel
def solve_subsets(problem: Problem, fit: Fit, removed: Bools) -> Subsets:
    """Solve without each row of ``removed``, shape (modes + 1, rows), and compare with ``fit``."""
    return separate_from(fit.gain, problem, fit, removed)


@kernel
def separate_from(estimator: Floats, problem: Problem, fit: Fit, removed: Bools) -> Subsets:
    """Solve the subsets, with the gain of any unbiased estimator as the all-in-view solution."""
    design, weight, full_gain, residual_m = fit.design, fit.weight, fit.gain, fit.residual_m
    integrity_m2, accuracy_m2 = problem.variance_integrity_m2, problem.variance_accuracy_m2
    nominal_m = problem.bias_m
    unknowns, rows = design.shape
    shape = (3, len(removed))
    sigma_m, bias_m = np.empty(shape), np.empty(shape)
    separation_m, separation_sigma_m = np.empty(shape), np.empty(shape)
    gain, covariance = np.empty((unknowns, rows)), np.empty((unknowns, unknowns))
    scratch, hat = np.empty(rows), _hat_matrix(design, full_gain)

    for k in range(len(removed)):
        count, last = 0, 0
        for row in range(rows):
            if removed[k, row]:
                count, last = count + 1, row
        condition = fit.condition if count <= _MOST_DOWNDATES else math.inf
        if count == 1:
            spare = 1.0 - hat[last, last]
            condition = condition / spare if spare > 0.0 else math.inf
            for axis in range(3):
                factor = full_gain[axis, last] / spare
                for row in range(rows):
                    gain[axis, row] = full_gain[axis, row] + factor * hat[last, row]
                gain[axis, last] = 0.0
        elif count <= _MOST_DOWNDATES:
            for a in range(unknowns):
                for row in range(rows):
                    gain[a, row] = full_gain[a, row] if k > 0 else estimator[a, row]
            for row in range(rows):
                if removed[k, row] and condition < _SAFE_DOWNDATE:
                    spare = _downdate(design, gain, row, scratch)
                    condition = condition / spare if spare > 0.0 else math.inf
        if not condition < _SAFE_DOWNDATE:
            for row in range(rows):
                scratch[row] = 0.0 if removed[k, row] else weight[row]
            condition = fill_gain(design, scratch, covariance, gain)

        for axis in range(3):
            variance, bias, separation, separation_variance = 0.0, 0.0, 0.0, 0.0
            for row in range(rows):
                if weight[row] > 0.0:
                    own, change = gain[axis, row], gain[axis, row] - estimator[axis, row]
                    variance += own * own * integrity_m2[row]
                    bias += abs(own) * nominal_m[row]
                    separation += change * residual_m[row]
                    separation_variance += change * change * accuracy_m2[row]
            sigma_m[axis, k] = math.sqrt(variance) if condition < SINGULAR else math.inf
            bias_m[axis, k] = bias
            separation_m[axis, k] = separation
            separation_sigma_m[axis, k] = math.sqrt(separation_variance)
    return Subsets(sigma_m, bias_m, separation_m, separation_sigma_m)


@kernel
def misfits(problem: Problem, residual_m: Floats, kept: Bools) -> Floats:
    """Give the weighted sum of squared residuals for each row of ``kept``, shape (sets, rows).

    It is infinite for a set with no solution, or with no more rows than unknowns.
    """
    misfit = np.empty(len(kept))
    for k in range(len(kept)):
        fit = fit_rows(problem, residual_m, kept[k])
        misfit[k] = fit.misfit if fit.solved and fit.redundancy > 0 else math.inf
    return misfit
