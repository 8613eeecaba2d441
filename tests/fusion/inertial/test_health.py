"""What an IMU's own samples show: its noise against a spectrum's, and axes that are stuck."""

import numpy as np
import pytest
from scipy import signal

from fusion.inertial.buffer import ImuBuffer
from fusion.inertial.samples import STUCK
from fusion.measurements import ImuSamples
from fusion.settings import ImuSettings, Settings
from fusion.tuning import resolve
from tests.recordings import recording

GRAVITY = np.array([0, 0, -9.8, 0, 0, 0])


def new_buffer():
    tuning = resolve(Settings(imu=ImuSettings()))
    return ImuBuffer(ImuSettings(), tuning.profile, tuning.dynamics)


def heard(readings, rate_hz, pieces=1):
    """Give the buffer, and its status after each piece."""
    buffer, t_ns, statuses = new_buffer(), np.arange(len(readings)) * round(1e9 / rate_hz), []
    buffer.make_room(len(t_ns))
    for part in np.array_split(np.arange(len(t_ns)), pieces):
        buffer.add(ImuSamples(t_ns[part], readings[part, :3], readings[part, 3:]), 0)
        statuses.append(buffer.status())
    return buffer, statuses


@pytest.mark.parametrize("rate_hz", [25, 100, 400])
def test_the_noise_is_the_floor_of_the_spectrum_under_tones_and_motion(rate_hz):
    rng, t_s = np.random.default_rng(rate_hz), np.arange(60 * rate_hz)[:, None] / rate_hz
    sizes = np.repeat([3.0 / 60, np.radians(20.0) / 60], 3) * np.sqrt(rate_hz)
    readings = GRAVITY + sizes * (rng.normal(size=(len(t_s), 6)) + 20 * np.sin(0.5 * t_s))
    readings += 2 * sizes * np.sin(2 * np.pi * 0.37 * rate_hz * t_s)
    hertz, density = signal.welch(readings, rate_hz, nperseg=4 * rate_hz, axis=0)
    floor = 60 * np.sqrt(0.5 * np.median(density[hertz > 2], axis=0))
    statuses = heard(readings, rate_hz, 30)[1][3:]
    accel, gyro = (np.mean([s[key] for s in statuses]) for key in list(statuses[0])[1::-1])
    assert accel == pytest.approx(floor[:3].mean(), rel=0.25)
    assert gyro == pytest.approx(np.degrees(floor[3:].mean()), rel=0.25)


@pytest.mark.parametrize("seed", range(12))
def test_any_axes_that_stop_are_found_within_a_second_and_no_others(seed):
    rng = np.random.default_rng(seed)
    rate_hz, axes = int(rng.choice([25, 50, 200])), int(rng.integers(1, 64))
    t_s = np.arange(20 * rate_hz)[:, None] / rate_hz
    readings = (
        GRAVITY + np.sin(3 * t_s) + 10 ** rng.uniform(-2, -1) * rng.normal(size=(len(t_s), 6))
    )
    stuck = [k for k in range(6) if axes >> k & 1]
    readings[10 * rate_hz :, stuck] = readings[10 * rate_hz, stuck] * rng.integers(2)
    found = heard(readings, rate_hz)[0].arrays[1][:, STUCK]
    assert not found[: 10 * rate_hz].any()
    assert (found[11 * rate_hz :] == axes).all()


@pytest.mark.parametrize("noise_quanta", [0.05, 0.2, 0.5, 2.0])
def test_a_coarse_sensor_that_comes_to_rest_is_not_stuck(noise_quanta):
    rng, t_s = np.random.default_rng(0), np.arange(30_000)[:, None] / 100
    shaking = 3.0 * np.clip(np.sin(0.1 * t_s), 0, 1) + noise_quanta
    readings = 0.01 * np.rint(100 * GRAVITY + 0.3 + shaking * rng.normal(size=(len(t_s), 6)))
    assert not heard(readings, 100)[0].arrays[1][:, STUCK].any()


@pytest.mark.parametrize("name", ["colorado", "tokyo"])
def test_real_sensors_that_repeat_samples_are_not_stuck(name):
    buffer, runs = new_buffer(), [m for m in recording(name)[1] if isinstance(m, ImuSamples)]
    buffer.make_room(count := sum(len(run.t_ns) for run in runs))
    for run in runs:
        buffer.add(run, 0)
    assert buffer.size > 0.9 * count
    assert not buffer.arrays[1][:, STUCK].any()
