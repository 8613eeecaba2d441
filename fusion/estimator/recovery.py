"""Notices when the filter has lost touch with a consistent GNSS solution."""

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import offset_n_m
from fusion.integrity.snapshot import Fix
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import cholesky_solve

_PATIENCE_NS = to_ns(2.0)
_UNCHECKED_PATIENCE_NS = to_ns(60.0)  # a solution with no redundancy may be the faulty party
_PROBATION_NS = to_ns(3.0)
_APART_SIGMAS = 5.0


class LockOut:
    """A gate that rejects good measurements keeps the filter wrong, and so goes on rejecting."""

    def __init__(self, t_ns: int) -> None:
        self._since_ns: int | None = None
        self._cause = ""
        self._trusted_from_ns = t_ns + 1

    def trusts(self, t_ns: int) -> bool:
        """Tell whether a later epoch has borne the filter out since its start or last reset."""
        return self._since_ns is None and t_ns >= self._trusted_from_ns

    def cause(self, t_ns: int, fix: Fix) -> str | None:
        """Say what has been wrong for long enough to reset onto a consistent fix."""
        patience_ns = _PATIENCE_NS if fix.result.modes else _UNCHECKED_PATIENCE_NS
        if self._since_ns is None or t_ns - self._since_ns < patience_ns:
            return None
        self._since_ns, self._trusted_from_ns = None, t_ns + _PROBATION_NS
        return self._cause

    def observe(self, t_ns: int, ratio: Floats, fix: Fix, antenna_llh: Vector, cov: Floats) -> None:
        """Judge an update by its test ratios, of ranges and of rates, and by where it ended."""
        if not fix.consistent:
            return
        if _mostly_rejected(ratio[0]):
            self._cause = "most ranges failed the gate"
        elif _mostly_rejected(ratio[1]):
            self._cause = "most range rates failed the gate"
        elif _sigmas_apart(antenna_llh, fix.llh, cov, fix.result.covariance_m2) > _APART_SIGMAS:
            self._cause = "it had parted from the GNSS solution"
        else:
            self._since_ns = None
            return
        self._since_ns = self._since_ns or t_ns


@kernel
def _mostly_rejected(ratio: Floats) -> bool:
    offered = rejected = 0
    for value in ratio:
        offered += value >= 0.0
        rejected += value > 1.0
    return offered >= 4 and 2 * rejected >= offered


@kernel
def _sigmas_apart(llh: Vector, other_llh: Vector, cov: Floats, other_cov: Floats) -> float:
    line_n = offset_n_m(llh, other_llh)
    both, right, axes = np.empty((3, 3)), np.empty((3, 1)), np.empty(3, np.bool_)
    for i in range(3):
        right[i, 0], axes[i] = line_n[i], True
        for j in range(3):
            both[i, j] = cov[i, j] + other_cov[i, j]
    pull = cholesky_solve(both, axes, right)
    return np.sqrt(pull[0, 0] * line_n[0] + pull[1, 0] * line_n[1] + pull[2, 0] * line_n[2])
