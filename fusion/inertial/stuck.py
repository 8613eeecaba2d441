"""Finds IMU axes that have stopped measuring: noisy a moment ago, and exactly constant since.

Real sensors repeat samples, a coarse one at rest holds a value for long, and a simulated one may
have no noise at all. So a run of equal values counts only if that axis's own past rules it out.
"""

import math

import numpy as np

from fusion.inertial.samples import STUCK
from fusion.numerics.arrays import Floats, Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel

AXIS_DTYPE = aligned_dtype(
    equal=np.int64,  # how many samples have repeated the present value
    equal_s=np.float64,
    step=np.float64,  # the last change
    bend=np.float64,  # that less the change before, in which noise shows through the motion
    quantum=np.float64,  # the smallest change
    # Running means, as they were when the value last changed.
    changing=np.float64,  # the share of samples that change
    reversing=np.float64,  # the share of bends that go the other way than the last
    bend_size=np.float64,
)
ALL_AXES = 0b111111

_LEAST_S, _CHANCE = 0.5, 1e-12
_TOGETHER = 5  # samples
_ZEROS = 2  # repeats of a sample that lacks even gravity
_MEMORY = 32  # changes
_NOISY = 0.2  # white noise reverses three times in four, and smooth motion hardly ever
_COARSE = 3.0  # noise of fewer quanta than this dies out when the platform comes to rest
_LEAST_NOISE = 1e-6  # m/s2 or rad/s: less is the round-off of a simulation
_NAMES = [
    f"{way} {kind}" for kind in ("accelerometer", "gyro") for way in ("forward", "right", "down")
]


@kernel
def _follow(axis: Record, step: float, step_s: float) -> None:
    if step == 0.0:
        axis["equal"] += 1
        axis["equal_s"] += step_s
        return
    share = 1.0 / (1.0 + axis["equal"])
    # Averaging the lengths of runs lets one long run count in full.
    axis["changing"] = _MEMORY / ((_MEMORY - 1) / (axis["changing"] or share) + 1.0 / share)
    bend = step - axis["step"]
    axis["reversing"] += ((bend * axis["bend"] < 0.0) - axis["reversing"]) / _MEMORY
    axis["bend_size"] += (min(abs(bend), abs(axis["bend"])) - axis["bend_size"]) / _MEMORY
    axis["quantum"] = min(axis["quantum"] or math.inf, abs(step))
    axis["step"], axis["bend"], axis["equal"], axis["equal_s"] = step, bend, 0, 0.0


@kernel
def stuck_axes(axes: Records, sample: Floats, before: Floats, step_s: float) -> int:
    """Take the next sample, and give a bit for each axis that is stuck."""
    together, zeroed, unlikely, fine = True, True, 0, 0
    for k in range(6):
        axis = axes[k]
        _follow(axis, sample[k] - before[k], step_s)
        together &= abs(axis["equal"] - axes[0]["equal"]) <= _TOGETHER
        zeroed &= sample[k] == 0.0 and axis["equal"] >= _ZEROS and axis["quantum"] > 0.0
        if axis["equal_s"] >= _LEAST_S:
            chance = (1.0 - min(axis["changing"], 0.99)) ** axis["equal"]
            is_noisy = axis["reversing"] > _NOISY and axis["bend_size"] > _LEAST_NOISE
            unlikely |= (is_noisy and chance < _CHANCE) << k
            fine |= (axis["bend_size"] > _COARSE * axis["quantum"]) << k
    # Coarse axes come to rest one by one, so all six at once need not be fine.
    return ALL_AXES if zeroed or (together and unlikely) else unlikely & fine


def describe_stuck(sample: Floats) -> str:
    axes = int(sample[STUCK])
    if axes == ALL_AXES:
        return "it repeats one sample" if sample[:6].any() else "it reads zero on every axis"
    names = [name for k, name in enumerate(_NAMES) if axes >> k & 1]
    return f"its {' and '.join(names)} {'is' if len(names) == 1 else 'are'} stuck"
