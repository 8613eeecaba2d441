"""Every way in which the estimate can change. Each is a value, which ``Filter.apply`` takes."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from fusion.filter.estimate import Family, Jump
from fusion.inertial.motion import Motion
from fusion.numerics.arrays import Bools, Floats, Ints

NO_SOURCE = 0
"""The fault source of a row that no protection level may lean on."""


class Rows(NamedTuple):
    """A measurement update: ``innovation = jacobian @ error + noise``.

    Columns beyond the states are unknowns of this update alone, each with ``free_sigma``.
    """

    jacobian: Floats
    innovation: Floats
    variance: Floats
    """Of the noise that is to be expected, beyond what the states explain."""
    offered: Bools
    gate_sigma: float
    source: Ints | None = None
    """What would be at fault: a satellite's number, or a sensor's. ``None`` is ``NO_SOURCE``."""
    integrity_variance: Floats | None = None
    """Overbounds the whole error of each row that has a source, its slow parts included."""
    free_sigma: float = 0.0


class TimeUpdate(NamedTuple):
    """On to a later instant, by the IMU's samples or the motion model."""

    until_ns: int
    imu_t_ns: Ints
    imu: Floats


class Correction(NamedTuple):
    """An error of the leading states that is known by other means."""

    error: Floats


class Restart(NamedTuple):
    """Neighbouring states get a covariance that is independent of the others.

    Only states that the published solution does not depend on may get ``values`` too.
    """

    start: int
    cov: Floats
    values: Floats | float | None = None


class Reset(NamedTuple):
    """Other motion states, as after an alignment. No linear model follows this change."""

    carrier: int
    motion: Motion
    mixing: Floats | None = None
    """Makes the leading errors out of the old ones."""


class Step(NamedTuple):
    """One unknown step in the errors, with this one-sigma direction."""

    direction: Floats


class Widen(NamedTuple):
    """An independent unknown step in each of these states."""

    states: Ints
    variance: Floats


class Retune(NamedTuple):
    """Other error processes from now on; ``None`` leaves a figure as it is."""

    states: int | slice | Ints
    time_s: Floats | float | None = None
    psd: Floats | float | None = None


class AddState(NamedTuple):
    """A new, independent state."""

    family: Family
    key: int
    value: float = 0.0
    variance: float = 0.0


class DropState(NamedTuple):
    family: Family
    key: int


Update: TypeAlias = (
    Rows | TimeUpdate | Correction | Restart | Reset | Step | Widen | Retune | AddState | DropState
)
Updates: TypeAlias = Iterator[Update]
"""Each is applied as it is yielded, so the code after it sees its effect."""


class Effect(NamedTuple):
    """What an update has done."""

    error: Floats | None = None
    """The correction that was fed back."""
    jump: Jump | None = None
    dt_s: float = 0.0
    fused: Bools | None = None
    """Which rows passed the gate."""
    ratio: Floats | None = None
    """Each row's test over the gate; NaN where it was not offered."""


def restart(start: int, sigma: float, count: int = 1, value: float | None = None) -> Restart:
    """Forget what is known of some neighbouring states' errors."""
    return Restart(start, sigma**2 * np.eye(count), value)
