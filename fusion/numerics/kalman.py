"""The Kalman measurement update and its gate. Nothing here knows of navigation."""

import math

import numpy as np

from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import inlined, kernel

_ONE_THREAD_PRODUCTS = 1 << 18  # OpenBLAS shares a larger matrix product among threads


@inlined
def add_row(target: Floats, i: int, source: Floats, k: int, factor: float) -> None:
    if factor != 0.0:
        for j in range(target.shape[1]):
            target[i, j] += factor * source[k, j]


@kernel
def _product(left: Floats, right: Floats) -> Floats:
    """Multiply so few rows at a time that BLAS keeps to one thread."""
    product = np.empty((len(left), right.shape[1]))
    step = max(_ONE_THREAD_PRODUCTS // max(right.size, 1), 1)
    for first in range(0, len(left), step):
        np.dot(left[first : first + step], right, product[first : first + step])
    return product


@inlined
def _transposed(matrix: Floats) -> Floats:
    result = np.empty((matrix.shape[1], len(matrix)))
    for i in range(len(result)):
        for j in range(len(matrix)):
            result[i, j] = matrix[j, i]
    return result


@kernel
def project(cov: Floats, jacobian: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Give ``H P`` and the innovation covariance ``S = H P H' + R``, for diagonal ``R``."""
    rows, size = jacobian.shape
    spread = np.zeros((rows, size))
    for i in range(rows):
        for k in range(size):
            add_row(spread, i, cov, k, jacobian[i, k])
    innovation_cov = _product(spread, _transposed(jacobian))
    for i in range(rows):
        innovation_cov[i, i] += variance[i]
    return spread, innovation_cov


@kernel
def _whitener(matrix: Floats, kept: Bools) -> Floats:
    """Give the inverse of the kept rows' Cholesky factor; the other rows and columns are zero."""
    rows = len(kept)
    lower, inverse = np.zeros((rows, rows)), np.zeros((rows, rows))
    for i in range(rows):
        if not kept[i]:
            continue
        for j in range(i + 1):
            if kept[j]:
                rest = matrix[i, j]
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                lower[i, j] = rest * inverse[j, j] if j < i else np.sqrt(rest)
        inverse[i, i] = 1.0 / lower[i, i]
        for k in range(i):
            add_row(inverse, i, inverse, k, -lower[i, k] * inverse[i, i])
    return inverse


@kernel
def cholesky_solve(matrix: Floats, kept: Bools, right: Floats) -> Floats:
    """Solve ``matrix @ result = right`` on the kept rows; the others come out zero.

    The result is NaN if the matrix is not positive definite.
    """
    whitener = _whitener(matrix, kept)
    return _product(_transposed(whitener), _product(whitener, right))


@kernel
def screen(weight: Floats, innovation: Floats, kept: Bools, gate_sigma: float) -> Floats:
    """Drop outliers from ``kept``, worst first, and give each row's ratio to the gate.

    Each innovation is judged against the prior and all the other rows together (Baarda's w-test).
    So an outlier is found even when the prior is wide, as it is for the clock or after an outage.
    ``weight``, the inverse of the innovation covariance, is used up.
    """
    rows = len(innovation)
    ratio = np.full(rows, np.nan)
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
                add_row(weight, i, weight, worst, -weight[i, worst] / weight[worst, worst])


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
    whitener = _whitener(innovation_cov, kept)
    ratio = screen(_product(_transposed(whitener), whitener), innovation, kept, gate)
    is_stale = False
    for i in range(rows):
        if not kept[i]:
            is_stale |= whitener[i, i] != 0.0
            for j in range(size):
                spread[i, j] = 0.0
    if is_stale:
        whitener = _whitener(innovation_cov, kept)
    gain_t = _product(_transposed(whitener), _product(whitener, spread))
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
    _subtract_product(cov, spread, gain_t)
    for i in range(rows):
        if kept[i]:
            add_row(rest, i, gain_t, i, -variance[i])
            for k in range(size):
                add_row(rest, i, cov, k, jacobian[i, k])
    _subtract_product(cov, gain_t, rest)
    for i in range(size):
        for j in range(i):
            cov[i, j] = cov[j, i] = 0.5 * (cov[i, j] + cov[j, i])


@kernel
def _subtract_product(target: Floats, left_t: Floats, right: Floats) -> None:
    product = _product(_transposed(left_t), right)
    for i in range(len(target)):
        add_row(target, i, product, i, -1.0)
