"""The nominal constellations of GPS and Galileo, as ephemerides for any date, and of GLONASS.

GPS has the 24 slots of RTCA DO-229, or 27 with slots B1, D2 and F2 expanded as in the SPS
Performance Standard (2008). Galileo is a Walker 24/3/1, or that with a spare in each plane. Orbits
are circular and unperturbed, and clocks perfect. Both are phased as in Stanford's MAAST, so this is
a typical sky, not the real one of that date. GLONASS has the 24 slots of its interface control
document, in an arbitrary phase, and serves predictions alone.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S, from_week
from fusion.errors import InputError
from fusion.gnss import orbits
from fusion.gnss.signals import System, satellite
from fusion.measurements import EPHEMERIS_DTYPE, NavMessage
from fusion.numerics.arrays import Records

REFERENCE_NS = from_week(703, 344_063)
"""When each satellite is at its slot's argument of latitude."""
RENEWAL_NS = 3600 * NS_PER_S
"""Records stay valid for at least this long after the time that they were asked for."""

# The least bits of the broadcast, which are the same in both systems.
_ANGLE_STEP_RAD = 2**-31 * 3.1415926535898
_SQRT_A_STEP = 2**-19


class _Slot(NamedTuple):
    node_deg: float
    """Longitude of the node at the start of the reference week."""
    latitude_argument_deg: float


class _Constellation(NamedTuple):
    system: System
    sqrt_a: float
    inclination_deg: float
    slots: tuple[_Slot, ...]
    """By satellite number, from 1."""


def _gps(expanded: bool) -> _Constellation:
    planes_deg = (
        (268.126, 161.786, 11.676, 41.806),
        (80.956, 173.336, 309.976, 204.376),
        (111.876, 11.796, 339.666, 241.556),
        (135.226, 265.446, 35.156, 167.356),
        (197.046, 302.596, 333.686, 66.066),
        (238.886, 345.226, 105.206, 135.346),
    )
    fore_and_aft_deg = {4: (94.916, 66.356), 13: (282.676, 257.976), 21: (0.456, 334.016)}
    slots = [_Slot(272.847 + 60 * k, u) for k, plane in enumerate(planes_deg) for u in plane]
    if expanded:
        for index, (fore_deg, aft_deg) in fore_and_aft_deg.items():
            slots.append(_Slot(slots[index].node_deg, aft_deg))
            slots[index] = _Slot(slots[index].node_deg, fore_deg)
    return _Constellation(System.GPS, 5153.620087, 55.0, tuple(slots))


def _galileo(spares: bool) -> _Constellation:
    node_deg, first_deg = -4.3286, 221.454
    slots = [
        _Slot(node_deg + 120 * k, first_deg + 15 * k + 45 * n) for k in range(3) for n in range(8)
    ]
    if spares:
        slots += [_Slot(node_deg + 120 * k, first_deg + 22.5 - 120 * k) for k in range(3)]
    return _Constellation(System.GALILEO, 5440.569915, 56.0, tuple(slots))


def _glonass() -> _Constellation:
    slots = [
        _Slot(251.25 + 120 * k, 145.4436 + 15 * k - 45 * n) for k in range(3) for n in range(8)
    ]
    period_s = 40_544.0
    sqrt_a = (orbits.GM_GPS_M3PS2 * (period_s / math.tau) ** 2) ** (1 / 6)
    return _Constellation(System.GLONASS, sqrt_a, 64.8, tuple(slots))


_CONSTELLATIONS = {
    "gps24": _gps(expanded=False),
    "gps27": _gps(expanded=True),
    "galileo24": _galileo(spares=False),
    "galileo27": _galileo(spares=True),
}
NAMES = tuple(_CONSTELLATIONS)
_ALMANACS = {**_CONSTELLATIONS, "glonass24": _glonass()}
ALMANAC_SYSTEMS = {name: constellation.system for name, constellation in _ALMANACS.items()}


def nominal_almanac(name: str) -> Records:
    """Give one ``EPHEMERIS_DTYPE`` record of orbital elements a satellite, good for any date."""
    if name in _CONSTELLATIONS:
        return nominal_ephemerides(name, REFERENCE_NS)
    if name not in _ALMANACS:
        raise InputError(
            f"{name!r} is no nominal constellation; give one of {', '.join(_ALMANACS)}"
        )
    system, sqrt_a, inclination_deg, slots = _ALMANACS[name]
    records = np.zeros(len(slots), EPHEMERIS_DTYPE)
    records["sat"] = satellite(system, 1) + np.arange(len(slots))
    records["message"] = NavMessage.LNAV
    records["toe_ns"] = records["toc_ns"] = REFERENCE_NS
    records["sqrt_a"], records["i0_rad"] = sqrt_a, math.radians(inclination_deg)
    records["omega0_rad"], records["m0_rad"] = np.radians(slots).T
    return records


def nominal_ephemerides(name: str, t_ns: int) -> Records:
    """Give a constellation's ``EPHEMERIS_DTYPE`` records that are in force at ``t_ns``.

    Every value is one that the broadcast can carry exactly. That rounding is all that separates
    successive issues: less than 0.1 m, along the orbit or across it.
    """
    if name not in _CONSTELLATIONS:
        raise InputError(f"{name!r} is no nominal constellation; give one of {', '.join(NAMES)}")
    system, sqrt_a, inclination_deg, slots = _CONSTELLATIONS[name]
    records = np.zeros(len(slots), EPHEMERIS_DTYPE)
    hour = int(t_ns) // RENEWAL_NS
    if system is System.GPS:
        gm, issue = orbits.GM_GPS_M3PS2, (hour + 1) // 2
        toe_ns = 2 * issue * RENEWAL_NS
        records["message"], records["accuracy_m"] = NavMessage.LNAV, 2.0
        records["sent_ns"] = toe_ns - RENEWAL_NS - 24 * NS_PER_S  # where a subframe 1 ends
        records["fit_interval_s"] = 4 * 3600
    else:
        gm, issue = orbits.GM_GALILEO_M3PS2, hour
        toe_ns = hour * RENEWAL_NS - 600 * NS_PER_S  # Galileo's toe is always in the past
        records["message"], records["accuracy_m"] = NavMessage.INAV, 3.12
        records["sent_ns"] = hour * RENEWAL_NS - 5 * NS_PER_S
    records["sat"] = satellite(system, 1) + np.arange(len(slots))
    records["iode"] = records["iodc"] = issue % 128
    records["toe_ns"] = records["toc_ns"] = toe_ns
    records["sqrt_a"] = sqrt_a = round(sqrt_a / _SQRT_A_STEP) * _SQRT_A_STEP
    records["i0_rad"] = _broadcast_angle(math.radians(inclination_deg))

    flown_rad = math.sqrt(gm) / sqrt_a**3 * ((toe_ns - REFERENCE_NS) / NS_PER_S)
    turned_rad = orbits.EARTH_RATE_RADPS * WEEK_S * (toe_ns // WEEK_NS - REFERENCE_NS // WEEK_NS)
    records["m0_rad"] = [_broadcast_angle(math.radians(u) + flown_rad) for _, u in slots]
    records["omega0_rad"] = [_broadcast_angle(math.radians(n) - turned_rad) for n, _ in slots]
    return records


def _broadcast_angle(angle_rad: float) -> float:
    count = round(math.remainder(angle_rad, math.tau) / _ANGLE_STEP_RAD)
    return ((count + 2**31) % 2**32 - 2**31) * _ANGLE_STEP_RAD
