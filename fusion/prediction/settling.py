"""What a break in tracking costs: a wait to lock again, then a code that is not yet smoothed."""

import numpy as np
from msgspec.structs import replace

from fusion.gnss.error_model import assign_variances, range_model
from fusion.gnss.ranges import RANGE_DTYPE, USED
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.prediction.levels import LevelPredictor
from fusion.prediction.range_errors import ACCURACY, INTEGRITY, MULTIPATH, NOISE


def since_s(t_s: Floats, happens: Bools) -> Floats:
    """Give the time since each column was last true, (t, n); infinite before the first."""
    return t_s[:, None] - np.maximum.accumulate(np.where(happens, t_s[:, None], -np.inf), axis=0)


class Settling:
    """The node's variances for ranges whose carrier smoothing began a short while ago."""

    def __init__(self, predictor: LevelPredictor) -> None:
        settings, profile = predictor.tuning.settings, predictor.tuning.profile
        unsmoothed = replace(settings, gnss=replace(settings.gnss, smoothing_s=0.0))
        self._kind, settled_m2 = predictor.sources.kind, predictor.sources.variance_m2
        raw_m2 = LevelPredictor(unsmoothed, predictor.assumptions).sources.variance_m2
        self._settled_m2 = settled_m2
        self._settled_m, self._raw_m = (
            np.sqrt(table[..., MULTIPATH] + table[..., NOISE]) for table in (settled_m2, raw_m2)
        )
        # Ask the error model how the noise falls, from a raw code (1) to a settled one (0).
        self._age_s = np.linspace(0.0, profile.smoothing_s, 201)
        probe = np.zeros(len(self._age_s), RANGE_DTYPE)
        probe["use"], probe["cn0_dbhz"], probe["sat"] = USED, np.nan, 1
        probe["smoothed_s"] = self._age_s
        model = range_model(settings.integrity, profile)
        assign_variances(probe, model._replace(code_sigma_m=1.0, smoothed_fraction=0.0))
        noise_m = np.sqrt(probe["multipath_m2"] + probe["white_m2"])
        self._unsettled = (noise_m - noise_m[-1]) / max(noise_m[0] - noise_m[-1], 1e-12)

    def variances_m2(
        self, sats: Ints, elevation_rad: Floats, tracked_s: Floats
    ) -> tuple[Floats, Floats]:
        """Give the integrity and accuracy variances, (t, n), after ``tracked_s`` of smoothing."""
        steps = self._raw_m.shape[1] - 1
        place = np.nan_to_num(elevation_rad).clip(0.0) * steps / (np.pi / 2)
        rows = np.minimum(place.astype(int), steps - 1)
        at, above = (self._kind[sats], rows), (self._kind[sats], rows + 1)
        settled_m = self._settled_m[at]
        unsettled = np.interp(tracked_s, self._age_s, self._unsettled)
        excess_m2 = (settled_m + unsettled * (self._raw_m[at] - settled_m)) ** 2 - settled_m**2
        integrity_m2, accuracy_m2 = (
            table[at] + (place - rows) * (table[above] - table[at]) + excess_m2
            for table in (self._settled_m2[..., INTEGRITY], self._settled_m2[..., ACCURACY])
        )
        return integrity_m2, accuracy_m2
