"""What an antenna at an assumed position and velocity would measure."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.rotations import rotate, unrotate
from fusion.earth.time import DAY_S, WEEK_NS
from fusion.earth.vectors import Vector, add_scaled, dot, norm, put, scaled, sub, take
from fusion.earth.wgs84 import EARTH_RATE_RADPS, mat_ne, to_ecef
from fusion.gnss import atmosphere
from fusion.gnss.atmosphere import troposphere_zenith_m
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS
from fusion.numerics.arrays import Floats, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.solution import Use

_BELOW_MASK = int(Use.BELOW_MASK)
_UNCORRECTED = 2.0  # the broadcast model removes about half of the delay
_GM_M3PS2 = 3.986e14
_GPS_EPOCH_DAY_OF_YEAR = 6.0


class Sky(NamedTuple):
    """What the signals pass through."""

    klobuchar: Floats
    """(8,)"""
    has_klobuchar: bool
    """Without coefficients the ionosphere is not guessed: all of it goes into the variance."""
    mask_rad: float
    vertical_sigma_m: float
    """Where it is not zero, the user's own bound on the vertical delay that is left."""


@kernel
def earth_turned(a_e: Vector, flight_s: float) -> Vector:
    """Take a vector from the ECEF frame of transmission to that of reception."""
    angle = EARTH_RATE_RADPS * flight_s
    cosine = 1.0 - 0.5 * angle * angle
    return cosine * a_e[0] + angle * a_e[1], cosine * a_e[1] - angle * a_e[0], a_e[2]


@kernel
def line_to_satellite_e(sat_e: Vector, antenna_e: Vector) -> Vector:
    flight_s = norm(sub(sat_e, antenna_e)) / SPEED_OF_LIGHT_MPS
    return sub(earth_turned(sat_e, flight_s), antenna_e)


@kernel
def _orbit_acceleration_e(pos_e: Vector, vel_e: Vector) -> Vector:
    spin = EARTH_RATE_RADPS
    apparent = scaled((spin * pos_e[0] + 2 * vel_e[1], spin * pos_e[1] - 2 * vel_e[0], 0.0), spin)
    return add_scaled(apparent, pos_e, -_GM_M3PS2 / norm(pos_e) ** 3)


@kernel
def observe(ranges: Records, llh: Vector, vel_n: Vector, t_ns: int, sky: Sky) -> None:
    """Fill each usable row's direction and residuals, and apply the mask."""
    antenna_e, to_ned = to_ecef(llh), mat_ne(llh)
    antenna_vel_e = unrotate(to_ned, vel_n)
    day_of_year = (t_ns * 1e-9 / DAY_S + _GPS_EPOCH_DAY_OF_YEAR) % 365.25
    zenith_m = troposphere_zenith_m(llh[0], llh[2], day_of_year)
    zenith_rate_mps = troposphere_zenith_m(llh[0], llh[2] - vel_n[2], day_of_year) - zenith_m
    tow_s = (t_ns % WEEK_NS) * 1e-9
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] != USED and out["use"] != _BELOW_MASK:
            continue
        sat_e, sat_vel_e = take(out["pos_e"], 0), take(out["vel_e"], 0)
        line_e = line_to_satellite_e(sat_e, antenna_e)
        distance_m = norm(line_e)
        toward_e = scaled(line_e, 1.0 / distance_m)
        relative_e = sub(earth_turned(sat_vel_e, distance_m / SPEED_OF_LIGHT_MPS), antenna_vel_e)
        rate_mps = dot(toward_e, relative_e)
        sweep_e = scaled(add_scaled(relative_e, toward_e, -rate_mps), 1.0 / distance_m)
        acceleration_e = _orbit_acceleration_e(sat_e, sat_vel_e)
        curve_mps2 = dot(sweep_e, relative_e) + dot(toward_e, acceleration_e)

        toward_n = rotate(to_ned, toward_e)
        elevation = math.atan2(-toward_n[2], math.hypot(toward_n[0], toward_n[1]))
        azimuth = math.atan2(toward_n[1], toward_n[0]) % (2.0 * math.pi)
        mapping = atmosphere.troposphere_mapping(elevation)
        delay_m = zenith_m * mapping
        if out["ionosphere_factor"] > 0.0:
            l1_m = atmosphere.klobuchar_l1_m(
                sky.klobuchar, llh[0], llh[1], azimuth, elevation, tow_s
            )
            sigma_l1_m = atmosphere.klobuchar_sigma_l1_m(l1_m, llh[0], llh[1], azimuth, elevation)
            if sky.has_klobuchar:
                delay_m += out["ionosphere_factor"] * l1_m
            else:
                sigma_l1_m *= _UNCORRECTED
            if sky.vertical_sigma_m > 0.0:
                sigma_l1_m = sky.vertical_sigma_m * atmosphere.ionosphere_obliquity(elevation)
            out["ionosphere_sigma_m"] = out["ionosphere_factor"] * sigma_l1_m

        put(out["toward_n"], 0, toward_n)
        put(out["sweep_n"], 0, rotate(to_ned, sweep_e))
        out["elevation_rad"], out["azimuth_rad"] = elevation, azimuth
        out["residual_m"] = out["range_m"] - distance_m - delay_m
        if out["second_weight"] > 0.0:  # on one band the ionosphere's rate, left out, opposes it
            risen_rad = -out["sweep_n"][2] / max(math.cos(elevation), 1e-3)  # in a second
            rate_mps += zenith_m * (atmosphere.troposphere_mapping(elevation + risen_rad) - mapping)
        rate_mps += zenith_rate_mps * mapping - curve_mps2 * out["rate_lag_s"]
        out["rate_residual_mps"] = out["rate_mps"] - rate_mps
        out["use"] = USED if elevation >= sky.mask_rad else _BELOW_MASK


@kernel
def rough_clock_m(ranges: Records, llh: Vector) -> float:
    """Give the receiver's clock error well enough to time an epoch; NaN without a range."""
    antenna_e = to_ecef(llh)
    excess_m = np.empty(len(ranges))
    for row in range(len(ranges)):
        distance_m = norm(sub(take(ranges[row]["pos_e"], 0), antenna_e))
        used = ranges[row]["use"] == USED
        excess_m[row] = ranges[row]["range_m"] - distance_m if used else math.nan
    return median(excess_m)
