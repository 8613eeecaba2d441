"""Paths of a point mass at constant speed: roll in, turn without slip, roll out, fly on."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2, radii_m
from fusion.numerics.arrays import Floats, Ints

_VERTICAL_MPS2 = 0.25 * STANDARD_GRAVITY_MPS2
_ROLL_STEP_RAD, _TURN_STEP_RAD, _STRAIGHT_STEP_S = math.radians(3.0), math.radians(4.0), 1.0


@dataclass(frozen=True, slots=True)
class Situation:
    """The aircraft now, and the satellites that it could use if its airframe hid none."""

    t_ns: int
    llh: Floats
    vel_n_mps: Floats
    euler_rad: Floats
    sats: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    hpl_m: float = math.nan
    vpl_m: float = math.nan
    turn_rad: float | None = None
    """The change of track that is intended, positive to the right, where it is known."""
    variances_m2: tuple[Floats, Floats] | None = None
    """Each range's, for integrity and for accuracy, where they are not those of a settled one."""

    @property
    def speed_mps(self) -> float:
        return math.hypot(self.vel_n_mps[0], self.vel_n_mps[1])


class Manoeuvre(NamedTuple):
    """``turn_rad`` is positive to the right. ``climb_mps`` of ``None`` keeps the present rate."""

    turn_rad: float = 0.0
    bank_rad: float = 0.0
    climb_mps: float | None = None


@dataclass(frozen=True, slots=True)
class Path:
    """A manoeuvre as flown: times of shape (t,), the rest (t, 3)."""

    manoeuvre: Manoeuvre
    """With the bank that is reached; a small turn ends before a steep one is."""
    duration_s: float
    """Until the wings are level and the climb is steady."""
    t_ns: Ints
    llh: Floats
    vel_n_mps: Floats
    euler_rad: Floats


def fly(now: Situation, manoeuvre: Manoeuvre, roll_radps: float, until_s: float = 0.0) -> Path:
    """Fly a manoeuvre to its end, and straight on until ``until_s``."""
    speed_mps, (north_mps, east_mps, down_mps) = max(now.speed_mps, 1e-3), now.vel_n_mps
    knots_s, banks_rad = _bank_schedule(float(now.euler_rad[0]), manoeuvre, speed_mps, roll_radps)
    change_mps = 0.0 if manoeuvre.climb_mps is None else manoeuvre.climb_mps + down_mps
    pull_s = abs(change_mps) / _VERTICAL_MPS2
    t_s = _times_s(knots_s, banks_rad, speed_mps, max(until_s, pull_s))

    bank_rad = np.interp(t_s, knots_s, banks_rad)
    turned_rad = _integral(STANDARD_GRAVITY_MPS2 * np.tan(bank_rad) / speed_mps, t_s)
    track_rad = math.atan2(east_mps, north_mps) + turned_rad
    climb_mps = change_mps * np.minimum(t_s / max(pull_s, 1e-9), 1.0) - down_mps
    vel_n = np.array([speed_mps * np.cos(track_rad), speed_mps * np.sin(track_rad), -climb_mps])
    slope_rad = np.arctan2(climb_mps, speed_mps)
    pitch_rad = now.euler_rad[1] + slope_rad - slope_rad[0]

    lat_rad, _, height_m = now.llh
    meridian_m, prime_m = radii_m(float(lat_rad))
    metres = meridian_m + height_m, (prime_m + height_m) * math.cos(lat_rad), -1.0
    return Path(
        manoeuvre._replace(bank_rad=abs(banks_rad[1])),
        max(knots_s[-1], pull_s),
        now.t_ns + np.rint(t_s * NS_PER_S).astype(np.int64),
        now.llh + _integral(vel_n, t_s).T / metres,
        vel_n.T,
        np.array([bank_rad, pitch_rad, now.euler_rad[2] + turned_rad]).T,
    )


def _bank_schedule(
    start_rad: float, manoeuvre: Manoeuvre, speed_mps: float, roll_radps: float
) -> tuple[list[float], list[float]]:
    """Give the times and banks at the start, rolled in, about to roll out, and rolled out.

    Rolling from level to a bank b turns the track by ``-g ln(cos b) / (speed * roll rate)``.
    """
    side = math.copysign(1.0, manoeuvre.turn_rad)
    per_log = STANDARD_GRAVITY_MPS2 / (speed_mps * roll_radps)
    start_rad = side * max(min(start_rad, 1.5), -1.5)
    from_start = -per_log * math.log(math.cos(start_rad))
    # As from wings level: a bank into the turn has that much behind it, one against it adds that.
    whole_rad = abs(manoeuvre.turn_rad) + from_start
    bank_rad = min(manoeuvre.bank_rad, math.acos(math.exp(-0.5 * whole_rad / per_log)))
    from_level = -per_log * math.log(math.cos(bank_rad))
    rolling_rad = from_start if start_rad > bank_rad else 2.0 * from_level - from_start
    rate_radps = STANDARD_GRAVITY_MPS2 * math.tan(bank_rad) / speed_mps
    hold_s = max(abs(manoeuvre.turn_rad) - rolling_rad, 0.0) / rate_radps if bank_rad else 0.0
    in_s = abs(bank_rad - start_rad) / roll_radps
    return (
        [0.0, in_s, in_s + hold_s, in_s + hold_s + bank_rad / roll_radps],
        [side * start_rad, side * bank_rad, side * bank_rad, 0.0],
    )


def _times_s(
    knots_s: list[float], banks_rad: list[float], speed_mps: float, until_s: float
) -> Floats:
    """Step so that the attitude changes little from one time to the next."""
    parts = [np.zeros(1)]
    for k, (first_s, last_s) in enumerate(zip(knots_s, [*knots_s[1:], until_s], strict=True)):
        if last_s - first_s > 1e-3:
            banks = banks_rad[k : k + 2]
            rate_radps = STANDARD_GRAVITY_MPS2 * math.tan(max(map(abs, banks))) / speed_mps
            steps = max(
                abs(banks[-1] - banks[0]) / _ROLL_STEP_RAD,
                rate_radps * (last_s - first_s) / _TURN_STEP_RAD,
                (min(last_s, until_s) - first_s) / _STRAIGHT_STEP_S,
                1.0,
            )
            count = math.ceil(steps)
            parts.append(first_s + (last_s - first_s) / count * np.arange(1, count + 1))
    return np.concatenate(parts)


def _integral(rate: Floats, t_s: Floats) -> Floats:
    total = np.zeros(rate.shape)
    np.cumsum(0.5 * (rate[..., 1:] + rate[..., :-1]) * (t_s[1:] - t_s[:-1]), -1, out=total[..., 1:])
    return total
