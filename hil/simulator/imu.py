"""What an IMU reads along a trajectory."""

import math

import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.inertial.grades import GRADES
from fusion.measurements import ImuSamples
from fusion.numerics.arrays import Floats, Ints
from hil.simulator import earth, noise
from hil.simulator.pilot import G_MPS2
from hil.simulator.scenario import Scenario
from hil.simulator.trajectory import Motion
from hil.simulator.vibration import vibration

_MGAL_MPS2 = 1e-5
_GRAVITY_WAVES = 16
_MOST_SAMPLES = 4_400_000  # a flight is held in memory whole


def sample_times(scenario: Scenario, duration_s: float) -> tuple[Ints, Ints]:
    """Give the stamps of the IMU's clock and the true instants, in ns from the start."""
    errors, rate_hz = scenario.errors.in_effect(), scenario.imu.rate_hz
    if duration_s * rate_hz > _MOST_SAMPLES:
        raise InputError(
            f"{duration_s:.0f} s at {rate_hz:g} Hz is more than {_MOST_SAMPLES:,} IMU samples; "
            "shorten the flight or lower imu.rate_hz"
        )
    t_s = np.arange(math.floor(duration_s * rate_hz + 1e-6) + 1) / rate_hz
    true_ns = np.rint(t_s / (1.0 + 1e-6 * errors.imu_clock_ppm) * NS_PER_S).astype(np.int64)
    stamps_ns = 1000 * np.rint((t_s + errors.imu_clock_offset_s) * 1e6).astype(np.int64)
    return stamps_ns, true_ns


def ideal_readings(motion: Motion) -> tuple[Floats, Floats]:
    """Give specific force and angular rate in the body frame."""
    lat, _, height = motion.llh.T
    north_m, east_m = earth.radii_m(lat, height)
    axis_n = np.column_stack([np.cos(lat), np.zeros_like(lat), -np.sin(lat)])
    earth_n = earth.RATE_RADPS * axis_n
    transport_n = axis_n * (motion.vel_n_mps[:, 1] / east_m)[:, None]
    transport_n[:, 1] = -motion.vel_n_mps[:, 0] / north_m
    force_n = motion.vel_rate_n_mps2 + np.cross(2.0 * earth_n + transport_n, motion.vel_n_mps)
    force_n[:, 2] -= earth.gravity_mps2(lat, height)
    frame_rate_b = np.einsum("nij,ni->nj", motion.mat_nb, earth_n + transport_n)
    return np.einsum("nij,ni->nj", motion.mat_nb, force_n), motion.turn_rate_b_radps + frame_rate_b


def imu_samples(scenario: Scenario, stamps_ns: Ints, motion: Motion) -> ImuSamples:
    errors, rate_hz = scenario.errors.in_effect(), scenario.imu.rate_hz
    grade = GRADES[scenario.imu.grade]
    accel_mps2, gyro_radps = ideal_readings(motion)
    shake = vibration(scenario, motion)
    accel_mps2 += shake[:, :3]
    gyro_radps += shake[:, 3:]
    if scenario.stress.gravity_anomaly_mgal or scenario.stress.deflection_arcsec:
        accel_mps2 -= np.einsum("nij,ni->nj", motion.mat_nb, _gravity_error_n(scenario, motion))

    def corrupt(
        name: str, true: Floats, bias: float, wander: float, ppm: float, density: float
    ) -> Floats:
        rng = noise.stream(scenario.seed, name)
        sizes = np.full((3, 3), errors.imu_misalignment * 1e-3 * grade.misalignment_mrad)
        np.fill_diagonal(sizes, errors.imu_scale * 1e-6 * ppm)
        read = true + np.einsum("ij,nj->ni", sizes * rng.standard_normal((3, 3)), true)
        read += errors.imu_bias * bias * rng.standard_normal(3)
        read += errors.imu_instability * wander * _in_run_bias(scenario, rng, len(true))
        read += errors.imu_noise * density * math.sqrt(rate_hz) * rng.standard_normal(true.shape)
        return read

    accel = grade.accel_bias_mps2, grade.accel_instability_mps2, grade.accel_scale_ppm
    gyro = grade.gyro_bias_radps, grade.gyro_instability_radps, grade.gyro_scale_ppm
    return ImuSamples(
        stamps_ns,
        corrupt("accelerometers", accel_mps2, *accel, grade.accel_noise_mps_per_sqrt_s),
        corrupt("gyros", gyro_radps, *gyro, grade.gyro_noise_rad_per_sqrt_s),
    )


def _in_run_bias(scenario: Scenario, rng: np.random.Generator, count: int) -> Floats:
    shape, time_s = scenario.stress.instability_shape, scenario.stress.instability_time_s
    rate_hz = scenario.imu.rate_hz
    if shape == "gauss_markov":
        return noise.gauss_markov(rng, (count, 3), time_s * rate_hz)
    if shape == "flicker":
        return noise.flicker(rng, (count, 3), rate_hz)
    return noise.bounded(shape, rng, np.arange(count) / rate_hz, time_s, 3)


def _gravity_error_n(scenario: Scenario, motion: Motion) -> Floats:
    """Give true less normal gravity: plane waves that stand still, so a place keeps its value."""
    stress, rng = scenario.stress, noise.stream(scenario.seed, "gravity")
    tilt_mps2 = G_MPS2 * math.radians(stress.deflection_arcsec / 3600.0)
    sizes_mps2 = np.array([tilt_mps2, tilt_mps2, _MGAL_MPS2 * stress.gravity_anomaly_mgal])
    waves_per_m = rng.standard_normal((_GRAVITY_WAVES, 3, 3)) / (1e3 * stress.gravity_length_km)
    pos_e = earth.position_e(motion.llh)
    field = sum(np.sin(pos_e @ wave + rng.uniform(0.0, math.tau, 3)) for wave in waves_per_m)
    return sizes_mps2 * math.sqrt(2.0 / _GRAVITY_WAVES) * field
