"""GBAS range errors and multipliers, as Guilbert (2016, chapter 3) gives them.

A curve is ``(a0_m, a1_m, theta0_deg)`` of ``a0 + a1 exp(-elevation / theta0)``.
"""

import math
from typing import NamedTuple, TypeAlias

from fusion.gnss.atmosphere import ionosphere_obliquity
from fusion.gnss.signals import BAND_HZ, System
from fusion.numerics.compiled import kernel

Curve: TypeAlias = tuple[float, float, float]

LONG_SMOOTHING_S, SHORT_SMOOTHING_S = 100.0, 30.0
SHORT_SMOOTHING_FACTOR = math.sqrt(LONG_SMOOTHING_S / SHORT_SMOOTHING_S)
"""What the shorter filter multiplies noise and multipath by."""

_ALPHA = 1.0 - float(BAND_HZ[System.GPS, 1] / BAND_HZ[System.GPS, 5]) ** 2
IONOSPHERE_FREE_FACTOR = math.hypot(1.0 - 1.0 / _ALPHA, 1.0 / _ALPHA)
"""What the combination of L1 and L5 multiplies them by, if both bands are equally noisy."""


class GroundAccuracy(NamedTuple):
    """A ground accuracy designator: one receiver's noise, and what all receivers share."""

    curve: Curve
    shared_m: float
    flat_to_deg: float = -90.0
    flat_m: float = 0.0


GAD = {
    "A": GroundAccuracy((0.5, 1.65, 14.3), 0.08),
    "B": GroundAccuracy((0.16, 1.07, 15.5), 0.08),
    "C": GroundAccuracy((0.15, 0.84, 15.5), 0.04, 35.0, 0.24),
}
AAD: dict[str, Curve] = {"A": (0.15, 0.43, 6.9), "B": (0.11, 0.13, 4.0)}
"""Airborne accuracy designators: the receiver's noise."""
AMD: dict[str, Curve] = {"A": (0.13, 0.53, 10.0), "B": (0.065, 0.265, 10.0)}
"""Airframe multipath designators."""

K_FFMD = {1: 6.86, 2: 5.762, 3: 5.810, 4: 5.847}
"""Fault-free multiplier, by the number of reference receivers. A lone one has no H1 level."""
K_MD = {2: 2.935, 3: 2.898, 4: 2.878}
"""Multiplier under the fault of one reference receiver."""


@kernel
def curve_m(curve: Curve, elevation_rad: float) -> float:
    return curve[0] + curve[1] * math.exp(-math.degrees(elevation_rad) / curve[2])


@kernel
def reference_receiver_sigma_m(gad: GroundAccuracy, elevation_rad: float) -> float:
    """Give one receiver's own part of the ground's error, after 100 s of smoothing."""
    is_flat = math.degrees(elevation_rad) <= gad.flat_to_deg
    return gad.flat_m if is_flat else curve_m(gad.curve, elevation_rad)


@kernel
def ground_sigma_m(gad: GroundAccuracy, elevation_rad: float, receivers: int) -> float:
    own_m = reference_receiver_sigma_m(gad, elevation_rad)
    return math.sqrt(own_m**2 / receivers + gad.shared_m**2)


@kernel
def air_sigma_m(aad: Curve, amd: Curve, elevation_rad: float) -> float:
    """Give noise and multipath together, after 100 s of smoothing."""
    return math.hypot(curve_m(aad, elevation_rad), curve_m(amd, elevation_rad))


@kernel
def settling_factor(smoothed_s: float, smoothing_s: float) -> float:
    """Give what a filter that has run for less than its time constant multiplies noise by."""
    return math.sqrt(max(smoothing_s / max(smoothed_s, 1.0), 1.0))


@kernel
def troposphere_m(
    refractivity: float, scale_height_m: float, above_m: float, elevation_rad: float
) -> float:
    """Give the delay of the air between the reference point and an antenna ``above_m`` over it.

    With the refractivity index it is the correction TC, which is added to the range. With the
    index's uncertainty, its magnitude is that correction's sigma.
    """
    if scale_height_m <= 0.0:
        return 0.0
    zenith_m = 1e-6 * refractivity * scale_height_m * (1.0 - math.exp(-above_m / scale_height_m))
    return zenith_m / math.sqrt(0.002 + math.sin(elevation_rad) ** 2)


@kernel
def ionosphere_sigma_m(
    sigma_vig: float, elevation_rad: float, distance_m: float, smoothing_s: float, speed_mps: float
) -> float:
    """``sigma_vig`` is in m/m. Divergence-free smoothing has no lag: give it a time of 0."""
    flown_m = 2.0 * smoothing_s * speed_mps
    return ionosphere_obliquity(elevation_rad) * sigma_vig * (distance_m + flown_m)
