"""Raw epochs to corrected ranges with variances."""

import math

import numpy as np

from fusion.earth.vectors import Vector
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.error_model import assign_variances, range_model
from fusion.gnss.geometry import Sky, observe
from fusion.gnss.ranges import RANGE_DTYPE, locate_satellites, select_ranges, selection
from fusion.gnss.smoothing import Smoother
from fusion.measurements import GnssEpoch, Klobuchar
from fusion.numerics.arrays import Records
from fusion.profiles import Profile
from fusion.settings import Settings


class FrontEnd:
    """Holds what the broadcasts have said, and each satellite's carrier arc."""

    def __init__(
        self, settings: Settings, profile: Profile, ephemerides: EphemerisStore | None = None
    ) -> None:
        gnss = settings.gnss
        self.ephemerides = ephemerides or EphemerisStore()
        self.smoother = Smoother(profile.smoothing_s)
        self.selection = selection(gnss.systems, profile.ionosphere == "dual", gnss.min_cn0_dbhz)
        self.model = range_model(settings.integrity, profile)
        mask_rad = math.radians(profile.elevation_mask_deg)
        self._sky = Sky(
            np.zeros(8), False, mask_rad, float(settings.integrity.ionosphere_sigma_m or 0.0)
        )

    def set_ionosphere(self, klobuchar: Klobuchar) -> None:
        coefficients = np.array([*klobuchar.alpha, *klobuchar.beta], np.float64)
        if np.isfinite(coefficients).all() and coefficients[:4].any():
            self._sky = self._sky._replace(klobuchar=coefficients, has_klobuchar=True)

    def ranges(self, epoch: GnssEpoch) -> Records:
        """Give a ``RANGE_DTYPE`` row for each satellite. Call it once an epoch, in time order."""
        ranges, t_ns = self.smoothed(epoch), int(epoch.t_receiver_ns)
        locate_satellites(ranges, self.ephemerides.current(t_ns)[0], t_ns)
        return ranges

    def smoothed(self, epoch: GnssEpoch) -> Records:
        """Give the same in its place, but with the satellites yet to be located."""
        observations, t_ns = np.ascontiguousarray(epoch.observations), int(epoch.t_receiver_ns)
        table, use = self.ephemerides.current(t_ns)
        ranges = np.zeros(len(observations), RANGE_DTYPE)
        ranges = ranges[: select_ranges(observations, table, use, self.selection, ranges)]
        self.smoother.smooth(ranges, observations, t_ns)
        return ranges

    def observe(self, ranges: Records, llh: Vector, vel_n: Vector, t_ns: int) -> None:
        """Fill directions, residuals and variances for an assumed antenna state."""
        observe(ranges, llh, vel_n, t_ns, self._sky)
        assign_variances(ranges, self.model)
