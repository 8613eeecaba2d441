"""Catches an IMU that is set up wrongly before its samples are trusted."""

import math

import numpy as np

from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2
from fusion.inertial.grades import Grade
from fusion.inertial.samples import ACCEL, GYRO, Summary, summarise
from fusion.numerics.arrays import Floats, Ints
from fusion.profiles import Profile

_FORCE_RATIOS = (0.75, 1.3)
_RATE_TOLERANCE = 0.1
_REST_MPS, _LASTING = 0.5, 3
_LEAST_TUMBLE_RADPS = math.radians(5.0)


class ImuCheck:
    """Compares a second of samples with the motion that GNSS saw."""

    def __init__(self, declared_rate_hz: float | None, grade: Grade, profile: Profile) -> None:
        self._declared_rate_hz, self._grade, self._profile = declared_rate_hz, grade, profile
        self._at_last_rest: str | None = None
        self._rest_rates: list[Floats] = []

    def mismatch(
        self, window: tuple[Ints, Floats], vel_n_mps: Vector, acceleration_n_mps2: Floats
    ) -> str | None:
        """Say what does not fit. What can be seen only at rest stands until the next rest.

        A hover looks like rest for a moment, so a turning at rest stands only if it has lasted.
        """
        summary, samples = summarise(*window), window[1]
        tumbling = None
        if math.hypot(*vel_n_mps) < _REST_MPS and summary.accel_scatter_mps2 < 0.3:
            self._rest_rates = [*self._rest_rates[1 - _LASTING :], summary.gyro_radps]
            up_b = summary.accel_mps2 / max(float(np.linalg.norm(summary.accel_mps2)), 1e-9)
            tumbling = self._tumbling(up_b)
            has_lasted = len(self._rest_rates) == _LASTING
            self._at_last_rest = tumbling if tumbling and has_lasted else self._tilt(up_b)
        else:
            self._rest_rates = []
        turn_radps = float(np.median(np.linalg.norm(samples[:, GYRO : GYRO + 3], axis=1)))
        return (
            self._rate(summary)
            or _force(summary, samples, acceleration_n_mps2)
            or (_turning(turn_radps) if turn_radps > self._profile.max_turn_radps else None)
            or tumbling
            or self._at_last_rest
        )

    def _rate(self, summary: Summary) -> str | None:
        rate_hz, declared_hz = (summary.size - 1) / summary.span_s, self._declared_rate_hz
        if not declared_hz or abs(rate_hz / declared_hz - 1.0) <= _RATE_TOLERANCE:
            return None
        return (
            f"the IMU's stamps come at {rate_hz:.1f} Hz, but imu.rate_hz is {declared_hz:g}; "
            "correct it, or the unit of the stamps"
        )

    def _tumbling(self, up_b: Floats) -> str | None:
        tumble_radps = float(np.linalg.norm(np.cross(np.mean(self._rest_rates, axis=0), up_b)))
        is_large = tumble_radps > _LEAST_TUMBLE_RADPS + 6.0 * self._grade.gyro_bias_radps
        return _turning(tumble_radps) if is_large else None

    def _tilt(self, up_b: Floats) -> str | None:
        tilt_deg = math.degrees(math.acos(min(max(-up_b[2], -1.0), 1.0)))
        if tilt_deg <= self._profile.max_rest_tilt_deg:
            return None
        return (
            f"at rest the platform is tilted by {tilt_deg:.0f} degrees; "
            "check that imu.axes names the sensor axes that point forward, right and down"
        )


def _force(summary: Summary, samples: Floats, acceleration_n_mps2: Floats) -> str | None:
    expected_mps2 = math.dist(acceleration_n_mps2, (0.0, 0.0, STANDARD_GRAVITY_MPS2))
    # Turning shortens the mean vector and vibration lengthens each sample: the truth lies between.
    least_mps2 = float(np.linalg.norm(summary.accel_mps2))
    most_mps2 = float(np.linalg.norm(samples[:, ACCEL : ACCEL + 3], axis=1).mean())
    if least_mps2 / _FORCE_RATIOS[1] <= expected_mps2 <= most_mps2 / _FORCE_RATIOS[0]:
        return None
    return (
        f"the accelerometers read {least_mps2:.2f} m/s2 where gravity and the motion give "
        f"{expected_mps2:.2f}; check imu.columns.accel_unit and the sensor's scale"
    )


def _turning(turn_radps: float) -> str:
    return (
        f"the gyros read {math.degrees(turn_radps):.0f} deg/s, which the platform's motion "
        "does not bear out; check imu.columns.gyro_unit"
    )
