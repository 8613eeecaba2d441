"""An aircraft's ranges with one stream's corrections and variances (Guilbert 2016, 3.2.3)."""

import math
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas.bias_bounds import INFLATION_LAG_M
from fusion.augmentation.gbas.error_models import (
    LONG_SMOOTHING_S,
    Curve,
    air_sigma_m,
    ionosphere_sigma_m,
    troposphere_m,
)
from fusion.augmentation.gbas.messages import MOST_RECEIVERS
from fusion.augmentation.gbas.reference_receiver import start_factor
from fusion.earth.vectors import Vector, norm, take
from fusion.gnss.atmosphere import ionosphere_obliquity
from fusion.gnss.error_model import airborne_sigma_m
from fusion.gnss.geometry import line_to_satellite_e
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.solution import Use

UNCORRECTED, CORRECTED, INVALID, OTHER_ISSUE = range(4)

CORRECTED_DTYPE = np.dtype(
    [
        ("sat", np.int64),
        ("state", np.int64),
        ("clock", np.int64),
        ("azimuth_rad", np.float64),  # from the runway's heading
        ("elevation_rad", np.float64),
        ("residual_m", np.float64),  # corrected less geometric range
        ("correction_m", np.float64),  # PRC, its rate and the troposphere's
        ("model_m", np.float64),  # the node's troposphere at the antenna
        ("variance_m2", np.float64),  # of the next three together
        ("ground_m2", np.float64),
        ("air_m2", np.float64),
        ("path_m2", np.float64),  # troposphere, ionosphere, age and inflation
        ("roughness", np.float64),  # the antenna's noise over an airliner's
        ("b_m", np.float64, (MOST_RECEIVERS,)),
    ]
)
"""One row for each of the epoch's ranges."""

_RATE_SIGMA_MPS = 0.01  # of RRC: the most that Guilbert (2016) found
_RATE_TIME_S = 10.0  # a young or noisy filter's RRC is noisier: its PRC's sigma over this
_IONOSPHERE_RATE_MPS = 0.001  # vertical, on a normal day
_EXPECTED = 0.5  # of the sigma of the path
_DO_NOT_USE = int(Use.DO_NOT_USE)


class Place(NamedTuple):
    """The aircraft against its station."""

    antenna_e: Vector
    heading_rad: float
    distance_m: float
    above_m: float
    speed_mps: float
    refractivity: float
    refractivity_sigma: float
    scale_height_m: float
    inflation: float
    """What the bound on the troposphere's bias adds to sigma_vig, m/m."""
    aad: Curve
    amd: Curve
    is_airborne: bool


class Filtering(NamedTuple):
    """What tells one stream from another."""

    age_s: float
    smoothing_s: float
    noise_factor: float
    sigma_vig: float
    lags: bool
    """Whether the ionosphere's change builds up in the filter."""


@kernel
def note_arcs(starts: Ints, ranges: Records) -> None:
    """Keep each satellite's arc and the time at which it began: ``smoothed_s`` stops growing."""
    for own in ranges:
        if own["arc"] == 0 or own["arc"] != starts[own["sat"], 0]:
            starts[own["sat"], 0], starts[own["sat"], 1] = own["arc"], own["received_ns"]


