"""A flight at even steps, with the attitude that was given or that its motion needs."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from fusion.earth.time import NS_PER_S, to_ns
from fusion.earth.wgs84 import ECCENTRICITY2, SEMI_MAJOR_M
from fusion.numerics.arrays import Floats, Ints

G_MPS2 = 9.80665
FINE_STEP_S = 0.25
"""Motion is differentiated at this step, whatever the route's own."""
LONGEST_STEP_S = 10.0
"""Rows further apart say nothing of the turns between them."""
_MOVING_MPS = 1.0

VehicleKind: TypeAlias = Literal["aeroplane", "multirotor", "ground"]


@dataclass(frozen=True, slots=True)
class Route:
    """Times, shape (t,), and the state at each, shape (t, 3)."""

    t_ns: Ints
    llh: Floats
    vel_n_mps: Floats
    euler_rad: Floats
    """Roll, pitch and yaw; yaw is in [0, 2 pi)."""

    def __len__(self) -> int:
        return len(self.t_ns)

    @property
    def elapsed_s(self) -> Floats:
        return (self.t_ns - self.t_ns[0]) / NS_PER_S

    def starting_at(self, t_ns: int) -> Self:
        return replace(self, t_ns=self.t_ns - self.t_ns[0] + t_ns)


@dataclass(frozen=True, slots=True)
class Path:
    """Rows at rising times in seconds from the first. An angle that is not given is NaN."""

    t_s: Floats
    llh: Floats
    euler_rad: Floats


@dataclass(frozen=True, slots=True)
class Vehicle:
    """What the attitude depends on, besides the motion."""

    kind: VehicleKind = "aeroplane"
    angle_of_attack_rad: float = 0.0
    wind_n_mps: tuple[float, float, float] = (0.0, 0.0, 0.0)


def resample(
    path: Path, start_ns: int, step_s: float, vehicle: Vehicle, smoothing_s: float = 0.0
) -> Route:
    """Give a path at every ``step_s`` from its first row.

    ``smoothing_s`` blurs the velocity, and so the derived attitude, of noisy positions. Positions
    and given angles are never blurred.
    """
    step_ns, end_s = to_ns(step_s), float(path.t_s[-1])
    offset_ns = step_ns * np.arange((to_ns(end_s) + 1000) // step_ns + 1)
    t_s = offset_ns / NS_PER_S
    curve = _curve(path)
    fine_s, fine_step_s = np.linspace(0, end_s, math.ceil(end_s / FINE_STEP_S) + 2, retstep=True)
    normal, rate = curve(fine_s), curve(fine_s, 1)
    # Differentiate before resolving: near a pole, north itself turns under a straight path.
    motion = [step_n_m(normal, each) for each in (rate, np.gradient(rate, fine_step_s, axis=0))]
    if smoothing_s:
        motion = [_blurred(each, smoothing_s / fine_step_s) for each in motion]
    vel_n_mps, accel_n_mps2 = motion
    derived_rad = attitude(vel_n_mps, accel_n_mps2, vehicle)

    given_rad = np.column_stack([given_angle(t_s, path.t_s, angle) for angle in path.euler_rad.T])
    derived_rad = _interpolated(t_s, fine_s, np.unwrap(derived_rad, axis=0))
    euler_rad = np.where(np.isnan(given_rad), derived_rad, given_rad)
    lowest_rad = np.array([-np.pi, -np.pi, 0.0])
    euler_rad = (euler_rad - lowest_rad) % (2 * np.pi) + lowest_rad
    vel_n_mps = _interpolated(t_s, fine_s, vel_n_mps)
    return Route(start_ns + offset_ns, llh_of_normal(curve(t_s)), vel_n_mps, euler_rad)


def attitude(vel_n_mps: Floats, accel_n_mps2: Floats, vehicle: Vehicle) -> Floats:
    """Give roll, pitch and yaw, shape (t, 3).

    An aeroplane flies without sideslip, with its lift along the load. A multirotor tilts its thrust
    along the load and faces along its track. A ground vehicle does not roll.
    """
    flies = vehicle.kind == "aeroplane"
    moving = np.hypot(vel_n_mps[:, 0], vel_n_mps[:, 1]) > _MOVING_MPS
    north, east, down = (vel_n_mps - np.multiply(vehicle.wind_n_mps, flies)).T
    yaw = np.zeros(len(moving))
    if moving.any():  # At rest the direction of travel is noise: keep the nearest ones.
        rows = np.flatnonzero(moving)
        yaw = np.interp(np.arange(len(yaw)), rows, np.unwrap(np.arctan2(east, north)[rows]))
    ahead = accel_n_mps2[:, 0] * np.cos(yaw) + accel_n_mps2[:, 1] * np.sin(yaw)
    right = accel_n_mps2[:, 1] * np.cos(yaw) - accel_n_mps2[:, 0] * np.sin(yaw)
    up = G_MPS2 - accel_n_mps2[:, 2]
    if vehicle.kind == "multirotor":
        return np.column_stack(
            [np.arctan2(right, np.hypot(ahead, up)), np.arctan2(-ahead, up), yaw]
        )
    climb = moving * np.arctan2(-down, np.hypot(north, east))
    roll = flies * moving * np.arctan2(right, up * np.cos(climb) - ahead * np.sin(climb))
    attack = flies * moving * vehicle.angle_of_attack_rad
    return np.column_stack([roll, climb + attack * np.cos(roll), yaw + attack * np.sin(roll)])


def normal_of_llh(llh: Floats) -> Floats:
    """Give the ellipsoid's unit normal and the height, shape (t, 4): smooth over pole and 180°."""
    lat, lon, height = llh.T
    return np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat), height]
    )


