"""GBAS levels at one point of an approach under each bias bound, from the satellites alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas import levels
from fusion.augmentation.gbas.bias_bounds import INFLATION_LAG_M, BiasBound, projected_bias_m
from fusion.augmentation.gbas.error_models import K_FFMD, LONG_SMOOTHING_S
from fusion.augmentation.gbas.range_budget import RangeModel, Ranges, fresh_variance_m2
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.prediction.constellation import Constellation, look_angles


class Sky(NamedTuple):
    """The satellites in view, epoch after epoch: epoch k has rows ``edges[k]:edges[k + 1]``."""

    edges: Ints
    azimuth_rad: Floats
    """From the runway's heading."""
    elevation_rad: Floats
    clock: Ints


class Place(NamedTuple):
    llh: Floats
    heading_rad: float = 0.0
    masks_rad: tuple[float, float] = (math.radians(5.0), math.radians(10.0))
    """Of GPS and of Galileo."""


def sky_at(place: Place, sats: Ints, pos_e: Floats) -> Sky:
    """Look at GPS and Galileo, each above its own mask; ``pos_e`` is (epochs, satellites, 3)."""
    azimuth_rad, elevation_rad = look_angles(place.llh, pos_e)
    clock = (sats // SYSTEM_STRIDE == System.GALILEO).astype(np.int64)
    seen = elevation_rad >= np.array(place.masks_rad)[clock]
    starts, clock = np.append(0, seen.sum(axis=1).cumsum()), np.broadcast_to(clock, seen.shape)
    return Sky(starts, azimuth_rad[seen] - place.heading_rad, elevation_rad[seen], clock[seen])


class Protection(NamedTuple):
    """What makes levels of variances. The defaults give the fault-free level alone."""

    glide_path_rad: float = math.radians(2.5)
    decorrelation: float = 0.0
    k_ephemeris: float = 0.0
    dsigma_m: float = 0.0
    """An allowance for GAST D's D_V and D_L."""


@dataclass(frozen=True, slots=True)
class Case:
    """One way to fly the approach."""

    bound: BiasBound = field(default_factory=BiasBound)
    ranges: Ranges = "single"
    smoothing_s: float = LONG_SMOOTHING_S
    model: RangeModel = field(default_factory=RangeModel)
    protection: Protection = field(default_factory=Protection)

    @property
    def is_possible(self) -> bool:
        """Inflation works through the lag of single-frequency smoothing."""
        return self.bound.method != "inflation" or self.ranges == "single"

    @property
    def sigma_vig(self) -> float:
        """Give what the station broadcasts. A slower aircraft or shorter filter needs more."""
        distance_m, lag_m = self.model.distance_m, 2 * self.smoothing_s * self.model.speed_mps
        shortfall = max((distance_m + INFLATION_LAG_M) / (distance_m + lag_m), 1.0)
        bound = replace(self.bound, gradient_sigma=shortfall * self.bound.gradient_sigma)
        return bound.sigma_vig(self.model.sigma_vig)

    def levels_m(self, sky: Sky) -> Floats:
        """Give VPL and LPL, (epochs, 2); infinite where the satellites give no position."""
        model = self.model._replace(sigma_vig=self.sigma_vig)
        smoothed, k_ffmd = model.smoothed(self.ranges, self.smoothing_s), K_FFMD[model.receivers]
        bias_m = self.bound.range_bias_m(sky.elevation_rad)
        return _levels_m(sky, smoothed, self.protection, k_ffmd, bias_m, self.bound.one_side)


def levels_over_m(
    cases: Sequence[Case], place: Place, constellation: Constellation, t_ns: Ints
) -> tuple[Floats, Ints]:
    """Give each case's VPL and LPL, (cases, epochs, 2), and how many satellites are in view."""
    sky = sky_at(place, constellation.sats, constellation.states_e(t_ns)[0])
    return np.array([case.levels_m(sky) for case in cases]), np.diff(sky.edges)


def warm_up() -> None:
    levels_over_m([Case()], Place(np.zeros(3)), Constellation.nominal("gps24"), np.zeros(1, int))


def available_percent(levels_m: Floats, limits_m: Sequence[float]) -> float:
    return 100.0 * float((levels_m <= np.array(limits_m)).all(axis=1).mean())


@kernel
def _levels_m(
    sky: Sky, model: RangeModel, protection: Protection, k_ffmd: float, mu_m: Floats, one_side: bool
) -> Floats:
    levels_m, zero_m = np.empty((len(sky.edges) - 1, 2)), np.zeros(len(sky.clock))
    for k in range(len(levels_m)):
        seen = slice(sky.edges[k], sky.edges[k + 1])
        azimuth_rad, elevation_rad = sky.azimuth_rad[seen], sky.elevation_rad[seen]
        variance_m2, decorrelation = np.empty(len(azimuth_rad)), np.empty(len(azimuth_rad))
        for i in range(len(variance_m2)):
            variance_m2[i] = fresh_variance_m2(model, elevation_rad[i])
            decorrelation[i] = protection.decorrelation
        fit = levels.runway_fit(
            azimuth_rad, elevation_rad, sky.clock[seen], variance_m2, zero_m[seen]
        )
        gains = levels.project(fit, protection.glide_path_rad)
        for axis in range(2):
            s = gains[levels.LATERAL if axis else levels.VERTICAL]
            orbit_m = levels.ephemeris_level_m(
                s, variance_m2, decorrelation, model.distance_m, protection.k_ephemeris
            )
            level_m = max(levels.h0_level_m(s, variance_m2, k_ffmd), orbit_m) + protection.dsigma_m
            level_m += projected_bias_m(s, mu_m[seen], azimuth_rad, one_side)
            levels_m[k, axis] = level_m if level_m > 0.0 else math.inf
    return levels_m
