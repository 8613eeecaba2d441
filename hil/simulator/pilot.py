"""Flies the legs in calm air: velocity over the ground, yaw, and weight off the wheels.

Every change follows a ramp with three continuous derivatives, because attitude follows acceleration
and the gyros see the rate of that.
"""

import math
from dataclasses import dataclass

import numpy as np

from fusion.numerics.arrays import Floats
from hil.simulator import legs

STEP_S = 0.02
G_MPS2 = 9.80665
STALL_DEG = 16.0
LONGEST_FLIGHT_S = 6 * 3600

_VERTICAL_MPS2 = 0.8  # mean accelerations over a ramp; the peak is 2.2 times as much
_AIRSPEED_MPS2 = 0.6
_TAXI_MPS2 = 1.0
_MULTIROTOR_MPS2 = 2.0
_ROLL_RATE_DPS = 7.5
_SPIN_UP_S, _ROLL_IN_S = 1.0, 2.0
_ROTATION_S = 4.0
_SKID_MPS2 = 4.0
_MULTIROTOR_TOP_MPS = 40.0


class Unflyable(Exception):
    """A leg that cannot be flown from where the one before it ends."""


@dataclass(frozen=True, slots=True)
class Plan:
    """A flight at every ``STEP_S``."""

    vel_n_mps: Floats
    yaw_rad: Floats
    """Of a multirotor's nose, or of an aeroplane's track; not wrapped."""
    airborne: Floats
    """From 0 on the wheels to 1 in free flight."""


def ramp(share: Floats) -> Floats:
    """Rise from 0 to 1 as ``share`` does, with three derivatives zero at either end."""
    x = np.clip(share, 0.0, 1.0)
    return x**4 * (35.0 - x * (84.0 - x * (70.0 - 20.0 * x)))


def _times(duration_s: float) -> Floats:
    if duration_s > LONGEST_FLIGHT_S:
        raise Unflyable(f"would last {duration_s / 3600:.1f} hours; a flight can last 6")
    return STEP_S * np.arange(1, max(math.ceil(duration_s / STEP_S - 1e-9), 2) + 1, dtype=float)


def _plateau(t_s: Floats, ramp_s: float) -> Floats:
    ramp_s = min(ramp_s, t_s[-1] / 2)
    return ramp(t_s / ramp_s) * ramp((t_s[-1] - t_s) / ramp_s)


def _progress(rate: Floats) -> Floats:
    return np.cumsum(rate) / rate.sum()


class Pilot:
    """What both vehicles share. Horizontal vectors are complex: north + 1j * east."""

    def __init__(self, height_m: float, yaw_rad: float, velocity: complex) -> None:
        self.height_m, self.yaw_rad, self.velocity = height_m, yaw_rad, velocity
        self.climb_mps, self.flying = 0.0, height_m > 0
        self._parts: list[Floats] = []
        self._add(np.zeros(1))

    def plan(self) -> Plan:
        rows = np.concatenate(self._parts)
        return Plan(rows[:, :3], rows[:, 3], rows[:, 4])

    def fly(self, leg: legs.Leg) -> None:
        self._fly(leg)
        if self.height_m < -0.01:
            raise Unflyable("meets the ground; end the leg before it higher up, or land")
        if sum(map(len, self._parts)) * STEP_S > LONGEST_FLIGHT_S + 1:
            raise Unflyable("ends more than 6 hours after the start; shorten the flight")

    def _fly(self, leg: legs.Leg) -> None:
        raise NotImplementedError

    def _add(
        self,
        t_s: Floats,
        velocity: np.ndarray | None = None,
        climb_mps: Floats | None = None,
        yaw_rad: Floats | None = None,
        airborne: Floats | None = None,
    ) -> None:
        """Append a stretch. What is not given stays as it is, but a climb is levelled off."""
        rows = np.empty((len(t_s), 5))
        horizontal = self.velocity if velocity is None else velocity
        if climb_mps is None:
            level_s = min(self._vertical_ramp_s(self.climb_mps), max(t_s[-1], STEP_S))
            climb_mps = self.climb_mps * (1.0 - ramp(t_s / level_s))
        rows[:, 0], rows[:, 1], rows[:, 2] = np.real(horizontal), np.imag(horizontal), -climb_mps
        rows[:, 3] = self.yaw_rad if yaw_rad is None else yaw_rad
        rows[:, 4] = self.flying if airborne is None else airborne
        self._parts.append(rows)
        self.height_m += float(climb_mps.sum()) * STEP_S
        self.velocity, self.climb_mps = complex(rows[-1, 0], rows[-1, 1]), float(climb_mps[-1])
        self.yaw_rad, self.flying = float(rows[-1, 3]), bool(rows[-1, 4] > 0.5)

    def _require(self, flying: bool) -> None:
        if self.flying and not flying:
            raise Unflyable('starts in the air; put a "land" leg before it')
        if flying and not self.flying:
            raise Unflyable('starts on the ground; add a "takeoff" or set start.above_ground_m')

    @staticmethod
    def _vertical_ramp_s(change_mps: float) -> float:
        return max(abs(change_mps) / _VERTICAL_MPS2, 2.0)

    def _vertical(self, to_height_m: float, rate_mps: float, level: bool) -> tuple[Floats, Floats]:
        """Give times and climb rates that end exactly at a height, level or not."""
        entry_s = self._vertical_ramp_s(rate_mps - self.climb_mps)
        exit_s = self._vertical_ramp_s(rate_mps) if level else 0.0
        rise_m = to_height_m - self.height_m - self.climb_mps * entry_s / 2
        if rise_m * rate_mps <= 0:
            side = "above" if rate_mps > 0 else "below"
            reached_m = to_height_m - rise_m
            raise Unflyable(f"must end {side} {reached_m:.1f} m, where the leg before leaves it")
        t_s = _times(max(rise_m / rate_mps + (entry_s + exit_s) / 2, entry_s + exit_s))
        entry = ramp(t_s / entry_s)
        shape = entry * ramp((t_s[-1] - t_s) / exit_s) if level else entry
        fading = self.climb_mps * (1.0 - entry)
        left_m = to_height_m - self.height_m - fading.sum() * STEP_S
        return t_s, fading + shape * left_m / (shape.sum() * STEP_S)