def llh_of_normal(normal: Floats) -> Floats:
    x, y, z, height = normal.T
    return np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), height])


def step_n_m(normal: Floats, change: Floats) -> Floats:
    """Turn small changes of ``normal_of_llh`` into north, east and down; or rates into velocity."""
    lat, lon, height = llh_of_normal(normal).T
    x, y, z, rise = change.T
    squeeze = 1.0 - ECCENTRICITY2 * np.sin(lat) ** 2
    prime_m = SEMI_MAJOR_M / np.sqrt(squeeze)
    meridian_m = prime_m * (1.0 - ECCENTRICITY2) / squeeze
    north = z * np.cos(lat) - (x * np.cos(lon) + y * np.sin(lon)) * np.sin(lat)
    east = y * np.cos(lon) - x * np.sin(lon)
    return np.column_stack([north * (meridian_m + height), east * (prime_m + height), -rise])


def _curve(path: Path) -> CubicSpline:
    """Join the rows. A spline would swing wide of noisy close rows, and across a long gap."""
    kept = np.unique(np.floor(path.t_s / FINE_STEP_S + 1e-6), return_index=True)[1]
    if len(kept) > 1:
        kept = kept[:-1]
    t_s = path.t_s[np.r_[kept, -1]]
    gaps = np.flatnonzero(np.diff(t_s) > LONGEST_STEP_S)
    t_s = np.unique(np.concatenate([t_s, *(np.arange(t_s[n], t_s[n + 1] - 0.5) for n in gaps)]))
    return CubicSpline(t_s, _interpolated(t_s, path.t_s, normal_of_llh(path.llh)))


def given_angle(t_s: Floats, row_s: Floats, angle_rad: Floats) -> Floats:
    """Interpolate between neighbouring rows that both have the angle; NaN elsewhere."""
    known, unwrapped = np.isfinite(angle_rad), angle_rad.copy()
    unwrapped[known] = np.unwrap(angle_rad[known])
    return np.interp(t_s, row_s, unwrapped)


def _interpolated(t_s: Floats, row_s: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(t_s, row_s, column) for column in values.T])


def _blurred(values: Floats, sigma_rows: float) -> Floats:
    """Mirroring through each end keeps the slope there, and so the bank."""
    reach = math.ceil(4 * sigma_rows)
    padded = np.pad(values, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, sigma_rows, axis=0, radius=reach)[reach:-reach]
