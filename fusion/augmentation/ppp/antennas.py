"""What the two antennas do to a range: their phase centres, and the wind-up between them.

Directions are unit vectors, one row a satellite.
"""

import math
from collections.abc import Iterable

import numpy as np

from fusion.errors import InputError
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.measurements import Antenna, PhaseCentre
from fusion.numerics.arrays import Bools, Floats, Record, Records

_NOON_RAD, _MIDNIGHT_RAD = math.radians(5.0), math.radians(14.0)
_NEAR_L1 = {(System.BEIDOU, 2)}


def unit(a: Floats) -> Floats:
    return a / np.sqrt(dots(a, a))[..., None]


def dots(a: Floats, b: Floats) -> Floats:
    return (a * b).sum(axis=-1)


def yaw_steered(pos_e: Floats, sun_e: Floats) -> tuple[Floats, Bools]:
    """Give each satellite's x, y and z axes as the IGS has them, and whether they can be trusted.

    Near noon a satellite cannot turn fast enough, and in the Earth's shadow it cannot see the Sun.
    """
    down, to_sun = -unit(pos_e), unit(sun_e - pos_e)
    panels = unit(np.cross(down, to_sun))
    cosine = dots(down, to_sun)
    is_nominal = (-math.cos(_NOON_RAD) < cosine) & (cosine < math.cos(_MIDNIGHT_RAD))
    return np.array([np.cross(panels, down), panels, down]), is_nominal


def wind_up_cycles(axes_e: Floats, toward_e: Floats, north_e: Floats, west_e: Floats) -> Floats:
    """Give the angle between two crossed dipoles (Wu and others 1993), within half a cycle.

    A turn of the receiver's antenna about its own axis is the same for every satellite, and so
    goes to the clock.
    """
    ray = -toward_e
    sent = axes_e[0] - ray * dots(ray, axes_e[0])[:, None] - np.cross(ray, axes_e[1])
    received = north_e - ray * dots(ray, north_e)[:, None] + np.cross(ray, west_e)
    return np.arctan2(dots(ray, np.cross(sent, received)), dots(sent, received)) / math.tau


class Calibrations:
    """Phase centres of the ionosphere-free combinations."""

    def __init__(self, antennas: Iterable[Antenna], receiver: str | None) -> None:
        self._of: dict[int, list[Antenna]] = {}
        for antenna in antennas:
            self._of.setdefault(antenna.sat, []).append(antenna)
        self._receiver = named(self._of.pop(0, []), receiver) if receiver else None

    def excess_m(self, ranges: Records, t_ns: int, to_receiver: Floats) -> Floats:
        """Give what each range reads too long at its satellite, and at the receiver: (2, ranges).

        ``to_receiver`` is in each satellite's axes. A satellite without a calibration has NaN.
        """
        excess_m = np.array([[math.nan], [0.0]]).repeat(len(ranges), axis=1)
        for row, out in enumerate(ranges if self._of or self._receiver else ()):
            for antenna in self._of.get(int(out["sat"]), ()):
                if antenna.valid_ns[0] <= t_ns <= antenna.valid_ns[1]:
                    excess_m[0, row] = _combined_m(antenna, out, to_receiver[row])
            if self._receiver:
                excess_m[1, row] = _combined_m(self._receiver, out, out["toward_n"] * (1, 1, -1))
        return excess_m


def named(antennas: Iterable[Antenna], name: str) -> Antenna:
    """Find a receiver's antenna by its IGS name. With no radome given, it has none."""
    wanted, receivers = " ".join(name.upper().split()), [a for a in antennas if a.sat == 0]
    for antenna in receivers:
        if antenna.name in (wanted, f"{wanted} NONE"):
            return antenna
    like = sorted({a.name for a in receivers if a.name.startswith(wanted[:6])})[:8]
    remedy = f"the nearest are {', '.join(like)}" if like else "add the ANTEX file that has it"
    raise InputError(f'corrections.antenna "{name}" is not in corrections.products; {remedy}')


def _combined_m(antenna: Antenna, out: Record, outward: Floats) -> float:
    system, (first, second) = int(out["sat"]) // SYSTEM_STRIDE, out["band"].tolist()
    one_m, two_m = (_excess_m(_centre(antenna, system, band), outward) for band in (first, second))
    return one_m + float(out["second_weight"]) * (one_m - two_m)


def _centre(antenna: Antenna, system: int, band: int) -> PhaseCentre:
    """A band that was not calibrated takes the nearer of L1 and L2."""
    near = 1 if band == 1 or (system, band) in _NEAR_L1 else 2
    bands, choices = antenna.bands, ((system, band), (system, near), (System.GPS, near))
    return next((bands[key] for key in choices if key in bands), next(iter(bands.values())))


def _excess_m(centre: PhaseCentre, outward: Floats) -> float:
    angle_rad = math.acos(min(max(outward[2], -1.0), 1.0))
    varied_m = np.interp(angle_rad, centre.angles_rad, centre.excess_m)
    return float(varied_m - centre.offset_m @ outward)