class AeroplanePilot(Pilot):
    """Holds its track through the wind. ``speed_mps`` is the horizontal true airspeed."""

    def __init__(
        self, height_m: float, track_rad: float, speed_mps: float, wind: complex, stall_mps: float
    ) -> None:
        self._wind, self._stall_mps = wind, stall_mps
        velocity = 0j
        if height_m > 0:
            self._check_speed(speed_mps)
            velocity = complex(self._over_ground(np.array(speed_mps), track_rad))
        elif speed_mps:
            raise Unflyable("has a speed on the ground; set above_ground_m too, or start at rest")
        super().__init__(height_m, track_rad, velocity)

    def _fly(self, leg: legs.Leg) -> None:
        if isinstance(leg, legs.Move | legs.Spin):
            raise Unflyable('needs vehicle.kind = "multirotor"')
        self._require(flying=not isinstance(leg, legs.Hold | legs.Taxi | legs.TakeOff))
        match leg:
            case legs.Hold():
                self._add(_times(leg.duration_s))
            case legs.Taxi():
                self._taxi(leg)
            case legs.TakeOff():
                self._take_off(leg)
            case legs.Climb():
                rate_mps = -leg.rate_mps if isinstance(leg, legs.Descent) else leg.rate_mps
                self._check_slope(leg.rate_mps, leg.speed_mps or self._airspeed_mps)
                t_s, climb_mps = self._vertical(leg.to_height_m, rate_mps, level=True)
                self._add(t_s, self._change_speed(t_s, leg.speed_mps), climb_mps)
            case legs.Cruise():
                t_s = _times(leg.duration_s)
                self._add(t_s, self._change_speed(t_s, leg.speed_mps))
            case legs.Turn():
                self._turn(leg)
            case legs.GlidePath():
                self._glide(leg)
            case legs.Land():
                self._land(leg)

    @property
    def _airspeed_mps(self) -> float:
        return abs(self.velocity - self._wind)

    def _over_ground(self, airspeed_mps: Floats, track_rad: float) -> np.ndarray:
        """Solve the wind triangle."""
        along = np.exp(1j * track_rad)
        wind = self._wind / along
        return (np.sqrt(airspeed_mps**2 - wind.imag**2) + wind.real) * along

    def _check_speed(self, speed_mps: float, load: float = 1.0) -> None:
        least_mps = self._stall_mps * math.sqrt(load)
        if speed_mps < least_mps:
            raise Unflyable(f"stalls at {speed_mps:.0f} m/s; it needs {least_mps:.1f} m/s or more")
        if speed_mps <= 1.1 * abs(self._wind):
            raise Unflyable(f"makes no way at {speed_mps:.0f} m/s in this wind; fly faster")

    @staticmethod
    def _check_slope(rate_mps: float, speed_mps: float) -> None:
        if rate_mps > speed_mps / 2:
            raise Unflyable(f"is too steep; keep rate_mps under {speed_mps / 2:.1f}")

    def _change_speed(self, t_s: Floats, speed_mps: float | None) -> np.ndarray:
        speed_mps = speed_mps or self._airspeed_mps
        self._check_speed(speed_mps)
        change_mps = speed_mps - self._airspeed_mps
        ramp_s = min(max(abs(change_mps) / _AIRSPEED_MPS2, 2.0), t_s[-1])
        if abs(change_mps) > 3.0 * ramp_s:
            raise Unflyable(f"is too short to change speed by {change_mps:+.0f} m/s")
        return self._over_ground(self._airspeed_mps + change_mps * ramp(t_s / ramp_s), self.yaw_rad)

    def _taxi(self, leg: legs.Taxi) -> None:
        t_s, ramp_s = _times(leg.duration_s), leg.speed_mps / _TAXI_MPS2
        if 2 * ramp_s > leg.duration_s:
            raise Unflyable(f"needs {2 * ramp_s:g} s to reach {leg.speed_mps:g} m/s and stop")
        speed_mps = leg.speed_mps * _plateau(t_s, ramp_s)
        turn_rad = math.radians(leg.turn_deg) * _progress(speed_mps * _plateau(t_s, t_s[-1]))
        if np.abs(speed_mps * np.gradient(turn_rad, STEP_S)).max() > _SKID_MPS2:
            raise Unflyable("skids in its turn; lower speed_mps or raise duration_s")
        yaw_rad = self.yaw_rad + turn_rad
        self._add(t_s, speed_mps * np.exp(1j * yaw_rad), yaw_rad=yaw_rad)

    def _take_off(self, leg: legs.TakeOff) -> None:
        self._check_speed(leg.speed_mps)
        self._check_slope(leg.rate_mps, leg.speed_mps)
        lift_off = complex(self._over_ground(np.array(leg.speed_mps), self.yaw_rad))
        t_s = _times(abs(lift_off) / leg.acceleration_mps2 + _ROTATION_S / 2)
        self._add(t_s, lift_off * _progress(_plateau(t_s, _ROTATION_S / 2)))
        t_s, climb_mps = self._vertical(leg.to_height_m, leg.rate_mps, level=False)
        self._add(t_s, None, climb_mps, airborne=ramp(t_s / min(_ROTATION_S, t_s[-1])))

    def _turn(self, leg: legs.Turn) -> None:
        speed_mps, bank_rad = self._airspeed_mps, math.radians(leg.bank_deg)
        self._check_speed(speed_mps, load=1.0 / math.cos(bank_rad))
        track_rad = self.yaw_rad + math.radians(leg.turn_deg)
        first_rad, last_rad = (
            track - math.asin((self._wind / np.exp(1j * track)).imag / speed_mps)
            for track in (self.yaw_rad, track_rad)
        )
        rate_radps = G_MPS2 * math.tan(bank_rad) / speed_mps
        roll_s = max(leg.bank_deg / _ROLL_RATE_DPS, 2.0)
        t_s = _times(max(abs(last_rad - first_rad) / rate_radps + roll_s, 2 * roll_s))
        heading_rad = first_rad + (last_rad - first_rad) * _progress(_plateau(t_s, roll_s))
        nose = np.exp(1j * heading_rad)
        velocity = speed_mps * nose + self._wind
        self._add(t_s, velocity, yaw_rad=heading_rad + np.angle(velocity / nose))

    def _glide(self, leg: legs.GlidePath) -> None:
        speed_mps = leg.speed_mps or self._airspeed_mps
        self._check_speed(speed_mps)
        slope = math.tan(math.radians(leg.angle_deg))
        # The path is a straight line, so the speed changes before it is joined.
        if change_mps := round(abs(speed_mps - self._airspeed_mps), 6):
            t_s = _times(max(change_mps / _AIRSPEED_MPS2, self._vertical_ramp_s(self.climb_mps)))
            self._add(t_s, self._change_speed(t_s, speed_mps))
        t_s, climb_mps = self._vertical(leg.to_height_m, -slope * abs(self.velocity), level=False)
        self._add(t_s, None, climb_mps)

    def _land(self, leg: legs.Land) -> None:
        self._check_slope(leg.rate_mps, self._airspeed_mps)
        t_s, climb_mps = self._vertical(0.0, -leg.rate_mps, level=True)
        self._add(t_s, None, climb_mps, airborne=ramp((t_s[-1] - t_s) / min(_ROTATION_S, t_s[-1])))
        t_s = _times(abs(self.velocity) / leg.braking_mps2 + _ROTATION_S / 2)
        self._add(t_s, self.velocity * (1.0 - _progress(_plateau(t_s, _ROTATION_S / 2))))


