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
def _monitor(
    subsets: Subsets, prior: Floats, unmonitored: float, budget: Budget, share: float
) -> tuple[Levels, Floats]:
    """Test and bound the modes of positive prior; also sum each one's Q over the axes."""
    count = len(prior)
    modes = 0
    for k in range(1, count):
        modes += prior[k] > 0.0
    horizontal_factor, vertical_factor = threshold_factors(budget, modes)
    left = share * (1.0 - unmonitored / (budget.phmi_vertical + budget.phmi_horizontal))

    offset_m, missed = np.empty(count), np.zeros(count)
    hpl_m, vpl_m, emt_m, test_ratio = 0.0, 0.0, 0.0, 0.0
    for axis in range(3):
        factor = vertical_factor if axis == VERTICAL else horizontal_factor
        offset_m[0] = subsets.bias_m[axis, 0]
        for k in range(1, count):
            if prior[k] > 0.0:
                threshold_m = factor * max(subsets.separation_sigma_m[axis, k], _SMALLEST_SIGMA_M)
                offset_m[k] = threshold_m + subsets.bias_m[axis, k]
                ratio = abs(subsets.separation_m[axis, k]) / threshold_m
                test_ratio = max(test_ratio, ratio if ratio >= 0.0 else math.inf)
                if axis == VERTICAL and prior[k] >= budget.p_emt:
                    emt_m = max(emt_m, threshold_m)
        allowed = left * (budget.phmi_vertical if axis == VERTICAL else budget.phmi_horizontal / 2)
        level_m = protection_level(subsets.sigma_m[axis], offset_m, prior, allowed)
        if axis == VERTICAL:
            vpl_m = level_m
        else:
            hpl_m = math.hypot(hpl_m, level_m)
        for k in range(1, count):
            if prior[k] > 0.0:
                u = (level_m - offset_m[k]) / subsets.sigma_m[axis, k]
                missed[k] += 1.0 if u < 0.0 else normal_tail(u) if u < 2.5 else 0.0
    return Levels(hpl_m, vpl_m, emt_m, test_ratio, modes, unmonitored), missed


@kernel
def detect_and_bound(
    subsets: Subsets, prior: Floats, unmonitored: float, budget: Budget, share: float
) -> Levels:
    """Test every separation and give the levels of the all-in-view solution.

    ``prior`` and ``unmonitored`` are those of ``FaultModes``. The levels spend ``share`` of the
    integrity budget that the unmonitored risk leaves.
    """
    watched = np.empty(len(prior))
    for k in range(len(prior)):
        watched[k] = prior[k]
        if k > 0 and not subsets.sigma_m[VERTICAL, k] < math.inf:
            unmonitored += prior[k]
            watched[k] = 0.0
    levels, missed = _monitor(subsets, watched, unmonitored, budget, share)

    # A mode that the levels do not cover anyway costs less if its prior is spent only once.
    given_up = 0.0
    for k in range(1, len(prior)):
        if missed[k] >= 1.0:
            given_up += watched[k]
            watched[k] = 0.0
    if given_up > 0.0 and unmonitored + given_up < budget.phmi_vertical + budget.phmi_horizontal:
        levels, _ = _monitor(subsets, watched, unmonitored + given_up, budget, share)
    return levels


@kernel
def bound_as_separated(
    subsets: Subsets, prior: Floats, unmonitored: float, budget: Budget, share: float
) -> Levels:
    """Test as ``detect_and_bound`` does, but put the separations as they are into the levels.

    The error is at most a mode's separation plus that mode's own error. The risk is shared out
    for separations of one sigma, before the data are looked at, and the level then rises by the
    most that any separation exceeds that. It holds whatever the test says, so modes rarer than
    ``p_thres`` are bounded and not tested: they could only add false alerts.
    """
    count, modes = len(prior), 0
    both_tails = np.empty(count)
    for k in range(count):
        both_tails[k] = 2.0 * prior[k] if subsets.sigma_m[VERTICAL, k] < math.inf else 0.0
        unmonitored += prior[k] - 0.5 * both_tails[k]
        modes += k > 0 and both_tails[k] > 0.0
    horizontal_factor, vertical_factor = threshold_factors(budget, modes)
    left = share * (1.0 - unmonitored / (budget.phmi_vertical + budget.phmi_horizontal))

    offset_m = np.empty(count)
    hpl_m, vpl_m, emt_m, test_ratio = 0.0, 0.0, 0.0, 0.0
    for axis in range(3):
        factor = vertical_factor if axis == VERTICAL else horizontal_factor
        offset_m[0], excess_m = subsets.bias_m[axis, 0], 0.0
        for k in range(1, count):
            if both_tails[k] > 0.0:
                usual_m = subsets.separation_sigma_m[axis, k]
                separation_m = abs(subsets.separation_m[axis, k])
                offset_m[k] = usual_m + subsets.bias_m[axis, k]
                excess_m = max(excess_m, separation_m - usual_m if separation_m >= 0 else math.inf)
                if prior[k] > budget.p_thres:
                    test_ratio = max(test_ratio, separation_m / (factor * usual_m))
                if axis == VERTICAL and prior[k] >= budget.p_emt:
                    emt_m = max(emt_m, factor * usual_m)
        allowed = left * (budget.phmi_vertical if axis == VERTICAL else budget.phmi_horizontal / 2)
        level_m = protection_level(subsets.sigma_m[axis], offset_m, both_tails, allowed) + excess_m
        if axis == VERTICAL:
            vpl_m = level_m
        else:
            hpl_m = math.hypot(hpl_m, level_m)
    return Levels(hpl_m, vpl_m, emt_m, test_ratio, modes, unmonitored)
