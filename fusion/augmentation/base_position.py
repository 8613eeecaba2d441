"""A base's stated position, checked against its own ranges: an error in it goes into every fix."""

import math

import numpy as np

from fusion.augmentation.own_fix import OwnFix
from fusion.augmentation.service import Context
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import to_llh
from fusion.integrity.levels import normal_tail_inverse
from fusion.measurements import GnssEpoch, Klobuchar
from fusion.solution import Severity
from fusion.tuning import Tuning

_AGAIN_NS, _SOON_NS = to_ns(10.0), to_ns(5.0)
_WEAK_M = 5.0  # of horizontal sigma: such a fix lets tens of metres pass
_SIGMAS, _DATUM_M = 3.0, 2.0  # national datums have drifted that far from WGS 84


def survey_error_m(tuning: Tuning) -> tuple[float, float]:
    """Bound the horizontal and vertical error that ``corrections.base_sigma_m`` admits to."""
    sigma_m, budget = tuning.settings.corrections.base_sigma_m or 0.0, tuning.operation.budget
    across = math.sqrt(-2.0 * math.log(budget.phmi_horizontal))  # Rayleigh's tail
    return across * sigma_m, normal_tail_inverse(0.5 * budget.phmi_vertical) * sigma_m


class BasePosition:
    """``llh`` is ``None`` until a stated position has passed, and while it fails.

    ``key`` is the setting to name in a refusal.
    """

    def __init__(self, context: Context, key: str, tolerance_m: float | None = None) -> None:
        self.llh: Vector | None = None
        self.waiting = f"the base's position, from its stream or from {key}"
        self.distance_m = math.nan
        """From the base's own fix."""
        self.error_m = survey_error_m(context.tuning)
        """Horizontal and vertical bounds on the error of ``llh``; infinite if nothing gives any."""
        self._key, self._tolerance_m, self._log = key, tolerance_m, context.log
        self._sigma_m = context.tuning.settings.corrections.base_sigma_m
        self._own = OwnFix(context)
        self._stated_e: Vector | None = None
        self._due_ns, self._has_passed, self._refused = 0, False, False

    def state(self, position_e: Vector) -> None:
        if position_e != self._stated_e and any(position_e):
            self._stated_e, self._refused = position_e, False
            self.withdraw()

    def doubt(self, epoch: GnssEpoch) -> None:
        """The base may have moved by this epoch: its position must pass again, on new fixes."""
        self.withdraw()
        self.check(epoch)

    def withdraw(self) -> None:
        self.llh, self._due_ns = None, 0
        self.waiting = "a fix of the base's own, to check its position against"
        self._own.restart()

    def set_ionosphere(self, klobuchar: Klobuchar) -> None:
        self._own.front_end.set_ionosphere(klobuchar)

    def check(self, epoch: GnssEpoch) -> None:
        """Solve one of the base's epochs, if that is due."""
        t_ns, own = epoch.t_receiver_ns, self._own
        if self._stated_e is None or t_ns < self._due_ns:
            return
        stated_llh = to_llh(self._stated_e)
        if not own.take(epoch, stated_llh, self.llh):
            return
        self._due_ns = t_ns + (_SOON_NS if own.sigma_m[0] > _WEAK_M else _AGAIN_NS)
        apart_m = np.array([math.hypot(*own.offset_n_m[:2]), abs(own.offset_n_m[2])])
        self.distance_m = math.hypot(*apart_m)
        if self._sigma_m is None:
            self.error_m = tuple((apart_m + own.level_m).tolist())
            limit_m = _DATUM_M + _SIGMAS * own.sigma_m
        else:
            limit_m = _SIGMAS * np.hypot(own.sigma_m, self._sigma_m * np.sqrt([2.0, 1.0]))
        passes = bool((apart_m <= limit_m).all())
        contradicted = self._sigma_m is not None and not passes
        if self._tolerance_m:
            passes = self.distance_m <= self._tolerance_m and not contradicted
        if not (passes or self._refused):
            self._refuse(t_ns, contradicted)
        self.llh, self._refused = stated_llh if passes else None, not passes
        self._has_passed |= passes

    def _refuse(self, t_ns: int, contradicted: bool) -> None:
        self.waiting = "a base position that agrees with the base's own fix"
        message = (
            f"the base's position is refused: it is {self.distance_m:.1f} m from the base's own "
            f"fix; give that of its antenna in {self._key}"
        )
        if contradicted:
            message += f" (it cannot be good to corrections.base_sigma_m, {self._sigma_m:g} m)"
        severity = Severity.WARNING if self._has_passed else Severity.ERROR
        self._log.tell(t_ns, "base_position", severity, message, distance_m=self.distance_m)