class MultirotorPilot(Pilot):
    """Steers velocity and yaw apart. ``speed_mps`` is over the ground."""

    def __init__(self, height_m: float, yaw_rad: float, speed_mps: float) -> None:
        if speed_mps and not height_m:
            raise Unflyable("has a speed on the ground; set above_ground_m too, or start at rest")
        self._check_speed(speed_mps)
        super().__init__(height_m, yaw_rad, speed_mps * np.exp(1j * yaw_rad))

    def _fly(self, leg: legs.Leg) -> None:
        if isinstance(leg, legs.Taxi | legs.GlidePath):
            raise Unflyable('needs vehicle.kind = "aeroplane"')
        if not isinstance(leg, legs.Hold):
            self._require(flying=not isinstance(leg, legs.TakeOff))
        match leg:
            case legs.Hold():
                self._reach(0j)
                self._add(_times(leg.duration_s))
            case legs.TakeOff():
                t_s, climb_mps = self._vertical(leg.to_height_m, leg.rate_mps, level=True)
                self._add(t_s, None, climb_mps, airborne=ramp(t_s / 2.0))
            case legs.Climb():
                self._set_speed(leg.speed_mps)
                rate_mps = -leg.rate_mps if isinstance(leg, legs.Descent) else leg.rate_mps
                t_s, climb_mps = self._vertical(leg.to_height_m, rate_mps, level=True)
                self._add(t_s, None, climb_mps)
            case legs.Cruise():
                self._set_speed(leg.speed_mps)
                self._add(_times(leg.duration_s))
            case legs.Turn():
                if abs(self.velocity) < 1.0:
                    raise Unflyable('starts in a hover; use "spin", or put a "cruise" before it')
                rate_radps = G_MPS2 * math.tan(math.radians(leg.bank_deg)) / abs(self.velocity)
                t_s, turn_rad = self._yaw(leg.turn_deg, math.degrees(rate_radps), _ROLL_IN_S)
                self._add(t_s, self.velocity * np.exp(1j * turn_rad), None, self.yaw_rad + turn_rad)
            case legs.Spin():
                t_s, turn_rad = self._yaw(leg.turn_deg, leg.rate_dps, _SPIN_UP_S)
                self._add(t_s, yaw_rad=self.yaw_rad + turn_rad)
            case legs.Move():
                self._move(leg)
            case legs.Land():
                self._reach(0j)
                t_s, climb_mps = self._vertical(0.0, -leg.rate_mps, level=True)
                self._add(t_s, None, climb_mps, airborne=ramp((t_s[-1] - t_s) / 2.0))

    @staticmethod
    def _check_speed(speed_mps: float) -> None:
        if speed_mps > _MULTIROTOR_TOP_MPS:
            raise Unflyable(f"is too fast; a multirotor flies at most {_MULTIROTOR_TOP_MPS:g} m/s")

    @staticmethod
    def _yaw(turn_deg: float, rate_dps: float, ramp_s: float) -> tuple[Floats, Floats]:
        t_s = _times(max(abs(turn_deg) / rate_dps, ramp_s) + ramp_s)
        return t_s, math.radians(turn_deg) * _progress(_plateau(t_s, ramp_s))

    def _set_speed(self, speed_mps: float | None) -> None:
        if speed_mps:
            self._check_speed(speed_mps)
            self._reach(speed_mps * np.exp(1j * self.yaw_rad))

    def _reach(self, velocity: complex) -> None:
        change = velocity - self.velocity
        if abs(change) > 1e-9:
            t_s = _times(max(abs(change) / _MULTIROTOR_MPS2, 2.0))
            self._add(t_s, self.velocity + change * ramp(t_s / t_s[-1]))

    def _move(self, leg: legs.Move) -> None:
        line = complex(leg.north_m, leg.east_m)
        if not line:
            raise Unflyable("goes nowhere; give north_m or east_m")
        self._check_speed(leg.speed_mps)
        self._reach(0j)
        ramp_s = max(leg.speed_mps / _MULTIROTOR_MPS2, 2.0)
        t_s = _times(max(abs(line) / leg.speed_mps, ramp_s) + ramp_s)
        shape = _plateau(t_s, ramp_s)
        turn_rad = math.radians(leg.yaw_rate_dps) * STEP_S * np.cumsum(_plateau(t_s, _SPIN_UP_S))
        self._add(t_s, line * shape / (shape.sum() * STEP_S), yaw_rad=self.yaw_rad + turn_rad)
