"""A base's own fix, averaged, with what its error can be."""

import math

import numpy as np

from fusion.augmentation.service import Context
from fusion.earth.vectors import ZERO, Vector
from fusion.earth.wgs84 import offset_n_m
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.least_squares import rough_position
from fusion.integrity.araim import Problem, evaluate
from fusion.integrity.snapshot import SnapshotMonitor
from fusion.measurements import GnssEpoch
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.profiles import PROFILES
from fusion.settings import Settings

_MEMORY_S = 1800.0  # within the hour that the fault priors are for
_INDEPENDENT_S = 400.0  # twice the time for which smoothed multipath is correlated
_MOVED_SIGMAS = 3.0


class _Averaging(SnapshotMonitor):
    """Tests one epoch, and bounds its share of the error of a mean over ``span_s``."""

    span_s = 0.0

    def _pose(
        self, problem: Problem, residual_m: Floats, ranges: Records, rows: Ints, t_ns: int
    ) -> Problem:
        local_m2 = ranges["multipath_m2"][rows] + ranges["white_m2"][rows]
        gone_m2 = local_m2 * self.span_s / (self.span_s + _INDEPENDENT_S)
        return problem._replace(variance_integrity_m2=problem.variance_integrity_m2 - gone_m2)


class OwnFix:
    """Only noise and multipath average away.

    Orbits, clocks, the atmosphere, nominal biases and undetected faults may be the same in every
    fix, so the mean's sigmas and protection levels are the means of those of the fixes.
    """

    def __init__(self, context: Context) -> None:
        settings = Settings(integrity=context.tuning.settings.integrity)
        self.front_end = FrontEnd(settings, PROFILES["static"], context.front_end.ephemerides)
        self._operation = context.tuning.operation
        self._smoothed: tuple[GnssEpoch, Records] | None = None
        self.restart()

    def restart(self) -> None:
        self._mean_m, self._weight = np.full(7, math.inf), 0.0
        self._span_s, self._last_ns = 0.0, 0

    @property
    def offset_n_m(self) -> Floats:
        """Of the stated position."""
        return self._mean_m[:3]

    @property
    def sigma_m(self) -> Floats:
        """Horizontal and vertical."""
        return self._mean_m[3:5]

    @property
    def level_m(self) -> Floats:
        """Horizontal and vertical; infinite until a fix has had protection levels."""
        return self._mean_m[5:]

    def take(self, epoch: GnssEpoch, stated_llh: Vector, guess_llh: Vector | None) -> bool:
        """Solve an epoch, and tell whether it gave a fix."""
        t_ns = epoch.t_receiver_ns
        if self._smoothed is None or self._smoothed[0] is not epoch:  # twice would break the arcs
            self._smoothed = epoch, self.front_end.ranges(epoch)
        ranges = self._smoothed[1].copy()
        if (guess_llh := guess_llh or rough_position(ranges)) is None:
            return False
        step_s = (t_ns - self._last_ns) * 1e-9
        if not 0.0 < step_s < _INDEPENDENT_S or math.isinf(self.level_m.sum()):
            self.restart()
        monitor = _Averaging(self.front_end, self._operation, 0.0, EventLog(), evaluate)
        monitor.span_s = self._span_s
        fix = monitor.solve(ranges, guess_llh, ZERO, t_ns)
        if not fix.consistent:
            return False
        result, (north_m2, east_m2, down_m2) = fix.result, fix.result.covariance_m2.diagonal()
        sigma_m = math.sqrt(north_m2 + east_m2), math.sqrt(down_m2)
        new_m = np.array([*offset_n_m(fix.llh, stated_llh), *sigma_m, result.hpl_m, result.vpl_m])
        weight, self._last_ns = 1.0 / (result.hpl_m**2 + result.vpl_m**2), t_ns
        has_moved = math.dist(new_m[:3], self.offset_n_m) > _MOVED_SIGMAS * math.hypot(*sigma_m)
        if has_moved and self._span_s:
            self.restart()
            return self.take(epoch, stated_llh, fix.llh)
        if not self._weight:
            self._mean_m, self._weight = new_m, weight
        elif weight:
            self._weight = self._weight * math.exp(-step_s / _MEMORY_S) + weight
            self._mean_m += weight / self._weight * (new_m - self._mean_m)
            self._span_s = min(self._span_s + step_s, _MEMORY_S)
        return True