@kernel
def correct(
    seen: Records, ranges: Records, starts: Ints, broadcast: Records, place: Place, how: Filtering
) -> Records:
    """Correct ``ranges``. ``seen`` are the same satellites on L1, as the node's front end observes.

    ``starts`` is as ``note_arcs`` keeps it. ``broadcast`` is of ``TYPE1_DTYPE``, and the result of
    ``CORRECTED_DTYPE``.
    """
    rows = np.zeros(len(seen), CORRECTED_DTYPE)
    for row in range(len(seen)):
        out, l1, own = rows[row], seen[row], ranges[row]
        out["sat"], out["elevation_rad"] = l1["sat"], l1["elevation_rad"]
        out["azimuth_rad"] = l1["azimuth_rad"] - place.heading_rad
        if not l1["use"] == own["use"] == USED:
            continue
        k = 0
        while k < len(broadcast) and broadcast[k]["sat"] != l1["sat"]:
            k += 1
        if k == len(broadcast):
            continue
        sent, elevation_rad = broadcast[k], l1["elevation_rad"]
        if math.isnan(sent["sigma_m"]) or sent["iod"] != own["iode"] & 255:
            out["state"] = INVALID if math.isnan(sent["sigma_m"]) else OTHER_ISSUE
            continue
        out["state"], out["clock"] = CORRECTED, l1["sat"] // SYSTEM_STRIDE

        layer_m = troposphere_m(1.0, place.scale_height_m, place.above_m, elevation_rad)
        distance_m = norm(line_to_satellite_e(take(l1["pos_e"], 0), place.antenna_e))
        out["correction_m"] = sent["prc_m"] + sent["rrc_mps"] * how.age_s
        out["correction_m"] += place.refractivity * layer_m
        out["residual_m"] = own["range_m"] + out["correction_m"] - distance_m
        out["model_m"] = l1["range_m"] - l1["residual_m"] - distance_m

        # The node's model knows of weak signals and of platforms that are no aircraft.
        local_m = math.sqrt(l1["multipath_m2"] + l1["white_m2"])
        out["roughness"] = max(local_m / airborne_sigma_m(elevation_rad), 1.0)
        arc_s = 1e-9 * (own["received_ns"] - starts[own["sat"], 1])
        factor = max(out["roughness"], start_factor(arc_s, how.smoothing_s))
        air_m = factor * air_sigma_m(place.aad, place.amd, elevation_rad)
        air_m = air_m if place.is_airborne else max(air_m, local_m)
        out["ground_m2"], out["air_m2"] = sent["sigma_m"] ** 2, (how.noise_factor * air_m) ** 2
        out["path_m2"] = (place.refractivity_sigma * layer_m) ** 2
        out["path_m2"] += (max(_RATE_SIGMA_MPS, sent["sigma_m"] / _RATE_TIME_S) * how.age_s) ** 2
        out["path_m2"] += _gradients_m2(elevation_rad, own["smoothed_s"], place, how)
        out["variance_m2"] = out["ground_m2"] + out["air_m2"] + out["path_m2"]
        for receiver in range(MOST_RECEIVERS):
            out["b_m"][receiver] = sent["b_m"][receiver]
    return rows


@kernel
def _gradients_m2(elevation_rad: float, smoothed_s: float, place: Place, how: Filtering) -> float:
    """Inflation was sized for an airliner's lag, so it keeps that where there is less."""
    lag_s = how.smoothing_s if how.lags else 0.0
    distance_m, speed_mps = place.distance_m, place.speed_mps
    gradient_m = ionosphere_sigma_m(how.sigma_vig, elevation_rad, distance_m, lag_s, speed_mps)
    span_m = distance_m + max(2.0 * LONG_SMOOTHING_S * speed_mps, INFLATION_LAG_M)
    inflation_m = ionosphere_sigma_m(place.inflation, elevation_rad, span_m, 0.0, 0.0)
    # A young filter lags less than the ground's.
    unshared_m = 2.0 * max(lag_s - smoothed_s, 0.0) * _IONOSPHERE_RATE_MPS
    return gradient_m**2 + inflation_m**2 + (unshared_m * ionosphere_obliquity(elevation_rad)) ** 2


@kernel
def hand_over(ranges: Records, rows: Records, barred: Bools, bias_m: Floats) -> None:
    """Turn ``ranges`` into what the filter takes.

    A variance also holds what only GBAS's own levels would allow for: a faulty reference receiver
    and the troposphere's bias.
    """
    for row in range(len(rows)):
        out, new, b_m = ranges[row], rows[row], 0.0
        if barred[new["sat"]] or new["state"] == INVALID:
            out["use"] = _DO_NOT_USE
        elif new["state"] == CORRECTED:
            for receiver in range(MOST_RECEIVERS):
                b_m = abs(new["b_m"][receiver]) if abs(new["b_m"][receiver]) > b_m else b_m
            out["range_m"] += new["correction_m"] + new["model_m"]
            out["corrected"], out["ionosphere_factor"] = True, 0.0
            out["service_m2"] = new["path_m2"] + b_m**2 + bias_m[row] ** 2
            out["service_accuracy_m2"] = _EXPECTED**2 * new["path_m2"]
            out["service_multipath_m2"] = new["ground_m2"]
