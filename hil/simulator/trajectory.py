"""A flight as smooth functions of time, from which every sensor takes exact values and rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from fusion.errors import InputError
from fusion.numerics.arrays import Floats
from hil.simulator import earth

_DEGREE = 5
_PAD = 8
_HIGHEST_LAT_DEG = 89.5


@dataclass(frozen=True)
class Motion:
    """The IMU's state at some instants; each array has shape (n, 3)."""

    llh: Floats
    vel_n_mps: Floats
    vel_rate_n_mps2: Floats
    euler_rad: Floats
    """Roll, pitch and yaw; not wrapped."""
    euler_rate_radps: Floats

    @cached_property
    def mat_nb(self) -> Floats:
        (sr, sp, sy), (cr, cp, cy) = np.sin(self.euler_rad.T), np.cos(self.euler_rad.T)
        rows = [
            [cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy],
            [cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy],
            [-sp, sr * cp, cr * cp],
        ]
        return np.moveaxis(np.array(rows), 2, 0)

    @cached_property
    def turn_rate_b_radps(self) -> Floats:
        """Of the body against north-east-down."""
        roll, pitch, _ = self.euler_rad.T
        roll_rate, pitch_rate, yaw_rate = self.euler_rate_radps.T
        level_rate = yaw_rate * np.cos(pitch)
        return np.column_stack(
            [
                roll_rate - yaw_rate * np.sin(pitch),
                pitch_rate * np.cos(roll) + level_rate * np.sin(roll),
                level_rate * np.cos(roll) - pitch_rate * np.sin(roll),
            ]
        )


class Trajectory:
    """Quintic B-splines whose coefficients are velocity and attitude at every ``step_s``.

    Such a spline never overshoots, so rest is exact rest. Position is its integral.
    """

    def __init__(self, start_llh: Floats, step_s: float, vel_n_mps: Floats, euler_rad: Floats):
        self.duration_s = step_s * (len(vel_n_mps) - 1)
        vel_n_mps, euler_rad = (
            np.pad(values, ((_PAD, _PAD), (0, 0)), "reflect", reflect_type="odd")
            for values in (vel_n_mps, euler_rad)
        )
        count = len(vel_n_mps)
        knots_s = step_s * (np.arange(count + _DEGREE + 1) - _PAD - (_DEGREE + 1) / 2)
        self._velocity = BSpline(knots_s, vel_n_mps, _DEGREE)
        self._euler = BSpline(knots_s, euler_rad, _DEGREE)

        llh = np.tile(start_llh, (count, 1))
        for _ in range(4):  # the radii depend on the position that they give
            north_m, east_m = earth.radii_m(llh[:, 0], llh[:, 2])
            rates = vel_n_mps / np.column_stack([north_m, east_m, -np.ones(count)])
            travel = step_s * (np.cumsum(rates, axis=0) - rates / 2)
            llh = start_llh + travel - travel[_PAD]
        if np.degrees(np.abs(llh[:, 0]).max()) > _HIGHEST_LAT_DEG:
            raise InputError(f"the flight passes {_HIGHEST_LAT_DEG} degrees; keep it off the pole")
        self._travel = BSpline(knots_s, rates, _DEGREE).antiderivative()
        self._origin = start_llh - self._travel(0.0)

    def at(self, t_s: Floats) -> Motion:
        """Give the state at rising times, in seconds from the start."""
        return Motion(
            self._origin + self._travel(t_s),
            self._velocity(t_s),
            self._velocity(t_s, 1),
            self._euler(t_s),
            self._euler(t_s, 1),
        )
