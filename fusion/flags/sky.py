"""The node's view of its sky: what the airframe has hidden or will hide, and what that costs."""

import math
from typing import Any

import numpy as np
from msgspec import structs

from fusion.earth.time import to_ns
from fusion.flags import checks
from fusion.flags.board import Finding
from fusion.flags.signals import HISTORY_DTYPE
from fusion.gnss.signals import SATELLITE_COUNT, satellite_name
from fusion.integrity.adjustment import Figures, limits_of
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.prediction.airframe import Obscuration
from fusion.prediction.levels import FIGURES, LevelPredictor
from fusion.settings import FlagSettings, Settings

_REMEMBERED_NS = to_ns(300.0)  # a satellite moves some 2.5 degrees in this time
_REACQUIRED_NS = to_ns(10.0)
_FRESH_NS = to_ns(2.0)
_GRAZING_RAD = math.radians(5.0)  # a satellite lost this near the airframe was lost to it
_PREDICTED = {
    checks.GEOMETRY: "too few satellites will be left",
    checks.PROTECTION_LEVEL: "the level of GNSS alone will pass its limit",
    checks.ACCURACY: "the accuracy or the monitor threshold will pass its limit",
}


def names(sats: Ints) -> str:
    return " ".join(map(satellite_name, sats.tolist()))


class Sky:
    """``figures_m`` and ``causes`` are the last epoch's levels, and its breaches."""

    def __init__(self, settings: Settings, flags: FlagSettings) -> None:
        self._flags = flags
        self.obscuration = Obscuration.from_settings(settings.airframe)
        self.predictor = self.unaided = LevelPredictor(structs.replace(settings, baro=None))
        self.aided = LevelPredictor(settings) if settings.baro else self.unaided
        self.history = np.zeros(SATELLITE_COUNT, HISTORY_DTYPE)
        self.limits_m = np.array(limits_of(self.predictor.operation))
        self.causes, self.figures_m = 0, (math.inf,) * 4
        self._t_ns, self._cached_ns = -1, 0
        self._cache: dict[bytes, int] = {}

    @property
    def used(self) -> Ints:
        return (self.history["used_ns"] == self._t_ns).nonzero()[0]

    @property
    def _missing(self) -> Ints:
        known = self.history["heard_ns"] > max(self._t_ns - _REMEMBERED_NS, 0)
        return np.flatnonzero(known & (self.history["used_ns"] != self._t_ns))

    def take_epoch(self, t_ns: int, figures_m: Figures, causes: int, has_baro: bool) -> None:
        """Call it once ``history`` has heard the epoch."""
        self._t_ns, self.predictor = t_ns, self.aided if has_baro else self.unaided
        self.figures_m, self.causes = figures_m, causes
        if t_ns - self._cached_ns >= _FRESH_NS:
            self._cached_ns = t_ns
            self._cache.clear()

    def findings(self, path_rad: Floats, step_s: float, manoeuvring: bool) -> list[Finding]:
        """Judge the attitudes of the look-ahead, which are ``step_s`` apart."""
        suspect = self.causes or self._flags.masked_satellites
        if not (manoeuvring or suspect) or math.isnan(path_rad[0].sum()):
            return []
        masked = self._masked(path_rad[:1])
        if len(masked) and self._is_breach(self.causes, len(masked), masked):
            text = f"the airframe hides {names(masked)}; GNSS alone has {len(self.used)} satellites"
            found = [Finding(checks.MASKING, True, text, {"satellites": names(masked)})]
        else:
            found = []
        return found + self._foresee(path_rad, step_s, masked) if manoeuvring else found

    def predicted_causes(self, sats: Ints) -> int:
        """Give the breaches of a sky of these satellites, each with its last variances."""
        key = sats.tobytes()
        if key not in self._cache:
            past = self.history[sats]
            toward_n, every = past["toward_n"][None].copy(), np.ones((1, len(sats)), np.bool_)
            variances_m2 = past["integrity_m2"], past["accuracy_m2"]
            levels = self.predictor.levels_toward(sats, toward_n, every, variances_m2)
            figures_m, least = levels[list(FIGURES)][0].item(), self._flags.min_satellites
            self._cache[key] = checks.level_causes(sats, least, figures_m, self.limits_m)
        return self._cache[key]

    def in_reach(self) -> tuple[Ints, Records]:
        """Give the satellites that level wings would leave usable, and their history."""
        missing, masked_ns = self._missing, self.history["masked_ns"]
        sats = np.union1d(self.used, missing[masked_ns[missing] > self._t_ns - _REACQUIRED_NS])
        return sats, self.history[sats]

    def _clearance_rad(self, path_rad: Floats, sats: Ints) -> Floats:
        directions = self.history["azimuth_rad"][sats], self.history["elevation_rad"][sats]
        return self.obscuration.clearance_rad(path_rad, *directions)

    def _masked(self, euler_rad: Floats) -> Ints:
        """Give the missing satellites that are behind the airframe, or lately were."""
        missing, masked_ns = self._missing, self.history["masked_ns"]
        if len(missing):
            # Those that would be as low with level wings have merely set.
            both_rad = np.vstack([euler_rad, euler_rad * (0.0, 0.0, 1.0)])
            now_rad, level_rad = self._clearance_rad(both_rad, missing)
            hidden = (now_rad < _GRAZING_RAD) & (now_rad < level_rad - 0.5 * _GRAZING_RAD)
            masked_ns[missing[hidden]] = self._t_ns
        return np.asarray(missing[masked_ns[missing] > self._t_ns - _REACQUIRED_NS])

    def _is_breach(self, causes: int, hidden: int, masked: Ints) -> bool:
        if hidden >= (self._flags.masked_satellites or math.inf):
            return True
        if not causes:
            return False
        open_sky = (
            self.predicted_causes(np.union1d(self.used, masked)) if len(masked) else self.causes
        )
        return bool(checks.masking_causes(causes, open_sky))

    def _foresee(self, path_rad: Floats, step_s: float, masked: Ints) -> list[Finding]:
        """A satellite that comes back is slow to settle, so one that is hidden stays out."""
        used = self.used
        lost = np.logical_or.accumulate(self._clearance_rad(path_rad, used) < 0.0)

        def causes(step: int) -> int:
            kept = used[~lost[step]]
            bits = self.predicted_causes(kept) if len(kept) < len(used) else 0
            hidden = len(used) - len(kept) + len(masked)
            return bits | checks.MASKING if self._is_breach(bits, hidden, masked) else 0

        if not (lost[-1].any() and (bits := causes(-1))):
            return []
        first, last = 0, len(lost) - 1
        while first < last:
            middle = (first + last) // 2
            first, last = (first, middle) if causes(middle) else (middle + 1, last)
        in_s, bank_deg = first * step_s, math.degrees(path_rad[first, 0])
        hidden = names(np.union1d(used[lost[first]], masked))
        when = f"in {in_s:.1f} s, at {abs(bank_deg):.0f}° of bank"
        texts = {checks.MASKING: f"the airframe will hide {hidden}", **_PREDICTED}
        details: dict[str, Any] = {"satellites": hidden, "in_s": in_s, "bank_deg": bank_deg}
        due = (cause for cause in texts if bits & cause)
        return [Finding(cause, False, f"{texts[cause]} {when}", dict(details)) for cause in due]
