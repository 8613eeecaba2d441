"""Integer least squares by decorrelation and search (Teunissen 1995)."""

import math
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import inlined, kernel

_MOST_STEPS = 20_000


class Basis(NamedTuple):
    """Integer combinations of some values that are nearly independent, the surest first."""

    combinations: Floats
    values: Floats
    lower: Floats
    variance: Floats
    """Each is conditional on the values before it."""
    failure_rate: Floats
    """Bounds the chance of a wrong integer up to each, if the model is true (Teunissen 1998)."""


class Candidates(NamedTuple):
    """The misfits are squared standardised distances; infinite if the search fails."""

    integers: Floats
    best_misfit: float
    second_misfit: float


@kernel
def decorrelated(values: Floats, cov: Floats) -> Basis:
    count = len(values)
    combinations = np.zeros((count, count))
    combined, failure_rate = np.empty(count), np.empty(count)
    lower, variance = _factor(cov)
    is_sound = True
    for i in range(count):
        combinations[i, i], combined[i] = 1.0, values[i]
        is_sound = is_sound and variance[i] > 0.0
    if is_sound:
        _decorrelate(lower, variance, combined, combinations)
    success = 1.0
    for i in range(count):
        success *= math.erf(1.0 / math.sqrt(8.0 * variance[i])) if is_sound else 0.0
        failure_rate[i] = 1.0 - success
    return Basis(combinations, combined, lower, variance, failure_rate)


@kernel
def _factor(cov: Floats) -> tuple[Floats, Floats]:
    """Give ``cov = L diag(variance) L'``: each variance is conditional on the values before."""
    count = len(cov)
    lower, variance = np.zeros((count, count)), np.empty(count)
    for i in range(count):
        for j in range(i + 1):
            rest = cov[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k] * variance[k]
            if j == i:
                variance[i] = rest
            lower[i, j] = rest / variance[j]
    return lower, variance


@inlined
def _reduce(lower: Floats, values: Floats, rows: Floats, i: int, j: int) -> None:
    """Take the whole multiple of value ``j`` from value ``i`` that leaves them least correlated."""
    times = np.rint(lower[i, j])
    if times != 0.0:
        values[i] -= times * values[j]
        for k in range(j + 1):
            lower[i, k] -= times * lower[j, k]
        for k in range(len(values)):
            rows[i, k] -= times * rows[j, k]


@kernel
def _decorrelate(lower: Floats, variance: Floats, values: Floats, rows: Floats) -> None:
    """Swap neighbours while that brings a smaller variance forward."""
    count, i = len(values), 1
    while i < count:
        _reduce(lower, values, rows, i, i - 1)
        link = lower[i, i - 1]
        ahead = variance[i] + link * link * variance[i - 1]
        if ahead < 0.999 * variance[i - 1]:
            new_link, share = link * variance[i - 1] / ahead, variance[i] / ahead
            variance[i - 1], variance[i] = ahead, share * variance[i - 1]
            for k in range(i - 1):
                lower[i - 1, k], lower[i, k] = lower[i, k], lower[i - 1, k]
            for k in range(i + 1, count):
                one, two = lower[k, i - 1], lower[k, i]
                lower[k, i - 1], lower[k, i] = new_link * one + share * two, one - link * two
            for k in range(count):
                rows[i - 1, k], rows[i, k] = rows[i, k], rows[i - 1, k]
            lower[i, i - 1], values[i - 1], values[i] = new_link, values[i], values[i - 1]
            i = max(i - 1, 1)
        else:
            for j in range(i - 2, -1, -1):
                _reduce(lower, values, rows, i, j)
            i += 1


@kernel
def nearest_integers(lower: Floats, variance: Floats, values: Floats) -> Candidates:
    """Find the two integer vectors nearest to ``values``, which may be a basis's first few.

    Go depth first, each level outwards from its conditional mean (Schnorr and Euchner 1994).
    """
    count = len(values)
    mean, trial, step, found = np.empty(count), np.empty(count), np.empty(count), np.zeros(count)
    spent = np.zeros(count + 1)
    best = second = math.inf
    level, entering = 0, True
    for _ in range(_MOST_STEPS):
        if entering:
            mean[level] = values[level]
            for k in range(level):
                mean[level] -= lower[level, k] * (mean[k] - trial[k])
            trial[level] = np.rint(mean[level])
            step[level] = 1.0 if mean[level] > trial[level] else -1.0
        else:
            trial[level] += step[level]
            step[level] = -step[level] - (1.0 if step[level] > 0.0 else -1.0)
        misfit = spent[level] + (mean[level] - trial[level]) ** 2 / variance[level]
        entering = misfit < second and level < count - 1
        if entering:
            level += 1
            spent[level] = misfit
        elif misfit < best:
            best, second = misfit, best
            for k in range(count):
                found[k] = trial[k]
        elif misfit < second:
            second = misfit
        elif level == 0:
            return Candidates(found, best, second)
        else:
            level -= 1
    return Candidates(found, math.inf, math.inf)
