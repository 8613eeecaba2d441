"""The columns of an IMU sample, and whether a short run of them shows the platform at rest."""

import math
from typing import NamedTuple

import numpy as np

from fusion.inertial.grades import Grade
from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel

# Columns of a sample. A doubt is noise density beyond the model's: the excess that is measured, and
# more where a reading was clipped or is missing. VIBRATION is a mean square; STUCK, bits.
ACCEL, GYRO = 0, 3
ACCEL_DOUBT, GYRO_DOUBT, ACCEL_EXCESS, CLIPPED, VIBRATION, STUCK, COLUMNS = range(6, 13)

_IDLE_ACCEL_MPS2, _IDLE_GYRO_RADPS = 0.08, math.radians(0.3)  # an engine's tick-over


class Summary(NamedTuple):
    """Means, and scatter as the root of the three axes' summed variances."""

    span_s: float
    size: int
    accel_mps2: Floats
    gyro_radps: Floats
    accel_scatter_mps2: float
    gyro_scatter_radps: float
    clipped: bool


@kernel
def summarise(t_ns: Ints, samples: Floats) -> Summary:
    """Summarise two or more rows of an ``ImuBuffer``."""
    count, mean, scatter, clipped = len(t_ns), np.zeros(6), np.zeros(2), False
    for k in range(count):
        clipped |= samples[k, CLIPPED] > 0.0
        for column in range(6):
            mean[column] += samples[k, column] / count
    for k in range(count):
        for column in range(6):
            scatter[column // 3] += (samples[k, column] - mean[column]) ** 2 / (count - 1)
    return Summary(
        (t_ns[-1] - t_ns[0]) * 1e-9,
        count,
        mean[ACCEL : ACCEL + 3],
        mean[GYRO : GYRO + 3],
        math.sqrt(scatter[0]),
        math.sqrt(scatter[1]),
        clipped,
    )


def is_quiet(summary: Summary, grade: Grade) -> bool:
    """Tell whether the samples scatter no more than at rest. Smooth motion is quiet too."""
    white = 1.5 * math.sqrt(3.0 * summary.size / summary.span_s)
    return (
        summary.accel_scatter_mps2 < _IDLE_ACCEL_MPS2 + white * grade.accel_noise_mps_per_sqrt_s
        and summary.gyro_scatter_radps < _IDLE_GYRO_RADPS + white * grade.gyro_noise_rad_per_sqrt_s
    )
