"""Where the present motion leads: the attitude over the look-ahead."""

import math

import numpy as np

from fusion.earth.vectors import ZERO, Vector, between, put, row, scaled, sub, take
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2
from fusion.numerics.arrays import Floats, Record
from fusion.numerics.compiled import kernel

_LONGEST_STEP_S = 2.5  # rows further apart give no rates
_SMOOTHING_S = 0.3
# Without the IMU a row's velocity steps at each epoch, so its rates need a span of this much,
_SHORTEST_SPAN_S = 0.9
_ROUGHEST_MPS2 = 0.5  # and one that leaves no more noise than 3 degrees of bank would be
_FLYING_MPS = 15.0  # under this, a bank is no coordinated turn
_ROLLING_ON_S = 3.0
_STEEPEST_RAD = math.radians(80.0)
_ONSET_S, _ROUGH_ONSET_S = 1.5, 4.0  # with an aligned IMU, and without

_VECTORS = "vel_n", "acceleration_n", "jerk_n", "euler_rad", "euler_radps"
MOTION_DTYPE = np.dtype(
    [(name, np.float64, (3,)) for name in _VECTORS]
    + [("age_s", np.float64), ("sigma_mps", np.float64), ("source", np.int64)]
)
"""The latest row that was taken, with its rates. An unknown attitude is NaN."""
_ASSUMED, _DERIVED, _MEASURED = range(3)  # a bank's source


@kernel
def follow(motion: Record, solution: Record, step_s: float, banks_to_turn: bool) -> None:
    """Take a row. What it lacks of the attitude is that of a coordinated turn."""
    vel_n, before_n = take(solution["vel_n_mps"], 0), take(motion["acceleration_n"], 0)
    step_s += motion["age_s"]
    sigma_mps = max(solution["sigma_vel_n_mps"][0], solution["sigma_vel_n_mps"][1])
    noise_mps2 = math.hypot(sigma_mps, motion["sigma_mps"]) / step_s
    is_measured = not math.isnan(solution["euler_rad"][0])
    is_clear = is_measured or (step_s >= _SHORTEST_SPAN_S and noise_mps2 <= _ROUGHEST_MPS2)
    if not is_clear and step_s <= _LONGEST_STEP_S:
        motion["age_s"] = step_s
        return
    has_rates = step_s <= _LONGEST_STEP_S
    source = _MEASURED if is_measured else _DERIVED if has_rates else _ASSUMED
    is_comparable = has_rates and source == motion["source"]
    motion["age_s"], motion["sigma_mps"], motion["source"] = 0.0, sigma_mps, source
    gain = step_s / (step_s + _SMOOTHING_S)
    acceleration_n = jerk_n = ZERO
    if has_rates:
        raw_n = scaled(sub(vel_n, take(motion["vel_n"], 0)), 1.0 / step_s)
        acceleration_n = between(before_n, raw_n, gain)
        raw_n = scaled(sub(acceleration_n, before_n), 1.0 / step_s)
        jerk_n = between(take(motion["jerk_n"], 0), raw_n, gain)
    put(motion["vel_n"], 0, vel_n)
    put(motion["acceleration_n"], 0, acceleration_n)
    put(motion["jerk_n"], 0, jerk_n)

    euler_rad, euler_radps = motion["euler_rad"], motion["euler_radps"]
    derived_rad = _coordinated_rad(vel_n, acceleration_n)
    for axis in range(3):
        angle_rad = solution["euler_rad"][axis]
        if math.isnan(angle_rad) and banks_to_turn:
            angle_rad = derived_rad[axis]
        turn_rad = (angle_rad - euler_rad[axis] + math.pi) % (2.0 * math.pi) - math.pi
        euler_radps[axis] = turn_rad / step_s if is_comparable and abs(turn_rad) < 4.0 else 0.0
        euler_rad[axis] = angle_rad


@kernel
def _coordinated_rad(vel_n: Vector, acceleration_n: Vector) -> Vector:
    speed_mps = math.hypot(vel_n[0], vel_n[1])
    if speed_mps < _FLYING_MPS:
        return math.nan, math.nan, math.nan
    aside_mps2 = (vel_n[0] * acceleration_n[1] - vel_n[1] * acceleration_n[0]) / speed_mps
    bank_rad = math.atan2(aside_mps2, STANDARD_GRAVITY_MPS2)
    return bank_rad, math.atan2(-vel_n[2], speed_mps), math.atan2(vel_n[1], vel_n[0])


@kernel
def deliberate_roll_radps(motion: Record, solution: Record, least_radps: float) -> float:
    """Gusts roll an aircraft quickly too, but not far."""
    roll_rad, roll_radps = motion["euler_rad"][0], motion["euler_radps"][0]
    onset_s = _ROUGH_ONSET_S if math.isnan(solution["euler_rad"][2]) else _ONSET_S
    is_meant = abs(roll_radps) >= least_radps and abs(roll_rad) > least_radps * onset_s
    return float(roll_radps) if is_meant else 0.0


@kernel
def extrapolate(
    euler_rad: Floats, motion: Record, step_s: float, roll_radps: float, expected_rad: float
) -> None:
    """Fill the attitudes ``step_s`` apart, from the present one on.

    A roll toward level stops there. One away from it goes on to the expected bank, or for a few
    seconds if that is further and the IMU measures it. The heading follows the bank.
    """
    roll, pitch, yaw = take(motion["euler_rad"], 0)
    speed_mps = math.hypot(motion["vel_n"][0], motion["vel_n"][1])
    low = high = roll
    if roll * roll_radps < 0.0:
        low, high = min(roll, 0.0), max(roll, 0.0)
    elif abs(roll) < _STEEPEST_RAD:
        onward_rad = abs(roll_radps) * _ROLLING_ON_S if motion["source"] == _MEASURED else 0.0
        high = min(max(expected_rad, abs(roll) + onward_rad), _STEEPEST_RAD)
        low = -high
    for k in range(len(euler_rad)):
        euler_rad[k, 0], euler_rad[k, 1], euler_rad[k, 2] = roll, pitch, yaw
        roll = min(max(roll + roll_radps * step_s, low), high)
        mean_rad = 0.5 * (roll + row(euler_rad, k)[0])
        if speed_mps >= _FLYING_MPS and abs(mean_rad) <= _STEEPEST_RAD:
            yaw += STANDARD_GRAVITY_MPS2 * math.tan(mean_rad) / speed_mps * step_s
        else:
            yaw += motion["euler_radps"][2] * step_s


@kernel
def toward_n(azimuth_rad: float, elevation_rad: float) -> Vector:
    level = math.cos(elevation_rad)
    return level * math.cos(azimuth_rad), level * math.sin(azimuth_rad), -math.sin(elevation_rad)


@kernel
def antenna_axis_n(euler_rad: Vector) -> Vector:
    """Give the body's upward axis."""
    roll, pitch, yaw = euler_rad
    ahead, right = -math.cos(roll) * math.sin(pitch), math.sin(roll)
    north = ahead * math.cos(yaw) - right * math.sin(yaw)
    return north, ahead * math.sin(yaw) + right * math.cos(yaw), -math.cos(roll) * math.cos(pitch)
