"""A trajectory from a table whose columns are named as in a solution."""

import math

import numpy as np
from msgspec.structs import replace
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from drivers.files.table import Table, read_table
from fusion.earth.time import WEEK_S, from_week, to_calendar
from fusion.errors import InputError
from fusion.numerics.arrays import Bools, Floats
from hil.simulator import airframe, earth
from hil.simulator.pilot import G_MPS2, LONGEST_FLIGHT_S, STEP_S, Plan, ramp
from hil.simulator.scenario import Scenario, TrajectoryTable
from hil.simulator.trajectory import Trajectory

_TIME, _WEEK = "gps_tow_s", "gps_week"
_POSITION = ("lat_deg", "lon_deg", "height_m")
_ATTITUDE = ("roll_deg", "pitch_deg", "yaw_deg")
_LIMITS = {"lat_deg": (-89, 89), "lon_deg": (-360, 360), "height_m": (-500, 30_000)}
_LEAST_ROWS = 4
_LAST_WEEK = 6499
_HARDEST_G = 15.0
_ROLLING_MPS = 1.0


def follow(scenario: Scenario, source: TrajectoryTable) -> tuple[Scenario, Trajectory]:
    """Give the scenario with the table's start, and the smoothed trajectory."""
    path = source.source
    table = read_table(path, (_TIME, *_POSITION), (_WEEK, *_ATTITUDE))
    t_s, dated = _checked_times(path, table)
    grid_s = STEP_S * np.arange(math.floor(t_s[-1] / STEP_S + 1e-6) + 1)

    def resample(values: Floats, known: Bools | slice = slice(None)) -> Floats:
        spline = CubicSpline(t_s[known], values)
        return _smoothed(spline(np.clip(grid_s, *spline.x[[0, -1]])), source.smoothing_s)

    lat, lon = np.radians(table["lat_deg"]), np.unwrap(np.radians(table["lon_deg"]))
    llh = resample(np.column_stack([lat, lon, table["height_m"]]))
    metres = np.column_stack([*earth.radii_m(llh[:, 0], llh[:, 2]), -np.ones(len(llh))])
    vel_n_mps = airframe.rate(llh) * metres
    load_g = np.linalg.norm(airframe.rate(vel_n_mps), axis=1) / G_MPS2
    if load_g.max() > _HARDEST_G:
        line = table.lines[np.abs(t_s - grid_s[load_g.argmax()]).argmin()]
        raise InputError(
            f"{path}, line {line}: the path pulls {load_g.max():.0f} g; "
            "mend the jump there, or raise trajectory.smoothing_s"
        )

    given = {name: np.isfinite(table[name]) for name in _ATTITUDE if name in table}
    angles_rad = {
        _ATTITUDE.index(name): resample(np.unwrap(np.radians(table[name][known])), known)
        for name, known in given.items()
        if known.sum() >= _LEAST_ROWS
    }
    plan = _plan(scenario, vel_n_mps, angles_rad.get(2), source.smoothing_s)
    euler_rad = _smoothed(airframe.attitude(scenario, plan), source.smoothing_s)
    for axis, angle_rad in angles_rad.items():
        euler_rad[:, axis] = angle_rad

    start = replace(scenario.start, ground_height_m=float(llh[:, 2].min()))
    if dated:
        start = replace(start, time=to_calendar(from_week(table[_WEEK][0], table[_TIME][0])))
    return replace(scenario, start=start), Trajectory(llh[0], STEP_S, vel_n_mps, euler_rad)


def _checked_times(path: str, table: Table) -> tuple[Floats, bool]:
    """Give seconds from the first row, and whether the table states its week."""
    if damage := table.damage():
        raise InputError(damage)
    for name, (low, high) in _LIMITS.items():
        table.refuse(
            (table[name] < low) | (table[name] > high), f"{name} must be from {low} to {high}"
        )
    t_s = table[_TIME]
    dated = bool(np.isfinite(table.get(_WEEK)).any())
    if dated:
        week = table[_WEEK]
        table.refuse(
            ~((week >= 1) & (week <= _LAST_WEEK) & (week % 1 == 0)), f"{_WEEK} is no GPS week"
        )
        table.refuse((t_s < 0) | (t_s > 2 * WEEK_S), f"{_TIME} is no time of week")
        t_s = t_s + WEEK_S * (week - week[0])
    else:
        t_s = np.unwrap(t_s, period=WEEK_S)
    table.refuse(
        np.diff(t_s, prepend=-np.inf) <= 0, f"{_TIME} does not rise; sort the rows by time"
    )
    if len(table) < _LEAST_ROWS or not 1 <= t_s[-1] - t_s[0] <= LONGEST_FLIGHT_S:
        raise InputError(f"{path}: needs {_LEAST_ROWS} rows or more, over 1 second to 6 hours")
    return t_s - t_s[0], dated


def _smoothed(values: Floats, width_s: float) -> Floats:
    """Blur, and add back the blur of what that took away, so that curves are not cut."""
    blurred = _blurred(values, width_s)
    return blurred + _blurred(values - blurred, width_s)


def _blurred(values: Floats, width_s: float) -> Floats:
    """Average over a Gaussian window. Mirroring through each end keeps its value and slope."""
    reach = math.ceil(6 * width_s / STEP_S)
    padding = [(reach, reach)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values, padding, "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width_s / STEP_S, axis=0, radius=reach)[reach:-reach]


def _plan(scenario: Scenario, vel_n_mps: Floats, yaw_rad: Floats | None, width_s: float) -> Plan:
    """Guess what the legs would have said: where the nose points, and when it flies."""
    count, heading_rad = len(vel_n_mps), math.radians(scenario.start.heading_deg)
    if scenario.vehicle.kind == "multirotor":
        yaw_rad = np.full(count, heading_rad) if yaw_rad is None else yaw_rad
        return Plan(vel_n_mps, yaw_rad, np.ones(count))
    velocity = vel_n_mps[:, 0] + 1j * vel_n_mps[:, 1]
    rolling = np.flatnonzero(np.abs(velocity) > _ROLLING_MPS)
    track_rad = np.full(count, heading_rad)
    if len(rolling):
        track_rad = np.interp(np.arange(count), rolling, np.unwrap(np.angle(velocity[rolling])))
    over_stall = np.abs(velocity - scenario.wind.velocity) / max(scenario.vehicle.stall_mps, 5.0)
    return Plan(vel_n_mps, _smoothed(track_rad, width_s), ramp((over_stall - 1.0) / 0.4))
