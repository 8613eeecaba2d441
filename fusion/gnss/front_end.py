"""Raw epochs to corrected ranges with variances."""

import math

import numpy as np

from fusion.earth.vectors import Vector
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.error_model import RangeModel, assign_variances, range_model
from fusion.gnss.geometry import Sky, observe
from fusion.gnss.ranges import RANGE_DTYPE, Selection, locate_satellites, select_ranges, selection
from fusion.gnss.smoothing import Smoother, smooth
from fusion.measurements import GnssEpoch, Klobuchar
from fusion.numerics.arrays import Records
from fusion.numerics.compiled import kernel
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
        self.sky = Sky(
            np.zeros(8), False, mask_rad, float(settings.integrity.ionosphere_sigma_m or 0.0)
        )

    def set_ionosphere(self, klobuchar: Klobuchar) -> None:
        coefficients = np.array([*klobuchar.alpha, *klobuchar.beta], np.float64)
        if np.isfinite(coefficients).all() and coefficients[:4].any():
            self.sky = self.sky._replace(klobuchar=coefficients, has_klobuchar=True)

    def ranges(self, epoch: GnssEpoch) -> Records:
        """Give a ``RANGE_DTYPE`` row for each satellite. Call it once an epoch, in time order."""
        ranges, t_ns = self.smoothed(epoch), int(epoch.t_receiver_ns)
        locate_satellites(ranges, self.ephemerides.current(t_ns)[0], t_ns)
        return ranges

    def smoothed(self, epoch: GnssEpoch) -> Records:
        """Give the same in its place, but with the satellites yet to be located."""
        signals, t_ns = np.ascontiguousarray(epoch.observations), int(epoch.t_receiver_ns)
        held = *self.ephemerides.current(t_ns), self.smoother.arcs, self.smoother.state
        ranges = np.zeros(len(signals), RANGE_DTYPE)
        return ranges[: _form(ranges, signals, t_ns, self.selection, held)]

    def observe(self, ranges: Records, llh: Vector, vel_n: Vector, t_ns: int) -> None:
        """Fill directions, residuals and variances for an assumed antenna state."""
        model_ranges(ranges, llh, vel_n, t_ns, self.sky, self.model)


@kernel
def _form(
    ranges: Records, signals: Records, t_ns: int, rules: Selection, held: tuple[Records, ...]
) -> int:
    table, use, arcs, state = held
    count = select_ranges(signals, table, use, rules, ranges)
    smooth(ranges[:count], signals, t_ns, arcs, state)
    return count


@kernel
def model_ranges(
    ranges: Records, llh: Vector, vel_n: Vector, t_ns: int, sky: Sky, model: RangeModel
) -> None:
    """Do ``FrontEnd.observe`` from compiled code."""
    observe(ranges, llh, vel_n, t_ns, sky)
    assign_variances(ranges, model)
