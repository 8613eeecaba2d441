"""The range-error model that the monitors and the filter share.

Integrity variances overbound; accuracy variances are what to expect. Both add orbit and clock,
troposphere, ionosphere, and the receiver's noise and multipath.
"""

import math
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from fusion.gnss.atmosphere import troposphere_mapping
from fusion.gnss.ranges import BEIDOU_2_CLOCK, USED
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.numerics.arrays import Floats, Record, Records
from fusion.numerics.compiled import kernel
from fusion.profiles import Profile, overridden
from fusion.settings import IntegritySettings


@dataclass(frozen=True)
class Support:
    """One constellation's integrity support parameters (Simonetti and Garcia Crespillo 2024)."""

    ura_m: float = 1.0
    ure_m: float = 2.0 / 3.0
    b_nom_m: float = 0.75
    p_sat: float = 1e-5
    p_const: float = 1e-4


URA, URE, B_NOM, P_SAT, P_CONST = range(5)
# docs/integrity.md gives the sources for GLONASS and BeiDou, and what was measured against them.
_SUPPORT = {
    System.GPS: Support(p_const=1e-8),
    System.GLONASS: Support(ura_m=9.0, ure_m=4.0, p_sat=1e-4),
    System.BEIDOU: Support(ura_m=4.0, ure_m=1.5, p_sat=4e-5),
}

_COMMITTED = _SUPPORT | {
    System.GPS: Support(ura_m=2.4, ure_m=2.4, p_const=1e-8),
    System.QZSS: Support(ura_m=2.4, ure_m=2.4),
    System.GALILEO: Support(ura_m=6.0, ure_m=4.0, p_sat=3e-5, p_const=2e-4),
}
_URA_BIN_TOP = 1.22  # a broadcast index stands for a range of URAs, whose top is this much higher

TROPOSPHERE_SIGMA_M = 0.12
IONOSPHERE_ACCURACY = 1.0 / 3.0
"""The expected ionosphere error over its bound."""
IONOSPHERE_OWN_SHARE = 0.35
"""Of that error's sigma: what one vertical delay for the whole sky does not explain."""

_USUAL_ACCURACY_M = 3.2  # a satellite that broadcasts more than this is taken at its word
_SETTLING_S = 25.0
_STRONG_DBHZ = 45.0
_THERMAL_M = 0.4  # of a raw code at that strength
# The clock refers to the P(Y) codes. Each civil code has a bias of its own that LNAV leaves out.
_CIVIL_BIAS_M, _L5_BIAS_M = 0.3, 1.0
# A receiver delays each GLONASS channel differently, on each band. On L2 the delay of
# some climbs steadily from channel to channel: a bound on that slope, and what to expect.
_CHANNEL_BIAS_M = 1.5
_L2_SLOPE_BOUND_M, _L2_SLOPE_M = 2.0, 1.0
# What BeiDou's group delays leave on each band, and what taking B1I's for B1C adds.
_BEIDOU_BIAS_M, _B1C_BIAS_M = 0.3, 1.0
# The older generation's codes drift with elevation. A geostationary orbit is poorly observed, and
# its multipath stands still, so smoothing does not lower it.
_BEIDOU_2_M, _GEO_M = 1.5, 3.0
_GALILEO_USER_M = np.array(
    [
        0.4529, 0.3553, 0.3063, 0.2638, 0.2593, 0.2555, 0.2504, 0.2438, 0.2396,
        0.2359, 0.2339, 0.2302, 0.2295, 0.2278, 0.2297, 0.2310, 0.2274, 0.2277,
    ]
)  # fmt: skip


class RangeModel(NamedTuple):
    """The figures of one rig."""

    support: Floats
    """(systems, 5), in the order of ``Support``."""
    code_sigma_m: float
    """Zero selects the airborne models."""
    smoothed_fraction: float
    multipath_share: float
    doppler_sigma_mps: float
    is_committed: bool
    """Whether GPS and QZSS are always taken at their broadcast URA."""


def range_model(settings: IntegritySettings, profile: Profile) -> RangeModel:
    sections = (getattr(settings, system.name.lower(), None) for system in System)
    is_committed = settings.support == "committed"
    defaults = _COMMITTED if is_committed else _SUPPORT
    support = np.array(
        [
            astuple(overridden(defaults.get(system, Support()), section))
            for system, section in zip(System, sections, strict=True)
        ],
        np.float64,
    )
    support[:, URE] = np.minimum(support[:, URE], support[:, URA])
    support[:, P_SAT] += profile.local_fault_prior * (1.0 - support[:, P_SAT])
    return RangeModel(
        support,
        float(profile.code_sigma_m or 0.0),
        profile.smoothed_fraction,
        profile.multipath_share,
        float(profile.doppler_sigma_mps),
        is_committed,
    )


def lasting_support(support: Floats, factor: float) -> Floats:
    """Give a copy with the priors of a span that is ``factor`` times a fault's duration."""
    support = support.copy()
    support[:, P_SAT:] = -np.expm1(factor * np.log1p(-support[:, P_SAT:]))
    return support


@kernel
def airborne_sigma_m(elevation_rad: float) -> float:
    """Give noise and multipath of one smoothed code: airborne accuracy designator A."""
    degrees = math.degrees(elevation_rad)
    multipath_m = 0.13 + 0.53 * math.exp(-degrees / 10.0)
    return math.hypot(multipath_m, 0.15 + 0.43 * math.exp(-degrees / 6.9))


