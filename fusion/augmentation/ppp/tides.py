"""The Sun and the Moon, and the tide that they raise in the solid Earth (Petit and Luzum 2010)."""

import math
from typing import NamedTuple

import erfa
import numpy as np

from fusion.earth.time import DAY_S, gps_to_utc
from fusion.numerics.arrays import Floats

_GPS_EPOCH_JD, _TT_AHEAD_S = 2444244.5, 51.184
_EARTH_RADIUS_M = 6378136.6
_SUN_MASSES, _MOON_MASSES = 332946.0482, 0.0123000371  # of the Earth
_LOVE, _SHIDA = (0.6078, 0.292), (0.0847, 0.015)  # of degrees 2 and 3
_K1_RESONANCE_M = -0.012


class Heavens(NamedTuple):
    sun_e: Floats
    moon_e: Floats
    sidereal_rad: float


def heavens(t_ns: int) -> Heavens:
    """UT1 is taken as UTC and the pole as still, which moves a tide by under 0.1 mm."""
    tt = _GPS_EPOCH_JD, (t_ns * 1e-9 + _TT_AHEAD_S) / DAY_S
    ut = _GPS_EPOCH_JD, gps_to_utc(t_ns) * 1e-9 / DAY_S
    to_ecef = erfa.DAU * erfa.c2t00b(*tt, *ut, 0.0, 0.0)
    sun_e, moon_e = to_ecef @ -erfa.ufunc.epv00(*tt)[0]["p"], to_ecef @ erfa.moon98(*tt)["p"]
    return Heavens(sun_e, moon_e, float(erfa.gmst00(*ut, *tt)))


def solid_tide_e(site_e: Floats, sky: Heavens) -> Floats:
    """Give the ground's displacement, its permanent part too: degrees 2 and 3, and K1's term."""
    up = site_e / np.linalg.norm(site_e)
    tide_e = _K1_RESONANCE_M * _k1_shape(up, sky.sidereal_rad) * up
    for body_e, masses in ((sky.sun_e, _SUN_MASSES), (sky.moon_e, _MOON_MASSES)):
        distance_m = np.linalg.norm(body_e)
        cosine, ratio = up @ body_e / distance_m, _EARTH_RADIUS_M / distance_m
        along = body_e / distance_m - cosine * up
        second = _LOVE[0] * (1.5 * cosine**2 - 0.5) * up + 3.0 * _SHIDA[0] * cosine * along
        third = _LOVE[1] * (2.5 * cosine**3 - 1.5 * cosine) * up
        third += _SHIDA[1] * (7.5 * cosine**2 - 1.5) * along
        tide_e += masses * _EARTH_RADIUS_M * ratio**3 * (second + ratio * third)
    return tide_e


def _k1_shape(up: Floats, sidereal_rad: float) -> float:
    return math.sin(2.0 * math.asin(up[2])) * math.sin(sidereal_rad + math.atan2(up[1], up[0]))
