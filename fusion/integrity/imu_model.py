"""What the bank of filters takes the IMU's errors to be: more than its grade says."""

from typing import NamedTuple

from fusion.earth.vectors import norm, take
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2
from fusion.inertial.grades import Grade
from fusion.inertial.motion import ANGLE_NOISE, Motion
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.state.layout import ACCEL_BIAS, GYRO_BIAS, VELOCITY

OVERBOUND = 1.5
"""Of each sigma of the grade, and of the noise that is measured."""

# Normal gravity is off by a deflection of the vertical and an anomaly, which change along the path.
_DEFLECTION_RAD, _ANOMALY_MPS2, _GRAVITY_LENGTH_M = 7.3e-5, 5e-4, 20e3  # 15 arcseconds, 50 mGal
# Vibration is rectified into a bias. No data sheet is at hand, so 1 g RMS is taken to give an
# accelerometer its turn-on bias again, and a gyro a tenth of its own.
_GYRO_RECTIFICATION, _VIBRATION_TIME_S = 0.1, 30.0


class Rectification(NamedTuple):
    """Bias over the mean square of the vibration."""

    accel_s2pm: float
    gyro_rad_s3pm2: float


def rectification(grade: Grade) -> Rectification:
    g2 = STANDARD_GRAVITY_MPS2**2
    return Rectification(
        grade.accel_bias_mps2 / g2, _GYRO_RECTIFICATION * grade.gyro_bias_radps / g2
    )


@kernel
def overbounding_noise(
    motion: Motion, psd: Floats, rectified: Rectification, vibration_m2ps4: float, dt_s: float
) -> tuple[Floats, Floats]:
    """Give the ``noise`` of a motion and the states' ``psd`` as the bank is to take them."""
    noise, psd = motion.noise.copy(), psd.copy()
    for i in range(len(noise)):
        for j in range(len(noise)):
            noise[i, j] *= OVERBOUND**2
    gravity_rate = 2.0 * norm(take(motion.x, VELOCITY)) / _GRAVITY_LENGTH_M
    noise[ANGLE_NOISE, ANGLE_NOISE] += gravity_rate * _DEFLECTION_RAD**2 * dt_s
    for axis in range(3):
        for state, per_m2ps4 in ((ACCEL_BIAS, rectified[0]), (GYRO_BIAS, rectified[1])):
            shaken = 2.0 * (per_m2ps4 * vibration_m2ps4) ** 2 / _VIBRATION_TIME_S
            psd[state + axis] = OVERBOUND**2 * psd[state + axis] + shaken
    psd[ACCEL_BIAS + 2] += gravity_rate * _ANOMALY_MPS2**2
    return noise, psd
