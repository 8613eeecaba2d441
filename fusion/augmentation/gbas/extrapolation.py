"""How well recorded corrections foretell later ones (Guilbert 2016, equations 142 to 146)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Floats, Records, aligned_dtype

CORRECTION_DTYPE = aligned_dtype(t_ns=int, sat=int, iod=int, prc_m=float, rrc_mps=float)
USUAL_AGE_S = 1.5
"""The oldest that a correction gets while no message is lost."""

# The thesis has 20 points. An odd count has a middle, so a sloping correction is not shifted.
_HALF_WINDOW = 10
_WINDOW = np.exp(-0.5 * (np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1) / 4.0) ** 2)
_WINDOW /= _WINDOW.sum()
_SAME_STEP = 0.25


class AgeResult(NamedTuple):
    age_s: float
    samples: int
    error_rms_m: float
    """Of the extrapolated correction against the smoothed one."""
    worst_error_m: float
    loss_mean_m: float
    """Of what the error exceeds that at the usual age by, where it does."""
    loss_sigma_m: float


class Recorded:
    """``CORRECTION_DTYPE`` rows of one kind, cut into arcs at each gap and change of ephemeris."""

    def __init__(self, rows: Records) -> None:
        rows = np.unique(rows[np.isfinite(rows["prc_m"])])  # A block may be heard twice.
        steps_ns = np.diff(np.unique(rows["t_ns"]))
        step_ns = float(np.quantile(steps_ns, 0.5, method="lower")) if len(steps_ns) else math.nan
        self.interval_s = step_ns / 1e9
        rows = rows[np.lexsort((rows["t_ns"], rows["sat"]))]
        joined = abs(np.diff(rows["t_ns"]) / step_ns - 1.0) < _SAME_STEP
        joined &= (np.diff(rows["sat"]) == 0) & (np.diff(rows["iod"]) == 0)
        pieces = np.split(rows, np.flatnonzero(~joined) + 1)
        self.arcs = [arc for arc in pieces if len(arc) > len(_WINDOW)]

    @property
    def usual_age_s(self) -> float:
        return self._steps(USUAL_AGE_S) * self.interval_s

    @property
    def rate_sigma_mps(self) -> float:
        """Give the scatter of the rates about each arc's mean."""
        scatter = [arc["rrc_mps"] - arc["rrc_mps"].mean() for arc in self.arcs]
        return float(np.concatenate(scatter).std())

    def at_ages(self, ages_s: Sequence[float]) -> list[AgeResult]:
        """Test the nearest whole number of intervals to each age, if an arc is long enough."""
        if not self.arcs:
            return []
        results = map(self._after, sorted({self._steps(age_s) for age_s in ages_s}))
        return [result for result in results if result]

    def _steps(self, age_s: float) -> int:
        return max(math.floor(age_s / self.interval_s + 0.5), 1)

    def _after(self, steps: int) -> AgeResult | None:
        usual = self._steps(USUAL_AGE_S)
        error_m, usual_m = (
            np.concatenate([_errors_m(arc, each, max(steps, usual)) for arc in self.arcs])
            for each in (steps, usual)
        )
        if not len(error_m):
            return None
        loss_m = (error_m - usual_m)[error_m > usual_m]
        errors_m = math.sqrt(np.mean(error_m**2)), float(error_m.max())
        losses_m = (float(loss_m.mean()), float(loss_m.std())) if len(loss_m) else (0.0, 0.0)
        return AgeResult(steps * self.interval_s, len(error_m), *errors_m, *losses_m)


def _errors_m(arc: Records, steps: int, first: int) -> Floats:
    now = np.arange(max(first, _HALF_WINDOW), len(arc) - _HALF_WINDOW)
    then = arc[now - steps]
    foretold_m = then["prc_m"] + then["rrc_mps"] * (arc["t_ns"][now] - then["t_ns"]) / 1e9
    return np.asarray(abs(foretold_m - np.convolve(arc["prc_m"], _WINDOW, "same")[now]))
