"""What shaking adds to an IMU's six readings. It moves the IMU itself by micrometres."""

import math

import numpy as np

from fusion.inertial.grades import DEG_PER_H, MILLI_G
from fusion.numerics.arrays import Floats
from hil.simulator import noise
from hil.simulator.pilot import G_MPS2, ramp
from hil.simulator.scenario import Scenario
from hil.simulator.trajectory import Motion

_ENGINE_HZ = {"aeroplane": (23.3, 36.7, 73.4), "multirotor": (31.1, 67.3, 83.9)}
_SHAKE_RADPS_PER_MPS2 = 0.02
_ALIASED_SQRT_S = 0.0015  # noise density over the vibration's RMS
_FULL_VIBRATION_MPS = 2.0


def vibration(scenario: Scenario, motion: Motion) -> Floats:
    """Give specific force and angular rate side by side; shape (n, 6)."""
    stress, rate_hz = scenario.stress, scenario.imu.rate_hz
    t_s = np.arange(len(motion.llh)) / rate_hz
    speed_mps = np.linalg.norm(motion.vel_n_mps, axis=1)
    lifted_m = motion.llh[:, 2] - scenario.start.ground_height_m
    running = ramp(np.maximum(speed_mps / _FULL_VIBRATION_MPS, lifted_m))[:, None]
    engines_mps2 = scenario.errors.in_effect().vibration_mps2
    shake = engines_mps2 * (
        _engines(scenario, len(t_s)) * running * _axes(1, _SHAKE_RADPS_PER_MPS2)
    )

    rng = noise.stream(scenario.seed, "stress vibration")
    density = _axes(
        stress.accel_vibration_mps_per_sqrt_h, math.radians(stress.gyro_vibration_deg_per_sqrt_h)
    )
    broadband = density / 60.0 * math.sqrt(rate_hz)
    tone = _axes(stress.tone_mps2, math.radians(stress.tone_dps))
    rectification = rng.choice([-1.0, 1.0], 6) * _axes(
        stress.accel_rectification_mg_per_g2 * MILLI_G,
        stress.gyro_rectification_deg_per_h_per_g2 * DEG_PER_H,
    )
    cycles = stress.tone_hz * t_s[:, None] + rng.random(6)
    shake += running * tone * math.sqrt(2.0) * np.sin(math.tau * cycles)
    shake += running * broadband * rng.standard_normal(shake.shape)
    into_burst_s = t_s[:, None] - stress.burst_start_s
    bursting = (into_burst_s >= 0.0) & (into_burst_s < stress.burst_duration_s)
    gain = np.where(bursting, stress.burst_gain, 1.0)
    # The sensing element feels the engines' tones whole, ahead of the anti-alias filter.
    felt_g = math.hypot(engines_mps2, broadband[0], tone[0]) / G_MPS2
    return gain * shake + rectification * (gain * running * felt_g) ** 2


def _axes(accel: float, gyro: float) -> Floats:
    return np.repeat([accel, gyro], 3)


def _engines(scenario: Scenario, count: int) -> Floats:
    """Give three tones of unit RMS together, and the noise that goes with them."""
    rng, rate_hz = noise.stream(scenario.seed, "vibration"), scenario.imu.rate_hz
    tones_hz = np.array(_ENGINE_HZ[scenario.vehicle.kind])
    passed = 1.0 / np.sqrt(1.0 + (tones_hz / (0.4 * rate_hz)) ** 16)  # the anti-alias filter
    cycles = np.arange(count)[:, None] * tones_hz / rate_hz + rng.random(3)
    tones = math.sqrt(2.0 / 3.0) * passed * np.sin(2.0 * np.pi * cycles)
    aliased = _ALIASED_SQRT_S * math.sqrt(rate_hz) * rng.standard_normal((count, 6))
    return np.einsum("nt,ta->na", tones, rng.choice([-1.0, 1.0], (3, 6))) + aliased