@kernel
def galileo_airborne_sigma_m(elevation_rad: float) -> float:
    """Give noise and multipath of the smoothed E1/E5a combination."""
    place = min(max(math.degrees(elevation_rad) / 5.0 - 1.0, 0.0), 17.0)
    low = min(int(place), 16)
    return _GALILEO_USER_M[low] + (place - low) * (_GALILEO_USER_M[low + 1] - _GALILEO_USER_M[low])


@kernel
def _signal_weight(out: Record) -> float:
    """Give how much a weak signal scales the noise; 1 where the strength is not known."""
    weakness_db = _STRONG_DBHZ - out["cn0_dbhz"]
    return 10.0 ** (weakness_db / 20.0) if weakness_db > 0.0 else 1.0


@kernel
def _local_sigma_m(out: Record, model: RangeModel, weight: float) -> float:
    """Give noise and multipath, which smoothing lowers as it settles."""
    gain = math.hypot(1.0 + out["second_weight"], out["second_weight"])
    unsettled = math.exp(-out["smoothed_s"] / _SETTLING_S)
    left = model.smoothed_fraction + (1.0 - model.smoothed_fraction) * unsettled
    if model.code_sigma_m > 0.0:
        return model.code_sigma_m * weight * gain * left
    settled_m = airborne_sigma_m(out["elevation_rad"]) * gain
    if out["sat"] // SYSTEM_STRIDE == System.GALILEO.value and out["band"][1] == 5:
        settled_m = galileo_airborne_sigma_m(out["elevation_rad"])
    # Those models assume a standard signal strength; under interference thermal noise takes over.
    thermal_m = _THERMAL_M * _signal_weight(out) * gain * (0.15 + 0.85 * unsettled)
    return max(settled_m * left / model.smoothed_fraction, thermal_m)


@kernel
def _code_bias_m2(out: Record) -> float:
    system = out["sat"] // SYSTEM_STRIDE
    if system == System.GALILEO.value:
        return 0.0
    if system == System.GLONASS.value:
        first_m = second_m = _CHANNEL_BIAS_M
    elif system == System.BEIDOU.value:
        first_m = _B1C_BIAS_M if out["band"][0] == 1 else _BEIDOU_BIAS_M
        second_m = _BEIDOU_BIAS_M
    else:
        first_m = _L5_BIAS_M if out["band"][0] == 5 else _CIVIL_BIAS_M
        second_m = _L5_BIAS_M if out["band"][1] == 5 else 0.0
    return (first_m * (1.0 + out["second_weight"])) ** 2 + (second_m * out["second_weight"]) ** 2


@kernel
def _l2_channels(out: Record) -> float:
    """Give a GLONASS range's distance from channel 0, times the weight that L2 has in it."""
    return out["channel"] * (1.0 if out["band"][0] == 2 else out["second_weight"])


@kernel
def _beidou_excess_m2(out: Record) -> float:
    """Give what a satellite has beyond the third generation's moving ones, which set the URA."""
    if out["sat"] // SYSTEM_STRIDE != System.BEIDOU.value:
        return 0.0
    older_m2 = _BEIDOU_2_M**2 if out["group"] // 100 == BEIDOU_2_CLOCK else 0.0
    return older_m2 + (_GEO_M**2 if out["geostationary"] else 0.0)


@kernel
def assign_variances(ranges: Records, model: RangeModel) -> None:
    """Fill the variances of each used row from its elevation, strength and smoothing."""
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] != USED:
            continue
        system = out["sat"] // SYSTEM_STRIDE
        ura_m, ure_m = model.support[system, URA], model.support[system, URE]
        said_m = out["accuracy_m"] if out["accuracy_m"] > _USUAL_ACCURACY_M else 0.0
        if model.is_committed and (system == System.GPS.value or system == System.QZSS.value):
            said_m = _URA_BIN_TOP * out["accuracy_m"]
        if said_m > ura_m:
            ura_m, ure_m = said_m, ure_m * said_m / ura_m
        sine = max(math.sin(out["elevation_rad"]), 0.05)
        weight = _signal_weight(out) * math.sqrt(0.5 + 0.5 / (sine * sine))
        local_m2 = _local_sigma_m(out, model, weight) ** 2
        path_m2 = (TROPOSPHERE_SIGMA_M * troposphere_mapping(out["elevation_rad"])) ** 2
        path_m2 += _code_bias_m2(out) + _beidou_excess_m2(out)
        ionosphere_m = IONOSPHERE_ACCURACY * out["ionosphere_sigma_m"]
        ground_m2 = out["service_multipath_m2"]
        ura_m = math.hypot(ura_m, _L2_SLOPE_BOUND_M * _l2_channels(out))
        ure_m = math.hypot(ure_m, _L2_SLOPE_M * _l2_channels(out))
        bound_m2, usual_m2 = ura_m**2 + path_m2, ure_m**2 + path_m2
        if out["corrected"]:
            bound_m2, usual_m2 = out["service_m2"], out["service_accuracy_m2"]

        out["integrity_m2"] = bound_m2 + out["ionosphere_sigma_m"] ** 2 + local_m2 + ground_m2
        out["accuracy_m2"] = usual_m2 + ionosphere_m**2 + local_m2 + ground_m2
        out["slow_m2"] = usual_m2 + (IONOSPHERE_OWN_SHARE * ionosphere_m) ** 2
        out["white_m2"] = local_m2 - local_m2 * model.multipath_share**2
        out["multipath_m2"] = local_m2 * model.multipath_share**2 + ground_m2
        doppler_m2ps2 = model.doppler_sigma_mps**2 * (1.0 + out["rate_gain"])
        out["rate_m2ps2"] = (doppler_m2ps2 + out["rate_excess_mps"] ** 2) * weight**2
