"""The Kalman measurement update and its gate. Nothing here knows of navigation.

The matrices are small, so plain loops beat BLAS and start no threads.
"""

import math

import numpy as np

from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import kernel


@kernel
def project(cov: Floats, jacobian: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Give ``H P`` and the innovation covariance ``S = H P H' + R``, for diagonal ``R``."""
    rows, size = jacobian.shape
    spread = np.zeros((rows, size))
    for i in range(rows):
        for k in range(size):
            if jacobian[i, k] != 0.0:
                _add_row(spread, i, cov, k, jacobian[i, k])
    innovation_cov = np.zeros((rows, rows))
    for i in range(rows):
        innovation_cov[i, i] = variance[i]
        for k in range(size):
            if jacobian[i, k] != 0.0:
                for j in range(rows):
                    innovation_cov[i, j] += jacobian[i, k] * spread[j, k]
    return spread, innovation_cov


@kernel
def _add_row(target: Floats, i: int, source: Floats, k: int, factor: float) -> None:
    for j in range(target.shape[1]):
        target[i, j] += factor * source[k, j]


@kernel
def cholesky_solve(matrix: Floats, kept: Bools, right: Floats) -> Floats:
    """Solve ``matrix @ result = right`` on the kept rows; the others come out zero.

    The result is NaN if the matrix is not positive definite.
    """
    rows = len(kept)
    lower, result = np.zeros((rows, rows)), np.zeros(right.shape)
    for i in range(rows):
        if not kept[i]:
            continue
        _add_row(result, i, right, i, 1.0)
        for j in range(i + 1):
            if kept[j]:
                rest = matrix[i, j]
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                lower[i, j] = rest / lower[j, j] if j < i else np.sqrt(rest)
        _substitute(result, i, lower, 0, i)
    for i in range(rows - 1, -1, -1):
        if kept[i]:
            for j in range(i + 1, rows):
                lower[i, j] = lower[j, i]
            _substitute(result, i, lower, i + 1, rows)
    return result


@kernel
def _substitute(result: Floats, i: int, factor: Floats, start: int, stop: int) -> None:
    for k in range(start, stop):
        if factor[i, k] != 0.0:
            _add_row(result, i, result, k, -factor[i, k])
    inverse = 1.0 / factor[i, i]
    for j in range(result.shape[1]):
        result[i, j] *= inverse


@kernel
def screen(innovation_cov: Floats, innovation: Floats, kept: Bools, gate_sigma: float) -> Floats:
    """Drop outliers from ``kept``, worst first, and give each row's ratio to the gate.

    Each innovation is judged against the prior and all the other rows together (Baarda's w-test).
    So an outlier is found even when the prior is wide, as it is for the clock or after an outage.
    """
    rows = len(innovation)
    identity, ratio = np.zeros((rows, rows)), np.full(rows, np.nan)
    for i in range(rows):
        identity[i, i] = 1.0
    weight = cholesky_solve(innovation_cov, kept, identity)
    while True:
        worst, worst_ratio = -1, 1.0
        for i in range(rows):
            if kept[i]:
                pull = 0.0
                for j in range(rows):
                    if kept[j]:
                        pull += weight[i, j] * innovation[j]
                ratio[i] = abs(pull) / (np.sqrt(weight[i, i]) * gate_sigma)
                if not ratio[i] <= worst_ratio:
                    worst, worst_ratio = i, ratio[i]
        if worst < 0:
            return ratio
        kept[worst] = False
        for i in range(rows):
            if kept[i]:
                _add_row(weight, i, weight, worst, -weight[i, worst] / weight[worst, worst])


@kernel
def update(
    cov: Floats, jacobian: Floats, innovation: Floats, variance: Floats, kept: Bools, gate: float
) -> tuple[Floats, Floats]:
    """Fuse the kept rows that pass the gate, changing ``cov`` and ``kept`` in place.

    Returns
    -------
    error : ndarray, shape (n,)
        The estimate of the error state, from a prior of zero.
    ratio : ndarray, shape (m,)
        Each row's standardised innovation over ``gate``; NaN where it was not offered.
    """
    rows, size = jacobian.shape
    spread, innovation_cov = project(cov, jacobian, variance)
    ratio = screen(innovation_cov, innovation, kept, gate)
    gain_t = cholesky_solve(innovation_cov, kept, spread)
    error = np.zeros(size)
    for i in range(rows):
        if kept[i]:
            for j in range(size):
                error[j] += gain_t[i, j] * innovation[i]
    if math.isfinite(error[0]):
        _joseph(cov, jacobian, variance, kept, spread, gain_t)
    return error, ratio


@kernel
def _joseph(
    cov: Floats, jacobian: Floats, variance: Floats, kept: Bools, spread: Floats, gain_t: Floats
) -> None:
    """Form ``(I - K H) P (I - K H)' + K R K'`` as ``A - K (H A - R K')``, ``A = P - (H P)' K'``."""
    rows, size = jacobian.shape
    rest = np.zeros((rows, size))
    for i in range(rows):
        if not kept[i]:
            for j in range(size):
                spread[i, j] = 0.0
    _subtract_product(cov, spread, gain_t)
    for i in range(rows):
        if kept[i]:
            _add_row(rest, i, gain_t, i, -variance[i])
            for k in range(size):
                if jacobian[i, k] != 0.0:
                    _add_row(rest, i, cov, k, jacobian[i, k])
    _subtract_product(cov, gain_t, rest)
    for i in range(size):
        for j in range(i):
            cov[i, j] = cov[j, i] = 0.5 * (cov[i, j] + cov[j, i])


@kernel
def _subtract_product(target: Floats, left_t: Floats, right: Floats) -> None:
    """Take ``left_t' right`` off, four terms at a pass: each pass loads and stores the row."""
    rows, size = right.shape
    whole = rows - rows % 4
    for k in range(size):
        for i in range(0, whole, 4):
            a, b, c, d = left_t[i, k], left_t[i + 1, k], left_t[i + 2, k], left_t[i + 3, k]
            for j in range(size):
                first = a * right[i, j] + b * right[i + 1, j]
                target[k, j] -= first + (c * right[i + 2, j] + d * right[i + 3, j])
        for i in range(whole, rows):
            _add_row(target, k, right, i, -left_t[i, k])
