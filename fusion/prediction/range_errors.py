"""The node's range-error model for ranges not yet measured, tabulated over elevation."""

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fusion.gnss import error_model, signals
from fusion.gnss.atmosphere import ionosphere_obliquity, troposphere_mapping
from fusion.gnss.error_model import RangeModel
from fusion.gnss.ranges import BEIDOU_2_CLOCK, RANGE_DTYPE, USED, selection
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.tuning import Tuning

Assumptions: TypeAlias = Literal["node", "simonetti", "joerger"]
"""Whose receiver is predicted.

``node`` is navfuse's own: it takes GPS on L1 and L2, allows for the code biases that today's
messages leave, and keeps a tenth of the integrity budget for exclusions. The papers take L1 and L5
and do neither. ``simonetti`` is baseline ARAIM (Simonetti and Garcia Crespillo 2024); ``joerger``
also gives Galileo the noise and multipath of GPS and never adjusts the estimator (Joerger and
Pervan 2016).
"""

INTEGRITY, ACCURACY, MULTIPATH, NOISE, TROPOSPHERE = range(5)

_ELEVATION_RAD = np.radians(np.linspace(0.0, 90.0, 901))
_STEPS_PER_RAD = 1.0 / float(_ELEVATION_RAD[1])
_PUBLISHED_BANDS = {System.GLONASS: (1, 2), System.BEIDOU: (2, 6)}  # the others have 1 and 5
_NODE_BANDS = {
    system: (int(first), int(second))
    for system, (first, second) in zip(System, selection(None, True, 0).choices[:, 0], strict=True)
    if first
}
_WORST_VERTICAL_IONOSPHERE_M = 9.0  # the broadcast model's sigma near the geomagnetic equator
# The channels of slots 1 to 24. Any other slot is given the one with the largest bias.
_GLONASS_CHANNELS = (1, -4, 5, 6) * 2 + (-2, -7, 0, -1) * 2 + (4, -3, 3, 2) * 2
_WORST_CHANNEL = 7


class RangeErrors(NamedTuple):
    """Satellites of one kind have the same errors."""

    variance_m2: Floats
    """(kinds, elevations, 5): the two whole variances, then the parts that pass with time."""
    kind: Ints
    """By satellite number."""
    clock: Ints
    """By satellite number: ranges with the same value share a receiver clock."""


class _Kind(NamedTuple):
    system: System
    clock: int
    geostationary: bool
    channel: int


def tabulate(tuning: Tuning, model: RangeModel, assumptions: Assumptions) -> RangeErrors:
    """Model a strong, settled range."""
    kinds = [_kind_of(sat) for sat in range(signals.SATELLITE_COUNT)]
    distinct = list(dict.fromkeys(kinds))
    return RangeErrors(
        np.array([_variances_m2(kind, tuning, model, assumptions) for kind in distinct]),
        np.array([distinct.index(kind) for kind in kinds], np.int64),
        np.array([kind.clock for kind in kinds], np.int64),
    )


def _kind_of(sat: int) -> _Kind:
    system, number = signals.system_of(sat), sat % SYSTEM_STRIDE
    clock, channel = int(System.GPS if system is System.QZSS else system), 0
    if system is System.BEIDOU and number <= signals.LAST_BEIDOU_2:
        clock = BEIDOU_2_CLOCK
    if system is System.GLONASS:
        known = 0 < number <= len(_GLONASS_CHANNELS)
        channel = abs(_GLONASS_CHANNELS[number - 1]) if known else _WORST_CHANNEL
    return _Kind(system, clock, signals.is_beidou_geo(sat), channel)


def _settled_ranges(kind: _Kind, bands: tuple[int, int], tuning: Tuning) -> Records:
    ranges = np.zeros(len(_ELEVATION_RAD), RANGE_DTYPE)
    ranges["sat"], ranges["group"] = kind.system * SYSTEM_STRIDE + 1, 100 * kind.clock
    ranges["geostationary"], ranges["channel"] = kind.geostationary, kind.channel
    ranges["use"], ranges["elevation_rad"], ranges["cn0_dbhz"] = USED, _ELEVATION_RAD, math.nan
    ranges["smoothed_s"] = tuning.profile.smoothing_s  # the most that the node counts
    first_hz, second_hz = (
        signals.glonass_carrier_hz(band, 0)
        if kind.system is System.GLONASS
        else signals.BAND_HZ[kind.system, band]
        for band in bands
    )
    if tuning.profile.ionosphere == "dual":
        ranges["band"], ranges["second_weight"] = bands, 1.0 / ((first_hz / second_hz) ** 2 - 1.0)
    else:
        vertical_m = tuning.settings.integrity.ionosphere_sigma_m or _WORST_VERTICAL_IONOSPHERE_M
        ranges["band"] = bands[0], 0
        slant_m = vertical_m * _curve(ionosphere_obliquity)
        ranges["ionosphere_sigma_m"] = (signals.L1_HZ / first_hz) ** 2 * slant_m
    return ranges


def _variances_m2(
    kind: _Kind, tuning: Tuning, model: RangeModel, assumptions: Assumptions
) -> Floats:
    like = kind._replace(system=System.GPS) if assumptions == "joerger" else kind
    bands = _NODE_BANDS if assumptions == "node" else _PUBLISHED_BANDS
    ranges = _settled_ranges(like, bands.get(like.system, (1, 5)), tuning)
    if assumptions != "node" and tuning.profile.smoothing_s > 0.0:
        ranges["smoothed_s"] = math.inf
    error_model.assign_variances(ranges, model)
    local_m2 = ranges["multipath_m2"] + ranges["white_m2"]
    troposphere_m2 = (error_model.TROPOSPHERE_SIGMA_M * _curve(troposphere_mapping)) ** 2
    whole_m2 = [ranges["integrity_m2"], ranges["accuracy_m2"]]
    if assumptions != "node":
        rest_m2 = local_m2 + troposphere_m2 + ranges["ionosphere_sigma_m"] ** 2
        whole_m2 = [
            model.support[kind.system, sigma] ** 2 + rest_m2
            for sigma in (error_model.URA, error_model.URE)
        ]
    airborne = model.code_sigma_m == 0.0
    multipath_m2 = local_m2 * _curve(_multipath_share) if airborne else ranges["multipath_m2"]
    return np.column_stack([*whole_m2, multipath_m2, local_m2 - multipath_m2, troposphere_m2])


@functools.cache
def _curve(of_elevation: Callable[[float], float]) -> Floats:
    return np.array([of_elevation(elevation_rad) for elevation_rad in _ELEVATION_RAD.tolist()])


def _multipath_share(elevation_rad: float) -> float:
    """Give multipath's part of the airborne variance."""
    multipath_m = 0.13 + 0.53 * math.exp(-math.degrees(elevation_rad) / 10.0)
    return (multipath_m / error_model.airborne_sigma_m(elevation_rad)) ** 2


@kernel
def place_in_table(down: float) -> tuple[int, float]:
    """Give the row under a line of sight, from its downward part, and how far on it lies."""
    place = math.asin(min(max(-down, 0.0), 1.0)) * _STEPS_PER_RAD
    low = min(int(place), len(_ELEVATION_RAD) - 2)
    return low, place - low
