"""What an IMU reads along a trajectory."""

import math

import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.inertial.grades import GRADES, INSTABILITY_TIME_S
from fusion.measurements import ImuSamples
from fusion.numerics.arrays import Floats, Ints
from hil.simulator import earth, noise
from hil.simulator.pilot import ramp
from hil.simulator.scenario import Scenario
from hil.simulator.trajectory import Motion

_ENGINE_HZ = {"aeroplane": (23.3, 36.7, 73.4), "multirotor": (31.1, 67.3, 83.9)}
_SHAKE_RADPS_PER_MPS2 = 0.02
_ALIASED_SQRT_S = 0.0015  # noise density over the vibration's RMS
_FULL_VIBRATION_MPS = 2.0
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
    if errors.vibration_mps2:
        shake_mps2, shake_radps = _vibration(scenario, motion)
        accel_mps2 += errors.vibration_mps2 * shake_mps2
        gyro_radps += errors.vibration_mps2 * shake_radps

    def corrupt(
        name: str, true: Floats, bias: float, wander: float, ppm: float, density: float
    ) -> Floats:
        rng = noise.stream(scenario.seed, name)
        sizes = np.full((3, 3), errors.imu_misalignment * 1e-3 * grade.misalignment_mrad)
        np.fill_diagonal(sizes, errors.imu_scale * 1e-6 * ppm)
        read = true + np.einsum("ij,nj->ni", sizes * rng.standard_normal((3, 3)), true)
        read += errors.imu_bias * bias * rng.standard_normal(3)
        drift = noise.gauss_markov(rng, true.shape, INSTABILITY_TIME_S * rate_hz)
        read += errors.imu_instability * wander * drift
        read += errors.imu_noise * density * math.sqrt(rate_hz) * rng.standard_normal(true.shape)
        return read

    accel = grade.accel_bias_mps2, grade.accel_instability_mps2, grade.accel_scale_ppm
    gyro = grade.gyro_bias_radps, grade.gyro_instability_radps, grade.gyro_scale_ppm
    return ImuSamples(
        stamps_ns,
        corrupt("accelerometers", accel_mps2, *accel, grade.accel_noise_mps_per_sqrt_s),
        corrupt("gyros", gyro_radps, *gyro, grade.gyro_noise_rad_per_sqrt_s),
    )


def _vibration(scenario: Scenario, motion: Motion) -> tuple[Floats, Floats]:
    """Give the engines' shaking for 1 m/s2 RMS an axis. It moves the IMU by micrometres."""
    rng, rate_hz = noise.stream(scenario.seed, "vibration"), scenario.imu.rate_hz
    count = len(motion.llh)
    tones_hz = np.array(_ENGINE_HZ[scenario.vehicle.kind])
    passed = 1.0 / np.sqrt(1.0 + (tones_hz / (0.4 * rate_hz)) ** 16)  # the anti-alias filter
    cycles = np.arange(count)[:, None] * tones_hz / rate_hz + rng.random(3)
    tones = math.sqrt(2.0 / 3.0) * passed * np.sin(2.0 * np.pi * cycles)
    aliased = _ALIASED_SQRT_S * math.sqrt(rate_hz) * rng.standard_normal((count, 6))
    shake = np.einsum("nt,ta->na", tones, rng.choice([-1.0, 1.0], (3, 6))) + aliased

    speed_mps = np.linalg.norm(motion.vel_n_mps, axis=1)
    lifted_m = motion.llh[:, 2] - scenario.start.ground_height_m
    shake *= ramp(np.maximum(speed_mps / _FULL_VIBRATION_MPS, lifted_m))[:, None]
    return shake[:, :3], _SHAKE_RADPS_PER_MPS2 * shake[:, 3:]
