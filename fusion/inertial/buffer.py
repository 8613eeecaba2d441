"""The recent IMU samples in body axes, screened for bad stamps and values, with their health."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2
from fusion.errors import InputError
from fusion.inertial.motion import Dynamics, first_after
from fusion.inertial.samples import (
    ACCEL,
    ACCEL_DOUBT,
    ACCEL_EXCESS,
    CLIPPED,
    COLUMNS,
    GYRO,
    GYRO_DOUBT,
    STUCK,
    VIBRATION,
    Summary,
    summarise,
)
from fusion.inertial.stuck import AXIS_DTYPE, stuck_axes
from fusion.inertial.vibration import measure, new_spectrum, settle
from fusion.measurements import ImuSamples
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.profiles import Profile
from fusion.settings import ImuSettings

MAX_GAP_NS = to_ns(1.0)
"""A longer silence cannot be bridged: the attitude is lost."""
HISTORY_NS = to_ns(35.0)

_SUMMARY_NS = to_ns(1.0)
_DROPS = ("imu_not_a_number", "imu_out_of_order", "imu_stray_stamp")
_NOT_A_NUMBER, _OUT_OF_ORDER, _STRAY = range(3)
_NEVER = np.iinfo(np.int64).min // 2
_SHORT_GAP_S = 0.11  # the slowest usable IMU runs at 10 Hz
_PERIOD_GAIN = 0.02
_LARGEST_READING = 1e4
_SPIKE_MPS2, _SPIKE_RADPS = 50.0, 3.0


class _Limits(NamedTuple):
    accel_range_mps2: float
    gyro_range_radps: float
    accel_sigma_mps2: float
    turn_sigma_radps: float
    velocity_psd: float
    angle_psd: float


class _Health(NamedTuple):
    """What is remembered of the samples so far."""

    peaks: Floats
    axes: Records
    spectrum: Floats
    latest: Floats
    """The usual time between samples, and what ``measure`` last gave."""


# No IMU has a smaller full scale, so a peak that repeats exactly above these is the rail.
_LEAST_ACCEL_RANGE_MPS2 = 1.9 * STANDARD_GRAVITY_MPS2
_LEAST_GYRO_RANGE_RADPS = math.radians(120.0)


def mounting(axes: tuple[str, str, str]) -> Floats:
    """Give the matrix from sensor to body axes for ``imu.axes``."""
    mat_bs = np.zeros((3, 3))
    for body_axis, name in enumerate(axes):
        word = name.strip().lower()
        letter = word[1:] if word[:1] in "+-" else word
        if letter not in ("x", "y", "z"):
            raise InputError(f"imu.axes: {name!r} is not one of x, y, z, -x, -y, -z")
        mat_bs[body_axis, "xyz".index(letter)] = -1.0 if word.startswith("-") else 1.0
    handedness = round(np.linalg.det(mat_bs))
    if handedness == 0:
        raise InputError(f"imu.axes: {list(axes)} must name each of x, y and z once")
    if handedness < 0:
        raise InputError(
            f"imu.axes: {list(axes)} is a mirror image, which no mounting gives; "
            "check the signs of the sensor axes that point forward, right and down"
        )
    return mat_bs


class ImuBuffer:
    """Samples ``[:size]`` of ``t_ns`` and ``samples``, in rising time with no long gap."""

    def __init__(self, settings: ImuSettings, profile: Profile, dynamics: Dynamics) -> None:
        self._mat_bs = mounting(settings.axes)
        self._offset_ns = to_ns(settings.time_offset_s)
        self._limits = _Limits(
            float(settings.accel_range_mps2 or math.inf),
            math.radians(settings.gyro_range_dps or math.inf),
            profile.acceleration_sigma_mps2,
            profile.turn_sigma_radps,
            dynamics.velocity_psd + profile.jolting_mps_per_sqrt_s**2,
            dynamics.angle_psd + (math.radians(profile.rocking_deg_per_sqrt_h) / 60.0) ** 2,
        )
        self.t_ns = np.zeros(4096, np.int64)
        self.samples = np.zeros((4096, COLUMNS))
        self.size = 0
        self._health = _Health(np.zeros(6), np.zeros(6, AXIS_DTYPE), new_spectrum(), np.zeros(4))
        self._stray_ns = np.full(1, _NEVER)
        self._drops = np.zeros(len(_DROPS), np.int64)

    @property
    def newest_ns(self) -> int:
        return int(self.t_ns[self.size - 1])

    @property
    def arrays(self) -> tuple[Ints, Floats]:
        return self.t_ns[: self.size], self.samples[: self.size]

    @property
    def drops(self) -> Counter[str]:
        return +Counter(dict(zip(_DROPS, self._drops.tolist(), strict=True)))

    def status(self) -> dict[str, float]:
        """Give what the samples show of their noise, in a data sheet's units."""
        _, accel_psd, gyro_psd, vibration_m2ps4 = self._health.latest.tolist()
        return {
            "gyro_noise_deg_per_sqrt_h": 60.0 * math.degrees(math.sqrt(gyro_psd)),
            "accel_noise_mps_per_sqrt_h": 60.0 * math.sqrt(accel_psd),
            "vibration_mps2": math.sqrt(vibration_m2ps4),
        }

    def stuck_sample(self, after_ns: int, until_ns: int) -> Floats | None:
        """Give the first sample with a stuck axis between two stamps."""
        k = first_stuck(self.t_ns, self.samples, self.size, after_ns, until_ns)
        return None if k < 0 else self.samples[k]

    def clear(self) -> None:
        self.size = 0

    def make_room(self, count: int) -> None:
        """Forget old samples, or grow, so that ``count`` more fit. Indices change."""
        if self.size + count <= len(self.t_ns):
            return
        first = self.index(self.newest_ns - HISTORY_NS) if self.size else 0
        kept = self.size - first
        t_ns, samples = self.t_ns[first : self.size], self.samples[first : self.size]
        self.t_ns = np.zeros(2 * (kept + count), np.int64)
        self.samples = np.zeros((len(self.t_ns), COLUMNS))
        self.t_ns[:kept], self.samples[:kept], self.size = t_ns, samples, kept

    def add(self, run: ImuSamples, start: int) -> int:
        """Append ``run`` from ``start`` on; stop early, and say where, at a break in time."""
        self.size, stop = _append(
            self.t_ns,
            self.samples,
            self.size,
            np.ascontiguousarray(run.t_ns, np.int64),
            np.ascontiguousarray(run.accel_mps2, np.float64),
            np.ascontiguousarray(run.gyro_radps, np.float64),
            start,
            self._offset_ns,
            self._mat_bs,
            self._limits,
            self._health,
            self._stray_ns,
            self._drops,
        )
        return stop

    def index(self, t_ns: int) -> int:
        """Give the first sample at or after ``t_ns``; ``size`` if there is none."""
        return int(self.t_ns[: self.size].searchsorted(t_ns))

    def take(self, t_ns: int, offset_ns: int) -> Summary | None:
        """Summarise the second up to a stamp, unless it has hardly any samples."""
        window = self.window(t_ns - _SUMMARY_NS, t_ns)
        return summarise(*window) if len(window[0]) >= 5 else None

    def window(self, start_ns: int, end_ns: int) -> tuple[Ints, Floats]:
        """Give the samples from ``start_ns`` to ``end_ns`` inclusive."""
        part = slice(self.index(start_ns), self.index(end_ns + 1))
        return self.t_ns[part], self.samples[part]


