"""Solution-separation thresholds and protection levels (Blanch et al. 2012), for any estimator.

Index 0 of every array over modes is the all-in-view solution. Axes 0 and 1 are horizontal and
axis 2 is vertical. Q is the upper tail of the standard normal distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.operations import Budget

VERTICAL = 2
TOLERANCE_M = 0.002
"""A level lies above the exact root, by about this much at most."""

# Keeps a separation that is zero but for round-off from alarming. The levels allow for it.
_SMALLEST_SIGMA_M = 1e-6
_SQRT_2 = math.sqrt(2.0)
_SQRT_2PI = math.sqrt(2.0 * math.pi)


class Subsets(NamedTuple):
    """The solution that tolerates each mode; every array has shape (3, modes + 1)."""

    sigma_m: Floats
    """Of its error under the integrity model; infinite where the mode has no solution."""
    bias_m: Floats
    """The most that nominal biases add to that error."""
    separation_m: Floats
    """It minus the all-in-view solution."""
    separation_sigma_m: Floats
    """Under the accuracy model."""


class Levels(NamedTuple):
    """The levels hold only while ``test_ratio`` is at most 1; unavailable is infinite."""

    hpl_m: float
    vpl_m: float
    emt_m: float
    test_ratio: float
    modes: int
    unmonitored: float


@kernel
def normal_tail(u: float) -> float:
    """Give Q(u)."""
    return 0.5 * math.erfc(u / _SQRT_2)


@kernel
def _rough_tail_inverse(p: float) -> float:
    """Invert Q to 0.003 for p up to a half (Abramowitz and Stegun 1964, 26.2.22)."""
    t = math.sqrt(-2.0 * math.log(p))
    return t - (2.30753 + 0.27061 * t) / (1.0 + (0.99229 + 0.04481 * t) * t)


@kernel
def normal_tail_inverse(p: float) -> float:
    """Give the u at which Q(u) = p, for p from 1e-300 to a half."""
    u = _rough_tail_inverse(p)
    for _ in range(2):
        step = (normal_tail(u) - p) * _SQRT_2PI * math.exp(0.5 * u * u)
        u += step / (1.0 - 0.5 * u * step)  # Halley's method
    return u


@kernel
def threshold_factors(budget: Budget, modes: int) -> tuple[float, float]:
    """Give the horizontal and the vertical threshold in sigmas of the separation."""
    tests = max(modes, 1)
    return (
        normal_tail_inverse(budget.pfa_horizontal / (4 * tests)),
        normal_tail_inverse(budget.pfa_vertical / (2 * tests)),
    )


@kernel
def _risk(
    level_m: float, sigma_m: Floats, offset_m: Floats, prior: Floats, negligible: float
) -> tuple[float, float]:
    """Bound the probability of an undetected error beyond a level; and its fall per metre."""
    risk, fall = 0.0, 0.0
    for k in range(len(prior)):
        weight = 2.0 if k == 0 else prior[k]
        if weight == 0.0:
            continue
        u = (level_m - offset_m[k]) / sigma_m[k]
        if u > 12.0:
            risk += weight * 2e-33  # Q(12)
        elif u >= 0.0:
            bell = weight * math.exp(-0.5 * u * u)
            risk += 0.5 * bell if bell < negligible else weight * normal_tail(u)
            fall += bell / (_SQRT_2PI * sigma_m[k])
        else:
            risk += weight
    return risk, fall


@kernel
def protection_level(sigma_m: Floats, offset_m: Floats, prior: Floats, allowed: float) -> float:
    """Solve ``2 Q(u_0) + sum(prior_k Q(u_k)) = allowed`` for one axis, from above.

    Here ``u_k = (level - offset_k) / sigma_k``, and Q is taken as 1 where that is negative.
    ``offset_m`` is threshold plus bias. A mode with prior 0 is skipped. The result is a level
    whose risk was computed and found allowed, or else infinite.
    """
    if not allowed > 0.0:
        return math.inf
    # Start where the worst mode alone would use the whole allowance.
    level_m, last_weight, u = 0.0, 0.0, 0.0
    for k in range(len(prior)):
        weight = 2.0 if k == 0 else prior[k]
        if weight > allowed:
            if weight != last_weight:
                last_weight, u = weight, _rough_tail_inverse(min(allowed / weight, 0.5))
            level_m = max(level_m, offset_m[k] + u * sigma_m[k])

    low_m, high_m = 0.0, math.inf
    for iteration in range(100):
        risk, fall = _risk(level_m, sigma_m, offset_m, prior, 1e-6 * allowed)
        step_m = math.log(risk / allowed) * risk / fall  # Newton's, on the logarithm
        if risk <= allowed:
            high_m = level_m
            if step_m > -TOLERANCE_M:
                break
        else:
            low_m = level_m
        if high_m - low_m < TOLERANCE_M:
            break
        level_m += step_m + 0.25 * TOLERANCE_M
        # The risk jumps where a u changes sign, and Newton's method can stall there.
        ceiling_m = high_m if high_m < math.inf else 2.0 * low_m + 1.0
        if iteration > 8 or not low_m < level_m < ceiling_m:
            level_m = 0.5 * (low_m + high_m) if high_m < math.inf else ceiling_m
    return high_m


@kernel
def solvable(subsets: Subsets, prior: Floats, unmonitored: float) -> tuple[Floats, float]:
    """Move the prior of each mode that has no solution into the unmonitored risk."""
    watched = np.zeros(len(prior))
    for k in range(1, len(prior)):
        if subsets.sigma_m[VERTICAL, k] < math.inf:
            watched[k] = prior[k]
        else:
            unmonitored += prior[k]
    return watched, unmonitored


@kernel
def axis_levels_m(
    subsets: Subsets, apart_m: Floats, weight: Floats, spent: float, budget: Budget, share: float
) -> Floats:
    """Share the budget over the axes, and solve for the level of each.

    ``apart_m``, (3, modes + 1), is how far each mode's solution may lie from the all-in-view one.
    The levels get ``share`` of what is left once the unmonitored risk is ``spent``.
    """
    left = share * (1.0 - spent / (budget.phmi_vertical + budget.phmi_horizontal))
    left /= budget.tests
    level_m, offset_m = np.empty(3), np.empty(len(weight))
    for axis in range(3):
        for k in range(len(weight)):
            offset_m[k] = subsets.bias_m[axis, k] + (apart_m[axis, k] if k > 0 else 0.0)
        allowed = left * (budget.phmi_vertical if axis == VERTICAL else budget.phmi_horizontal / 2)
        level_m[axis] = protection_level(subsets.sigma_m[axis], offset_m, weight, allowed)
    return level_m


@kernel
def summed_up(
    level_m: Floats, threshold_m: Floats, prior: Floats, spent: float, ratio: float, p_emt: float
) -> Levels:
    """Join the horizontal axes, and find the largest vertical threshold of a likely mode."""
    emt_m = 0.0
    for k in range(1, len(prior)):
        if prior[k] > 0.0 and prior[k] >= p_emt:
            emt_m = max(emt_m, threshold_m[VERTICAL, k])
    hpl_m = math.hypot(level_m[0], level_m[1])
    return Levels(hpl_m, level_m[VERTICAL], emt_m, ratio, int(np.count_nonzero(prior)), spent)


@kernel
def _test(subsets: Subsets, prior: Floats, budget: Budget) -> tuple[Floats, float]:
    """Give each threshold, and the largest separation over its own."""
    horizontal, vertical = threshold_factors(budget, int(np.count_nonzero(prior)))
    threshold_m, test_ratio = np.zeros((3, len(prior))), 0.0
    for axis in range(3):
        for k in range(1, len(prior)):
            sigma_m = max(subsets.separation_sigma_m[axis, k], _SMALLEST_SIGMA_M)
            threshold_m[axis, k] = (vertical if axis == VERTICAL else horizontal) * sigma_m
            if prior[k] > 0.0:
                ratio = abs(subsets.separation_m[axis, k]) / threshold_m[axis, k]
                test_ratio = max(test_ratio, ratio if ratio >= 0.0 else math.inf)
    return threshold_m, test_ratio


@kernel
def detect_and_bound(
    subsets: Subsets, prior: Floats, unmonitored: float, budget: Budget, share: float
) -> Levels:
    """Test every separation and give the levels of the all-in-view solution.

    ``prior`` and ``unmonitored`` are those of ``FaultModes``.
    """
    prior, unmonitored = solvable(subsets, prior, unmonitored)
    threshold_m, ratio = _test(subsets, prior, budget)
    level_m = axis_levels_m(subsets, threshold_m, prior, unmonitored, budget, share)
    levels = summed_up(level_m, threshold_m, prior, unmonitored, ratio, budget.p_emt)

    # A mode that the levels do not cover anyway costs less if its prior is spent only once.
    given_up = 0.0
    for k in range(1, len(prior)):
        missed = 0.0
        for axis in range(3):
            offset_m = threshold_m[axis, k] + subsets.bias_m[axis, k]
            u = (level_m[axis] - offset_m) / subsets.sigma_m[axis, k]
            missed += 1.0 if u < 0.0 else normal_tail(u) if u < 2.5 else 0.0
        if missed >= 1.0:
            given_up, prior[k] = given_up + prior[k], 0.0
    unmonitored += given_up
    if not (given_up > 0.0 and unmonitored < budget.phmi_vertical + budget.phmi_horizontal):
        return levels
    threshold_m, ratio = _test(subsets, prior, budget)
    level_m = axis_levels_m(subsets, threshold_m, prior, unmonitored, budget, share)
    return summed_up(level_m, threshold_m, prior, unmonitored, ratio, budget.p_emt)


@kernel
def bound_as_separated(
    subsets: Subsets, prior: Floats, unmonitored: float, budget: Budget, share: float
) -> Levels:
    """Test as ``detect_and_bound`` does, but put the separations as they are into the levels.

    The error is at most a mode's separation plus that mode's own error, in either tail. The risk
    is shared out for separations of one sigma, before the data are looked at, and the level then
    rises by the most that any separation exceeds that. It holds whatever the test says, so modes
    rarer than ``p_thres`` are bounded and not tested: they could only add false alerts.
    """
    prior, unmonitored = solvable(subsets, prior, unmonitored)
    threshold_m, ratio = _test(subsets, prior, budget)[0], 0.0
    usual_m = subsets.separation_sigma_m
    level_m = axis_levels_m(subsets, usual_m, 2.0 * prior, unmonitored, budget, share)
    for axis in range(3):
        excess_m = 0.0
        for k in range(1, len(prior)):
            apart_m = abs(subsets.separation_m[axis, k])
            if prior[k] > 0.0:
                excess_m = max(excess_m, apart_m - usual_m[axis, k] if apart_m >= 0 else math.inf)
            if prior[k] > budget.p_thres:
                ratio = max(ratio, apart_m / threshold_m[axis, k])
        level_m[axis] += excess_m
    return summed_up(level_m, threshold_m, prior, unmonitored, ratio, budget.p_emt)
