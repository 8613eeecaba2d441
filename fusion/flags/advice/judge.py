"""Whether a path would raise a warning, by the flags' own tests."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.flags.advice.manoeuvres import Path, Situation
from fusion.flags.route import RouteSky, route_flags
from fusion.numerics.arrays import Bools, Records
from fusion.prediction.airframe import Obscuration
from fusion.prediction.levels import LEVEL_DTYPE, LevelPredictor
from fusion.settings import AdviceSettings, FlagSettings

_MARGIN_GROWS_S = 2.0  # the present attitude is known, and needs no margin
_SHARE_OF_LIMIT = 0.95  # the sky moves during a turn, and a range that returns is noisier


class Judge:
    """Holds one instant's sky still. Paths share a few sets of satellites, each solved once."""

    def __init__(
        self,
        now: Situation,
        settings: AdviceSettings,
        flags: FlagSettings,
        obscuration: Obscuration,
        predictor: LevelPredictor,
    ) -> None:
        self._now, self._settings, self._flags = now, settings, flags
        self._obscuration, self._predictor = obscuration, predictor
        self._known: dict[bytes, tuple[float, ...]] = {}

    def levels(self, path: Path) -> Records:
        """Give the ``LEVEL_DTYPE`` row of each time."""
        return self._levels(self._usable(path))

    def is_clear(self, path: Path) -> bool:
        now, usable = self._now, self._usable(path)
        levels = self._levels(usable)
        if not levels["available"].all():
            return False
        everything = np.ones_like(usable)
        open_sky, operation = self._levels(everything), self._predictor.operation
        for name, limit_m in (("hpl_m", operation.hal_m), ("vpl_m", operation.val_m)):
            if levels[name].max() > max(_SHARE_OF_LIMIT * limit_m, open_sky[name][0]):
                return False
        directions = now.azimuth_rad * everything, now.elevation_rad * everything
        sky = RouteSky(now.sats, *directions, everything, usable, open_sky, levels)
        return not route_flags(self._flags, operation, path, sky).warning.any()

    def _usable(self, path: Path) -> Bools:
        """A satellite that the airframe hid stays lost until its range has had time to settle."""
        now, since_ns = self._now, (path.t_ns - path.t_ns[0])[:, None]
        clear_rad = self._obscuration.clearance_rad(
            path.euler_rad, now.azimuth_rad, now.elevation_rad
        )
        grown = np.minimum(since_ns / to_ns(_MARGIN_GROWS_S), 1.0)
        hidden = clear_rad < math.radians(self._settings.margin_deg) * grown
        hidden_ns = np.maximum.accumulate(np.where(hidden, since_ns, -(2**62)), axis=0)
        return np.asarray(since_ns - hidden_ns > to_ns(self._settings.recovery_s))

    def _levels(self, usable: Bools) -> Records:
        now, keys = self._now, [row.tobytes() for row in usable]
        fresh = {key: row for row, key in enumerate(keys) if key not in self._known}
        if fresh:
            sets = usable[list(fresh.values())]
            found = self._predictor.levels(
                now.sats, now.elevation_rad, now.azimuth_rad, sets, now.variances_m2
            )
            self._known.update(zip(fresh, found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys], LEVEL_DTYPE)