@kernel
def first_stuck(t_ns: Ints, samples: Floats, size: int, after_ns: int, until_ns: int) -> int:
    """Look from the sample at or before ``after_ns``; -1 for none."""
    for k in range(max(first_after(t_ns[:size], after_ns) - 1, 0), size):
        if t_ns[k] > until_ns:
            break
        if samples[k, STUCK]:
            return k
    return -1


@kernel
def _append(
    t_ns: Ints,
    samples: Floats,
    size: int,
    stamps_ns: Ints,
    accel: Floats,
    gyro: Floats,
    start: int,
    offset_ns: int,
    mat_bs: Floats,
    limits: _Limits,
    health: _Health,
    stray_ns: Ints,
    drops: Ints,
) -> tuple[int, int]:
    for i in range(start, len(stamps_ns)):
        t = stamps_ns[i] + offset_ns
        total = 0.0
        for axis in range(3):
            total += abs(accel[i, axis]) + abs(gyro[i, axis])
        if not total < _LARGEST_READING:
            drops[_NOT_A_NUMBER] += 1
            continue
        step_ns = t - t_ns[size - 1] if size else 1
        if abs(step_ns) > MAX_GAP_NS:
            # One wild stamp must not end the run: a break counts once the next sample agrees.
            if 0 < t - stray_ns[0] <= MAX_GAP_NS:
                stray_ns[0] = _NEVER
                return size, i
            stray_ns[0] = t
            drops[_STRAY] += 1
            continue
        if step_ns <= 0:
            drops[_OUT_OF_ORDER] += 1
            continue
        stray_ns[0] = _NEVER
        t_ns[size] = t
        for body in range(3):
            samples[size, ACCEL + body] = samples[size, GYRO + body] = 0.0
            for axis in range(3):
                samples[size, ACCEL + body] += mat_bs[body, axis] * accel[i, axis]
                samples[size, GYRO + body] += mat_bs[body, axis] * gyro[i, axis]
        _mark_doubt(samples, size, step_ns * 1e-9, limits, health.peaks)
        step_s = step_ns * 1e-9 if size else 0.0
        _mark_health(samples[size], samples[max(size - 1, 0)], step_s, limits, health)
        size += 1
    return size, len(stamps_ns)


