"""Carries a snapshot forward to each instant that is published."""

import math

import numpy as np

from fusion.earth.rotations import euler_jacobian, euler_rad, turn_in_body
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector, add, add_scaled, between, norm, put, scaled, sub, take
from fusion.earth.wgs84 import displaced
from fusion.inertial.buffer import first_stuck
from fusion.inertial.motion import (
    ANGLE_NOISE,
    KINEMATIC,
    POS_NOISE,
    STRAPDOWN,
    VEL_NOISE,
    Dynamics,
    Motion,
    advance,
    first_after,
    new_motion,
    restart_growth,
)
from fusion.inertial.samples import GYRO
from fusion.integrity.bound import SIGMAS, Bound, bound_row
from fusion.numerics.arrays import Floats, Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.output.snapshot import Context, Snapshot, unpack
from fusion.solution import SOLUTION_DTYPE, Integrity, Mode, Reason, Solutions
from fusion.state.layout import ACCELERATION, ATTITUDE, MOTION, POSITION, TIME_OFFSET, VELOCITY

COASTING_NS = to_ns(2.0)
"""This long after the last range that was fused, the mode is ``coasting``."""
KNOWN_YAW_RAD = math.radians(10.0)


class Predictor:
    """Runs ahead of a snapshot, and knows nothing else of the filter or of its integrity."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._motion = new_motion(np.zeros(MOTION), np.eye(3))
        self.adopt(snapshot)

    def adopt(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._t_ns: int | None = None

    def solutions(self, times_ns: Ints, imu: tuple[Ints, Floats], has_imu: bool) -> Solutions:
        """Give the rows at rising times, none before the snapshot's or the last call's."""
        rows, is_new = np.zeros(len(times_ns), SOLUTION_DTYPE), self._t_ns is None
        start_ns, carrier, state, dynamics, bound, context, excluded = self.snapshot
        self._t_ns = _predict(
            rows, times_ns, self._motion, is_new, self._t_ns or start_ns, *imu, has_imu,
            start_ns, carrier, state, dynamics, bound, context,
        )  # fmt: skip
        return Solutions(rows, excluded)


@kernel
def _predict(
    rows: Records,
    times_ns: Ints,
    motion: Motion,
    is_new: bool,
    t_ns: int,
    imu_t_ns: Ints,
    imu: Floats,
    has_imu: bool,
    start_ns: int,
    carrier: int,
    cov: Floats,
    dynamics: Dynamics,
    bound: Bound,
    context: Context,
) -> int:
    """The arguments from ``start_ns`` on are a snapshot's. Gives the last row's time."""
    if is_new:
        unpack(cov, motion)
        restart_growth(motion.transition, motion.noise)
    mode = Mode.FUSED if carrier == STRAPDOWN else Mode.ALIGNING if has_imu else Mode.GNSS
    # The filter lags, and must not be waited for to withdraw a level.
    stuck = first_stuck(imu_t_ns, imu, len(imu_t_ns), start_ns, times_ns[-1])
    mat_nb, weights = np.empty((3, 3)), np.empty(MOTION)
    for i in range(len(rows)):
        row = rows[i]
        advance(motion, carrier, start_ns, t_ns, times_ns[i], imu_t_ns, imu, dynamics, 0.0)
        row["t_ns"] = t_ns = times_ns[i]
        _describe_position(row, motion, cov, weights)
        arm_doubt_m = context.arm_m
        if carrier == KINEMATIC:
            put(row["euler_rad"], 0, (math.nan, math.nan, math.nan))
            put(row["sigma_euler_rad"], 0, (math.nan, math.nan, math.nan))
        else:
            rates_b = _rates_over_offset(motion, t_ns, imu_t_ns, imu)
            sigma_rad = _describe_attitude(
                row, motion, rates_b, carrier, cov, dynamics, mat_nb, weights
            )
            if carrier == STRAPDOWN:
                arm_doubt_m *= min(SIGMAS * sigma_rad, 2.0)
        if carrier != STRAPDOWN:
            swing_mps = context.arm_m * norm(take(motion.rate_b, 0)) * (carrier != KINEMATIC)
            for axis in range(3):
                row["sigma_pos_n_m"][axis] = math.hypot(row["sigma_pos_n_m"][axis], context.arm_m)
                row["sigma_vel_n_mps"][axis] = math.hypot(row["sigma_vel_n_mps"][axis], swing_mps)
        coasting = t_ns - context.aided_ns > COASTING_NS
        row["mode"] = Mode.COASTING.value if coasting else mode.value
        row["satellites"] = 0 if coasting else context.satellites
        row["corrections"] = 0 if coasting else context.corrections
        bound_row(row, bound, arm_doubt_m)
        if carrier == STRAPDOWN and stuck >= 0 and t_ns >= imu_t_ns[stuck]:
            row["integrity"], row["reason"] = Integrity.ALERT.value, Reason.IMU_FAULT.value
            row["hpl_m"] = row["vpl_m"] = math.nan
    return t_ns


@kernel
def _sigma(weights: Floats, cov: Floats, noise: float) -> float:
    """Give the sigma of a weighted sum of the filter's errors, plus fresh noise."""
    variance = noise
    for i in range(MOTION):
        if weights[i] != 0.0:
            total = 0.5 * weights[i] * cov[i, i]
            for j in range(i):
                total += weights[j] * cov[i, j]
            variance += 2.0 * weights[i] * total
    return math.sqrt(max(variance, 0.0))


