"""Gaussian bounds on a sample of errors: the two-step overbound of Blanch et al. (2019)."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from fusion.numerics.arrays import Floats

_CELLS = 4000
_K_INTEGRITY, _K_95 = 5.33, 1.959964


def accuracy_sigma_m(errors_m: Floats) -> float:
    """Give the sigma of the zero-mean Gaussian whose 95% interval holds 95% of the errors."""
    return float(np.quantile(np.abs(errors_m), 0.95, method="higher")) / _K_95


def overbound(errors_m: Floats) -> tuple[float, float]:
    """Give (sigma, bias): beyond the bias, neither tail outweighs that of N(bias, sigma)."""
    right, left = _right_bound(np.sort(errors_m)), _right_bound(np.sort(-errors_m))
    return max(right[0], left[0]), max(right[1], left[1], 0.0)


def _right_bound(sorted_m: Floats) -> tuple[float, float]:
    """Of the biases near the least possible, take that with the lowest protection level."""
    span_m = max(float(np.ptp(sorted_m)), 1e-6)
    low_m = float(np.median(sorted_m))
    least_m = _least(lambda b: _fits(sorted_m, span_m, b, np.inf), low_m, low_m + 2 * span_m)

    def bound(bias_m: float) -> tuple[float, float]:
        return _least(lambda s: _fits(sorted_m, span_m, bias_m, s), 0.0, 1e4 * span_m), bias_m

    biases_m = least_m + (np.std(sorted_m) * np.linspace(0.0, 0.25, 4))
    return min(map(bound, biases_m.tolist()), key=lambda pair: _K_INTEGRITY * pair[0] + pair[1])


def _fits(sorted_m: Floats, span_m: float, bias_m: float, sigma_m: float) -> bool:
    """Tell whether a symmetric unimodal law lies between the sample and the Gaussian.

    Its tail at a distance d from the bias is convex, at least the sample's share above bias + d,
    and at most both the share below bias - d and the Gaussian's tail. It exists if the greatest
    convex curve under that ceiling clears the floor. Each cell is rounded to the safe side.
    """
    d_m, step_m = np.linspace(0.0, 1.01 * span_m, _CELLS, retstep=True)
    floor = 1.0 - sorted_m.searchsorted(bias_m + d_m - step_m) / len(sorted_m)
    below = sorted_m.searchsorted(bias_m - d_m - step_m) / len(sorted_m)
    ceiling = np.minimum(below, ndtr(-(d_m + step_m) / sigma_m))
    convex = ceiling[0] + np.r_[0.0, isotonic_regression(np.diff(ceiling)).x.cumsum()]
    return bool((convex >= floor - 1e-12).all())


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(32):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
