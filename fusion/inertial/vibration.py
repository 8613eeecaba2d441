"""The noise that an IMU really has, measured from its samples.

An engine's tones and the vehicle's own motion integrate to what really happened. What makes a
strapdown drift is the white floor beneath them, into which vibration aliases. That floor lies
under every octave of the spectrum, so the quietest octave measures it.
"""

import math

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel

_BANDS, _STAGES, _QUALITY = 8, 3, 1.5
_CYCLES_PER_SAMPLE = 0.3 * 0.5 ** np.arange(_BANDS)
_LOWEST_HZ = 2.5  # below this the motion drowns the noise
_AVERAGING_S = 0.7
_LOW_BIAS = 1.5  # the least of several noisy powers is less than their mean
_OCTAVE_SHARE = 0.5  # of an octave's power, what its band passes


def _band_passes() -> Floats:
    """Give each band's ``b0, a1, a2`` of ``b0 (1 - z**-2) / (1 + a1 z**-1 + a2 z**-2)``.

    The fourth column is the share of white noise that passes all its stages.
    """
    angle = math.tau * _CYCLES_PER_SAMPLE
    width = np.sin(angle) / (2.0 * _QUALITY)
    b0, a1, a2 = np.array([width, -2.0 * np.cos(angle), 1.0 - width]) / (1.0 + width)
    delay = np.exp(-1j * np.linspace(0.0, math.pi, 8192))[:, None]
    gain = np.abs(b0 * (1.0 - delay**2) / (1.0 + a1 * delay + a2 * delay**2))
    return np.column_stack([b0, a1, a2, (gain ** (2 * _STAGES)).mean(axis=0)])


_BAND_PASSES = _band_passes()
_POWER = 2 * _STAGES


def new_spectrum() -> Floats:
    """For each band: the two memories of each stage, and then the power; by axis."""
    return np.zeros((_BANDS, _POWER + 1, 6))


@kernel
def settle(spectrum: Floats, sample: Floats) -> None:
    """Start as if the sample had always been read, so that gravity does not ring the bands."""
    for band in range(_BANDS):
        for axis in range(6):
            for memory in range(_POWER):
                spectrum[band, memory, axis] = 0.0
            held = -_BAND_PASSES[band, 0] * sample[axis]
            spectrum[band, 0, axis] = spectrum[band, 1, axis] = held


@kernel
def _hear(state: Floats, sample: Floats, b0: float, a1: float, a2: float, gain: float) -> None:
    for axis in range(6):
        value = sample[axis]
        for stage in range(0, _POWER, 2):
            passed = b0 * value + state[stage, axis]
            state[stage, axis] = state[stage + 1, axis] - a1 * passed
            state[stage + 1, axis] = -b0 * value - a2 * passed
            value = passed
        state[_POWER, axis] += gain * (value * value - state[_POWER, axis])


@kernel
def measure(spectrum: Floats, sample: Floats, period_s: float) -> tuple[float, float, float]:
    """Take the next sample of six axes.

    Gives the noise density of the accelerometers (m2/s3) and of the gyros (rad2/s), and the mean
    square of the vibration (m2/s4), each for one axis.
    """
    accel_psd, gyro_psd, vibration_m2ps4 = math.inf, math.inf, 0.0
    for band in range(_BANDS):
        if band > 0 and _CYCLES_PER_SAMPLE[band] < _LOWEST_HZ * period_s:
            break
        b0, a1, a2 = _BAND_PASSES[band, 0], _BAND_PASSES[band, 1], _BAND_PASSES[band, 2]
        _hear(spectrum[band], sample, b0, a1, a2, period_s / (period_s + _AVERAGING_S))
        accel_power = gyro_power = 0.0
        for axis in range(3):
            accel_power += spectrum[band, _POWER, axis] / 3.0
            gyro_power += spectrum[band, _POWER, 3 + axis] / 3.0
        to_psd = _LOW_BIAS * period_s / _BAND_PASSES[band, 3]
        accel_psd, gyro_psd = (
            min(accel_psd, to_psd * accel_power),
            min(gyro_psd, to_psd * gyro_power),
        )
        vibration_m2ps4 += accel_power / _OCTAVE_SHARE
    return accel_psd, gyro_psd, vibration_m2ps4
