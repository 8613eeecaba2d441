"""The filter's estimate and covariance, as everything but the filter sees them: read-only."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.earth.rotations import turn_in_frame
from fusion.earth.vectors import Vector, put, take
from fusion.earth.wgs84 import displaced
from fusion.inertial.motion import STRAPDOWN, Dynamics, Motion
from fusion.numerics.arrays import Floats, Ints, read_only
from fusion.numerics.compiled import kernel
from fusion.state.layout import ATTITUDE, POSITION, TIME_OFFSET, VELOCITY


class Family(NamedTuple):
    """States that an aid adds and drops, each under a key from 0 to ``size - 1``."""

    name: str
    size: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """A window on a ``Filter``: it shows each update at once, and nothing can be written to it.

    Attributes
    ----------
    t_ns : int
        On the IMU's stamps, which are GPS time less ``time_offset_ns``.
    motion : Motion
        Its transition and noise are those of the latest time update.
    time_s, psd : ndarray
        Each state's correlation time (inf for a random walk) and driving noise density.
    revision : int
        Counts the updates, so that a bound can say which estimate it is of.
    """

    t_ns: int
    carrier: int
    dynamics: Dynamics
    motion: Motion
    cov: Floats
    time_s: Floats
    psd: Floats
    tables: Mapping[Family, Ints]
    llh: Vector = (0.0, 0.0, 0.0)
    vel_n: Vector = (0.0, 0.0, 0.0)
    time_offset_ns: int = 0
    is_sound: bool = True
    revision: int = 0

    @property
    def x(self) -> Floats:
        return self.motion.x

    @property
    def inertial(self) -> bool:
        return self.carrier == STRAPDOWN

    def states(self, family: Family) -> Ints:
        """Give the index of each key's state, or 0 where it has none."""
        table = self.tables.get(family)
        return _no_states(family) if table is None else table

    def sigma(self, start: int, count: int = 3) -> float:
        """Give the root of the summed variances of neighbouring states."""
        return summed_sigma(self.cov, start, count)


@functools.cache
def _no_states(family: Family) -> Ints:
    return read_only(np.zeros(family.size, np.int64))


@kernel
def correct(x: Floats, mat_nb: Floats, error: Floats) -> None:
    """Add an error state to an estimate."""
    put(x, POSITION, displaced(take(x, POSITION), take(error, POSITION)))
    turn_in_frame(mat_nb, take(error, ATTITUDE))
    for i in range(VELOCITY, len(error)):
        if not ATTITUDE <= i < ATTITUDE + 3:
            x[i] += error[i]


Jump = tuple[float, float, float, float]
"""How far the published position has moved, across and down; then its velocity."""


@kernel
def published_jump(error: Floats, vel_n: Vector) -> Jump:
    """A corrected time offset moves the published position along the path too."""
    north_m = error[POSITION] - vel_n[0] * error[TIME_OFFSET]
    east_m = error[POSITION + 1] - vel_n[1] * error[TIME_OFFSET]
    down_m = error[POSITION + 2] - vel_n[2] * error[TIME_OFFSET]
    across_mps = math.hypot(error[VELOCITY], error[VELOCITY + 1])
    return math.hypot(north_m, east_m), abs(down_m), across_mps, abs(error[VELOCITY + 2])


@kernel
def summed_sigma(cov: Floats, start: int, count: int) -> float:
    total = 0.0
    for i in range(start, start + count):
        total += cov[i, i]
    return np.sqrt(total)
