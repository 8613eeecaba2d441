"""A first position from nothing, and a velocity from one epoch's rates."""

import math

import numpy as np

from fusion.earth.vectors import ZERO, Vector, add, norm, put_column, row, scaled, sub, take
from fusion.earth.wgs84 import to_llh
from fusion.gnss.ranges import USED
from fusion.numerics.arrays import Floats, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import update
from fusion.numerics.least_squares import weighted_fit

_GOOD_FIT_M = 300.0  # Earth rotation, the atmosphere and the clock groups are left out
_HEIGHTS_M = (-2e4, 1e6)
_SPEED_PRIOR_MPS, _DRIFT_PRIOR_MPS = 1e3, 1e4
_RATE_GATE_SIGMA = 4.0


def rough_position(ranges: Records) -> Vector | None:
    """Find latitude, longitude and height to some 100 m, in spite of gross faults."""
    used = ranges["use"] == USED
    sats_e, range_m = ranges["pos_e"][used], ranges["range_m"][used]
    misfit_m, llh = _iterate(sats_e, range_m)
    for _ in range(2):
        if misfit_m < _GOOD_FIT_M or len(range_m) < 6:
            break
        others = ~np.eye(len(range_m), dtype=np.bool_)
        trials = [_iterate(sats_e[kept], range_m[kept]) for kept in others]
        best = int(np.argmin([trial[0] for trial in trials]))
        (misfit_m, llh), sats_e, range_m = trials[best], sats_e[others[best]], range_m[others[best]]
    return llh if math.isfinite(misfit_m) else None


@kernel
def _iterate(sats_e: Floats, range_m: Floats) -> tuple[float, Vector]:
    """Give the RMS residual, infinite where there is no plausible solution, and the position."""
    pos_e, clock_m, count = ZERO, 0.0, len(range_m)
    design, weight, residual_m = np.ones((4, count)), np.ones(count), np.empty(count)
    for _ in range(10):
        for i in range(count):
            line_e = sub(pos_e, row(sats_e, i))
            residual_m[i] = range_m[i] - norm(line_e) - clock_m
            put_column(design, 0, i, scaled(line_e, 1.0 / norm(line_e)))
        fit = weighted_fit(design, weight, residual_m)
        if not fit.solved:
            break
        step_e, step_m = take(fit.correction_m, 0), fit.correction_m[3]
        pos_e, clock_m = add(pos_e, step_e), clock_m + step_m
        if norm(step_e) < 1.0 and abs(step_m) < 1.0:
            llh = to_llh(pos_e)
            if _HEIGHTS_M[0] < llh[2] < _HEIGHTS_M[1]:
                return math.sqrt(fit.misfit / count), llh
            break
    return math.inf, ZERO


@kernel
def velocity_correction(ranges: Records) -> tuple[Floats, Floats]:
    """Fit the rate residuals with outliers screened.

    Gives the correction to NED velocity and to clock drift, shape (4,), and its covariance, which
    is very wide in any direction that the rates do not observe.
    """
    count = len(ranges)
    cov, jacobian = np.zeros((4, 4)), np.zeros((count, 4))
    residual, variance, kept = np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)
    for axis in range(4):
        cov[axis, axis] = _SPEED_PRIOR_MPS**2 if axis < 3 else _DRIFT_PRIOR_MPS**2
    for i in range(count):
        out = ranges[i]
        if out["use"] == USED and math.isfinite(out["rate_residual_mps"]):
            kept[i], residual[i], variance[i] = True, out["rate_residual_mps"], out["rate_m2ps2"]
            for axis in range(4):
                jacobian[i, axis] = -out["toward_n"][axis] if axis < 3 else 1.0
    return update(cov, jacobian, residual, variance, kept, _RATE_GATE_SIGMA)[0], cov