@kernel
def _describe_position(row: Record, motion: Motion, cov: Floats, weights: Floats) -> None:
    """The row's time is the IMU's stamp read as GPS time, so the time offset comes off."""
    x, lead_s = motion.x, motion.x[TIME_OFFSET]
    acceleration_n = take(x, ACCELERATION)
    vel_n = add_scaled(take(x, VELOCITY), acceleration_n, -lead_s)
    step_n = scaled(add_scaled(vel_n, acceleration_n, 0.5 * lead_s), -lead_s)
    put(row["llh"], 0, displaced(take(x, POSITION), step_n))
    put(row["vel_n_mps"], 0, vel_n)
    for axis in range(3):
        for j in range(MOTION):
            weights[j] = motion.transition[POSITION + axis, j]
        weights[TIME_OFFSET] = -vel_n[axis]
        row["sigma_pos_n_m"][axis] = _sigma(weights, cov, motion.noise[POS_NOISE, POS_NOISE])
        for j in range(MOTION):
            weights[j] = motion.transition[VELOCITY + axis, j]
        weights[TIME_OFFSET] = -acceleration_n[axis]
        row["sigma_vel_n_mps"][axis] = _sigma(weights, cov, motion.noise[VEL_NOISE, VEL_NOISE])


@kernel
def _rates_over_offset(
    motion: Motion, t_ns: int, imu_t_ns: Ints, imu: Floats
) -> tuple[Vector, Vector]:
    """Give the mean and the largest angular rate since the instant that the row describes.

    A quick turn may have begun within the time offset, so the present rate will not do.
    """
    now_b, start_ns = take(motion.rate_b, 0), t_ns - int(1e9 * motion.x[TIME_OFFSET])
    mean_b = most_b = now_b
    last = first_after(imu_t_ns, t_ns) - 1
    for k in range(last - 1, -1, -1):
        if imu_t_ns[k] < start_ns:
            break
        rate_b = add(now_b, sub(take(imu[k], GYRO), take(imu[last], GYRO)))
        mean_b = between(mean_b, rate_b, 1.0 / (last - k + 1))
        most_b = rate_b if norm(rate_b) > norm(most_b) else most_b
    return mean_b, most_b


@kernel
def _describe_attitude(
    row: Record,
    motion: Motion,
    rates_b: tuple[Vector, Vector],
    carrier: int,
    cov: Floats,
    dynamics: Dynamics,
    mat_nb: Floats,
    weights: Floats,
) -> float:
    """Fill the Euler angles, and give the root of their summed variances."""
    for i in range(3):
        for j in range(3):
            mat_nb[i, j] = motion.mat_nb[i, j]
    turn_in_body(mat_nb, scaled(rates_b[0], -motion.x[TIME_OFFSET]))
    put(row["euler_rad"], 0, euler_rad(mat_nb))
    by_phi = euler_jacobian(mat_nb)
    # No motion shows how the sensing axes lie in the IMU's case.
    unseen_rad2 = motion.noise[ANGLE_NOISE, ANGLE_NOISE] + dynamics.misalignment_rad**2
    for angle in range(3):
        noise = unseen_rad2 * norm(by_phi[angle]) ** 2
        _turn_weights(by_phi[angle], motion, rates_b[1], weights)
        row["sigma_euler_rad"][angle] = _sigma(weights, cov, noise)
    sigma_rad = norm(take(row["sigma_euler_rad"], 0))
    if carrier != STRAPDOWN or row["sigma_euler_rad"][2] > KNOWN_YAW_RAD:
        row["euler_rad"][2] = row["sigma_euler_rad"][2] = math.nan
    return sigma_rad


@kernel
def _turn_weights(by_phi: Vector, motion: Motion, rate_b: Vector, weights: Floats) -> None:
    for j in range(MOTION):
        weights[j] = 0.0
        for axis in range(3):
            weights[j] += by_phi[axis] * motion.transition[ATTITUDE + axis, j]
    for axis in range(3):
        for body in range(3):
            weights[TIME_OFFSET] -= by_phi[axis] * motion.mat_nb[axis, body] * rate_b[body]
