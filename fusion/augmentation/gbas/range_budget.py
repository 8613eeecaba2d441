"""A corrected range's error before the flight, and its growth with age (Guilbert 2016, 4.2)."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fusion.augmentation.gbas import error_models
from fusion.augmentation.gbas.error_models import IONOSPHERE_FREE_FACTOR, LONG_SMOOTHING_S, Curve
from fusion.gnss.signals import BAND_HZ, System
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel

Ranges: TypeAlias = Literal["single", "divergence_free", "ionosphere_free"]

_LIGHT_MPS = 299_792_458.0
_TWO_OVER_ALPHA = 2.0 / (1.0 - float(BAND_HZ[System.GPS, 1] / BAND_HZ[System.GPS, 5]) ** 2)
_CODE_AND_CARRIER_FACTORS = {
    "single": (1.0, 1.0),
    "divergence_free": (1.0, math.hypot(1.0 - _TWO_OVER_ALPHA, _TWO_OVER_ALPHA)),
    "ionosphere_free": (IONOSPHERE_FREE_FACTOR, IONOSPHERE_FREE_FACTOR),
}


class RangeModel(NamedTuple):
    """The defaults are the thesis's aircraft at 200 ft, 5 km from station to threshold."""

    ground: error_models.GroundAccuracy = error_models.GAD["C"]
    receivers: int = 4
    noise: Curve = error_models.AAD["B"]
    multipath: Curve = error_models.AMD["A"]
    sigma_vig: float = 4e-6
    refractivity_sigma: float = 9.3975
    scale_height_m: float = 16_296.0
    distance_m: float = 6396.2
    height_m: float = 60.96
    speed_mps: float = 72.0
    lag_s: float = LONG_SMOOTHING_S
    """The smoothing through which the ionosphere diverges."""
    noise_factor: float = 1.0

    def smoothed(self, ranges: Ranges, smoothing_s: float) -> "RangeModel":
        """Adapt a model of single-frequency ranges at 100 s. It takes noise to be white."""
        factor = _CODE_AND_CARRIER_FACTORS[ranges][0] * math.sqrt(LONG_SMOOTHING_S / smoothing_s)
        return self._replace(
            noise_factor=factor,
            lag_s=float(smoothing_s) if ranges == "single" else 0.0,
            sigma_vig=0.0 if ranges == "ionosphere_free" else self.sigma_vig,
        )


@kernel
def fresh_variance_m2(model: RangeModel, elevation_rad: float) -> float:
    ground_m = error_models.ground_sigma_m(model.ground, elevation_rad, model.receivers)
    air_m = error_models.air_sigma_m(model.noise, model.multipath, elevation_rad)
    wet_m = error_models.troposphere_m(
        model.refractivity_sigma, model.scale_height_m, model.height_m, elevation_rad
    )
    ionosphere_m = error_models.ionosphere_sigma_m(
        model.sigma_vig, elevation_rad, model.distance_m, model.lag_s, model.speed_mps
    )
    return model.noise_factor**2 * (ground_m**2 + air_m**2) + wet_m**2 + ionosphere_m**2


class Ageing(NamedTuple):
    """What extrapolating a correction adds. The thesis gives no code noise or Allan deviation."""

    ranges: Ranges = "single"
    smoothing_s: float = LONG_SMOOTHING_S
    interval_s: float = 0.5
    code_sigma_m: float = 0.5
    """Of the ground's code, before smoothing."""
    carrier_sigma_m: float = 0.003
    allan_deviation: float = 1e-11
    """Of a satellite's clock, at 1 s."""

    @property
    def rate_sigma_mps(self) -> float:
        """Equation 130: the noise of a range-rate correction."""
        code, carrier = _CODE_AND_CARRIER_FACTORS[self.ranges]
        return math.hypot(
            code * self.code_sigma_m / self.smoothing_s,
            carrier * math.sqrt(2.0) * self.carrier_sigma_m / self.interval_s,
        )

    def variance_m2(self, age_s: Floats) -> Floats:
        """Give the rate's noise over the age, and the clock's walk (equation 121)."""
        walk_m2ps = (_LIGHT_MPS * self.allan_deviation) ** 2
        clock_m2 = (1.0 + age_s / self.interval_s) * age_s * walk_m2ps
        return (age_s * self.rate_sigma_mps) ** 2 + clock_m2


def budget_m(model: RangeModel, ageing: Ageing, age_s: Floats, elevation_rad: Floats) -> Floats:
    """Equation 131: the sigma of a corrected range, (ages, elevations)."""
    model = model.smoothed(ageing.ranges, ageing.smoothing_s)
    fresh_m2 = np.array([fresh_variance_m2(model, each) for each in elevation_rad])
    return np.sqrt(fresh_m2 + ageing.variance_m2(age_s)[:, np.newaxis])
