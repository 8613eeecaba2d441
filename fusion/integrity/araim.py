"""Snapshot ARAIM: baseline multiple-hypothesis solution separation (Blanch et al. 2012)."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.levels import VERTICAL, Levels, detect_and_bound
from fusion.integrity.separation import Problem, fit_rows, misfits, solve_subsets
from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import kernel
from fusion.numerics.least_squares import Fit
from fusion.operations import Budget

__all__ = ["Evaluator", "Problem", "Result", "evaluate", "exclusion_share", "find_exclusion"]

MAX_EXCLUDED_ROWS = 4

_ALL_IN_VIEW_SHARE, _ROWS_SHARE, _CONSTELLATIONS_SHARE = 0.9, 0.08, 0.02
_EXCLUDABLE_PRIOR = 1e-7  # a constellation less likely to fail is never excluded whole
_EXTENDED = 32  # how many of one size's best candidates lose a further row
_TESTED = 3  # how many of them are tested


class Result(NamedTuple):
    """One solution and its integrity. Unless ``solved``, the solution is NaN, its bounds inf."""

    solved: bool
    correction_m: Floats
    """(3 + clocks,); zero for a clock that no active row observes."""
    covariance_m2: Floats
    """(3, 3), under the integrity model."""
    hpl_m: float
    """Infinite when unavailable. The levels hold only while ``test_ratio`` is at most 1."""
    vpl_m: float
    emt_m: float
    sigma_accuracy_m: float
    """Vertical, under the accuracy model."""
    test_ratio: float
    """The largest test statistic over its threshold; above 1 is a detection."""
    modes: int
    """How many fault modes are monitored."""
    unmonitored: float


Evaluator = Callable[[Problem, Floats, Bools, Budget, float], Result]
"""``evaluate``, or another test and bound with its signature."""


@kernel
def no_solution(unknowns: int) -> Result:
    nan, inf = math.nan, math.inf
    correction_m, covariance_m2 = np.full(unknowns, nan), np.full((3, 3), nan)
    return Result(False, correction_m, covariance_m2, inf, inf, inf, inf, 0.0, 0, 1.0)


@kernel
def bounded(correction_m: Floats, cov_m2: Floats, sigma_m: float, levels: Levels) -> Result:
    """Give a solution with its covariance, its vertical accuracy and the levels that bound it."""
    hpl_m, vpl_m, emt_m, ratio, modes, risk = levels
    return Result(True, correction_m, cov_m2, hpl_m, vpl_m, emt_m, sigma_m, ratio, modes, risk)


@kernel
def estimator_result(
    problem: Problem, fit: Fit, gain: Floats, correction_m: Floats, levels: Levels
) -> Result:
    """Do the same for the estimator ``gain`` on the rows of ``fit``."""
    covariance_m2, accuracy_m2 = np.zeros((3, 3)), 0.0
    for row in range(len(fit.weight)):
        if fit.weight[row] > 0.0:
            accuracy_m2 += gain[VERTICAL, row] ** 2 * problem.variance_accuracy_m2[row]
            variance_m2 = problem.variance_integrity_m2[row]
            for a in range(3):
                for b in range(3):
                    covariance_m2[a, b] += gain[a, row] * gain[b, row] * variance_m2
    return bounded(correction_m, covariance_m2, math.sqrt(accuracy_m2), levels)


@kernel
def evaluate(
    problem: Problem, residual_m: Floats, active: Bools, budget: Budget, share: float
) -> Result:
    """Solve, test and bound on the active rows.

    The levels spend ``share`` of the integrity budget that the unmonitored risk leaves.
    """
    fit = fit_rows(problem, residual_m, active)
    if not fit.solved:
        return no_solution(len(fit.correction_m))
    modes = list_fault_modes(
        problem.prior, problem.constellation, problem.constellation_prior, active, budget.p_thres
    )
    subsets = solve_subsets(problem, fit, modes.removed)
    levels = detect_and_bound(subsets, modes.prior, modes.unmonitored, budget, share)
    return estimator_result(problem, fit, fit.gain, fit.correction_m, levels)


def find_exclusion(
    problem: Problem,
    residual_m: Floats,
    active: Bools,
    budget: Budget,
    share: float,
    evaluator: Evaluator = evaluate,
) -> Bools | None:
    """Find which of the active rows to keep, or ``None`` if no candidate passes.

    Candidates are tried by how few rows they drop, and then by how well the rest fit. One is
    accepted if the rest are redundant and pass their own tests, run with ``share`` or with their
    ``exclusion_share`` if that is less. One that leaves finite levels outranks any that does
    not, since too few satellites agree with anything.

    Of m rows, the m singles are fitted; then the 32 best sets of each size lose each further
    row, up to four. With c constellations that is at most 97 m + c fits, and the best three of
    each size are tested. The data steer the search, so any set of up to four rows, or any
    constellation with a prior above 1e-7, can be the outcome: ``exclusion_share`` pays for all.

    A gross fault drags a solution far off. Linearise near the true position, not at that
    solution: 10 km away, the curvature of the ranges already looks like faults of metres.
    """
    unbounded = None
    for kept in _candidates(problem, residual_m, active):
        own_share = min(share, exclusion_share(problem, kept))
        result = evaluator(problem, residual_m, kept, budget, own_share)
        if result.modes > 0 and result.test_ratio <= 1.0:
            if math.isfinite(result.vpl_m):
                return kept
            unbounded = kept if unbounded is None else unbounded
    return unbounded


def exclusion_share(problem: Problem, kept: Bools) -> float:
    """Give the share of the integrity budget for the solution on the rows ``kept``.

    Keeping every row of ``problem`` gets 0.9. The sets that drop r rows split 0.08 / 2**r
    evenly. Each constellation that may be excluded has an equal part of 0.02 more: half for
    dropping it alone, and the rest, halving likewise, for dropping further rows with it. So the
    shares of all subsets sum to less than 1, however an exclusion was found or held over.
    """
    rows = len(kept)
    dropped = rows - int(np.count_nonzero(kept))
    if dropped == 0:
        return _ALL_IN_VIEW_SHARE
    share = _ROWS_SHARE * 0.5**dropped / math.comb(rows, dropped)
    constellations = _excludable_constellations(problem)
    for members in constellations:
        if not kept[members].any():
            size = int(np.count_nonzero(members))
            further = dropped - size
            part = _CONSTELLATIONS_SHARE / len(constellations)
            share += part * 0.5 ** (further + 1) / math.comb(rows - size, further)
    return share


def _excludable_constellations(problem: Problem) -> list[Bools]:
    likely = np.flatnonzero(problem.constellation_prior > _EXCLUDABLE_PRIOR)
    return [members for index in likely if (members := problem.constellation == index).any()]


def _candidates(problem: Problem, residual_m: Floats, active: Bools) -> Iterator[Bools]:
    """Yield the sets of rows to test, in order. The first drops nothing."""
    wide = [active & ~members for members in _excludable_constellations(problem)]
    all_but_one = ~np.eye(len(active), dtype=np.bool_)[active & (problem.prior > 0.0)]
    count = int(np.count_nonzero(active))
    grown = active[np.newaxis].copy()
    for dropped in range(count):
        if dropped > 0:
            grown = (grown[:_EXTENDED, np.newaxis] & all_but_one).reshape(-1, len(active))
            grown = grown[(grown.sum(axis=1) == count - dropped) & (dropped <= MAX_EXCLUDED_ROWS)]
        grown = _by_fit(problem, residual_m, grown)
        whole = [kept for kept in wide if np.count_nonzero(kept) == count - dropped]
        if whole:
            yield from _by_fit(problem, residual_m, np.vstack([grown[:_TESTED], *whole]))
        else:
            yield from grown[:_TESTED]


def _by_fit(problem: Problem, residual_m: Floats, kept: Bools) -> Bools:
    """Sort the distinct, redundant sets among ``kept``, best fit first."""
    if len(kept) == 0:
        return kept
    _, first = np.unique(kept.view(f"V{kept.shape[1]}"), return_index=True)
    distinct = kept[first]
    misfit = misfits(problem, residual_m, distinct)
    return distinct[np.argsort(misfit, kind="stable")[: np.count_nonzero(misfit < math.inf)]]