@kernel
def _mark_health(
    sample: Floats, before: Floats, step_s: float, limits: _Limits, health: _Health
) -> None:
    """Where the samples show more noise than the model, they win. A rail is clipping, no fault."""
    latest = health.latest
    if step_s == 0.0 or sample[ACCEL_DOUBT] + sample[GYRO_DOUBT] > 0.0:
        settle(health.spectrum, sample)  # A start, a gap or a shock would ring the bands.
    else:
        latest[0] += (step_s - latest[0]) * (_PERIOD_GAIN if latest[0] else 1.0)
        latest[1], latest[2], latest[3] = measure(health.spectrum, sample, latest[0])
    sample[ACCEL_EXCESS] = max(latest[1] - limits.velocity_psd, 0.0)
    sample[ACCEL_DOUBT] += sample[ACCEL_EXCESS]
    sample[GYRO_DOUBT] += max(latest[2] - limits.angle_psd, 0.0)
    stuck = stuck_axes(health.axes, sample, before, step_s) if step_s else 0
    sample[VIBRATION], sample[STUCK] = latest[3], 0 if sample[CLIPPED] else stuck


@kernel
def _mark_doubt(samples: Floats, k: int, step_s: float, limits: _Limits, peaks: Floats) -> None:
    """Take what clipping hides to be as large as the rail, and correlated for a second."""
    changed = False
    for axis in range(6):
        changed |= k > 0 and samples[k, axis] != samples[k - 1, axis]
    accel_doubt = gyro_doubt = 0.0
    for axis in range(6):
        size = abs(samples[k, axis])
        declared = limits.accel_range_mps2 if axis < GYRO else limits.gyro_range_radps
        least = _LEAST_ACCEL_RANGE_MPS2 if axis < GYRO else _LEAST_GYRO_RANGE_RADPS
        if size >= 0.995 * declared or (size >= least and size == peaks[axis] and changed):
            if axis < GYRO:
                accel_doubt = max(accel_doubt, size * size)
            else:
                gyro_doubt = max(gyro_doubt, size * size)
        peaks[axis] = max(peaks[axis], size)
    samples[k, CLIPPED] = accel_doubt + gyro_doubt > 0.0
    for axis in range(6):
        # A step that no airframe makes is a shock or a corrupt digit, and may all be error.
        step = abs(samples[k, axis] - samples[k - 1, axis]) if k > 0 else 0.0
        if axis < GYRO and step > _SPIKE_MPS2:
            accel_doubt += step * step * step_s
        elif axis >= GYRO and step > _SPIKE_RADPS:
            gyro_doubt += step * step * step_s
    gap_s = step_s if step_s > _SHORT_GAP_S else 0.0
    samples[k, ACCEL_DOUBT] = accel_doubt + limits.accel_sigma_mps2**2 * gap_s
    samples[k, GYRO_DOUBT] = gyro_doubt + limits.turn_sigma_radps**2 * gap_s
