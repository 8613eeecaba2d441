"""The filter's estimate and covariance, and the only operations that change them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fusion.earth.rotations import turn_in_frame
from fusion.earth.vectors import Vector, put, take
from fusion.earth.wgs84 import displaced
from fusion.filter.propagation import (
    propagate_covariance,
    propagate_cross,
    propagate_passive_states,
)
from fusion.inertial.motion import (
    KINEMATIC,
    STRAPDOWN,
    Dynamics,
    advance,
    new_motion,
    restart_growth,
)
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import update
from fusion.state.layout import ATTITUDE, CORE, POSITION, TIME_OFFSET, VELOCITY

if TYPE_CHECKING:
    from fusion.filter.smoother import Smoother


@dataclass(slots=True)
class Rows:
    """Measurements: ``innovation = jacobian @ error + noise``, for the rows that are ``kept``."""

    jacobian: Floats
    innovation: Floats
    variance: Floats
    kept: Bools


class Follower(Protocol):
    """Is told of each time update, while its motion is at hand, and of each correction."""

    def advanced(self, estimate: "Estimate", dt_s: float) -> None: ...

    def corrected(self, error: Floats) -> None: ...


class Estimate:
    """A closed-loop error-state filter: each update is fed back at once.

    Attributes
    ----------
    t_ns : int
        On the IMU's stamps, which are GPS time less ``x[TIME_OFFSET]``.
    time_s, psd : ndarray
        Each state's correlation time (inf for a random walk) and driving noise density.
    jump : ndarray, shape (6,)
        What the latest update did to the published position and velocity.
    """

    def __init__(self, t_ns: int, dynamics: Dynamics) -> None:
        self.t_ns, self.dynamics = t_ns, dynamics
        self.carrier = KINEMATIC
        self.motion = new_motion(np.zeros(CORE), np.eye(3))
        self.cov = np.zeros((CORE, CORE))
        self.time_s, self.psd = np.full(CORE, math.inf), np.zeros(CORE)
        self.jump = np.zeros(6)
        self.follower: Follower | None = None
        self.smoother: Smoother | None = None
        self.indices: list[Ints] = []
        """The aids' tables of state numbers, which ``remove`` keeps true."""

    @property
    def x(self) -> Floats:
        return self.motion.x

    @property
    def inertial(self) -> bool:
        return self.carrier == STRAPDOWN

    @property
    def llh(self) -> Vector:
        return take(self.motion.x, POSITION)

    @property
    def vel_n(self) -> Vector:
        return take(self.motion.x, VELOCITY)

    @property
    def time_offset_ns(self) -> int:
        return round(float(self.motion.x[TIME_OFFSET]) * 1e9)

    def sigma(self, start: int, count: int = 3) -> float:
        """Give the root of the summed variances of neighbouring states."""
        return _summed_sigma(self.cov, start, count)

    def is_sound(self) -> bool:
        return _is_sound(self.motion.x, self.cov)

    def advance(self, until_ns: int, imu_t_ns: Ints, imu: Floats) -> None:
        """Make the time update, unless ``until_ns`` has passed."""
        if until_ns <= self.t_ns:
            return
        motion, dt_s = self.motion, (until_ns - self.t_ns) * 1e-9
        advance(motion, self.carrier, self.t_ns, self.t_ns, until_ns, imu_t_ns, imu, self.dynamics)
        propagate_passive_states(motion.x, self.time_s, dt_s)
        propagate_covariance(self.cov, motion.transition, motion.noise, self.time_s, self.psd, dt_s)
        if self.smoother:
            propagate_cross(self.smoother.cross, motion.transition, self.time_s, dt_s)
        if self.follower:
            self.follower.advanced(self, dt_s)
        restart_growth(motion.transition, motion.noise)
        self.t_ns = until_ns

    def fuse(self, rows: Rows, gate_sigma: float, free_sigma: float = 0.0) -> Floats:
        """Update with the rows that pass the gate, which stay ``kept``; give the test ratios.

        Columns beyond the states are unknowns of this update alone, each with ``free_sigma``.
        """
        size, cov = len(self.cov), self.cov
        if self.smoother:
            self.smoother.step(cov)
        if rows.jacobian.shape[1] > size:
            cov = free_sigma**2 * np.eye(rows.jacobian.shape[1])
            cov[:size, :size] = self.cov
        error, ratio = update(
            cov, rows.jacobian, rows.innovation, rows.variance, rows.kept, gate_sigma
        )
        if cov is not self.cov:
            self.cov[:], error = cov[:size, :size], error[:size]
        if self.smoother:
            self.smoother.updated(error, self.cov)
        self.correct(error)
        return ratio

    def correct(self, error: Floats) -> None:
        correct(self.motion.x, self.motion.mat_nb, error)
        self.jump = published_jump(error, self.vel_n)
        if self.follower:
            self.follower.corrected(error)

    def restart(self, start: int, sigma: float, count: int = 1) -> None:
        """Forget what is known of some neighbouring states' errors."""
        states = slice(start, start + count)
        self.replace_block(states, sigma**2 * np.eye(count))

    def replace_block(self, states: slice, cov: Floats) -> None:
        """Give some states a covariance that is independent of the others."""
        self.cov[states, :] = self.cov[:, states] = 0.0
        self.cov[states, states] = cov
        if self.smoother:
            self.smoother.cross[states] = 0.0

    def disturb(self, step: Floats) -> None:
        """Allow for an unknown step in the errors, with ``step`` its one-sigma direction."""
        self.cov += np.outer(step, step)

    def redefine(self, mixing: Floats) -> None:
        """Make the leading errors ``mixing`` times the old ones."""
        rows, columns = mixing.shape
        self.cov[:rows] = mixing @ self.cov[:columns]
        self.cov[:, :rows] = self.cov[:, :columns] @ mixing.T
        if self.smoother:
            self.smoother.cross[:rows] = mixing @ self.smoother.cross[:columns]

    def append(self, value: float, variance: float) -> int:
        """Add an independent state and give its index."""
        self.motion = self.motion._replace(x=np.append(self.x, value))
        self.time_s, self.psd = np.append(self.time_s, math.inf), np.append(self.psd, 0.0)
        self.cov = np.pad(self.cov, (0, 1))
        self.cov[-1, -1] = variance
        if self.smoother:
            self.smoother.cross = np.pad(self.smoother.cross, ((0, 1), (0, 0)))
        return len(self.cov) - 1

    def remove(self, state: int) -> None:
        """Drop a state; later ones move up."""
        for table in self.indices:
            table[table > state] -= 1
        self.motion = self.motion._replace(x=np.delete(self.x, state))
        self.time_s, self.psd = np.delete(self.time_s, state), np.delete(self.psd, state)
        self.cov = np.ascontiguousarray(np.delete(np.delete(self.cov, state, 0), state, 1))
        if self.smoother:
            self.smoother.cross = np.delete(self.smoother.cross, state, 0)


@kernel
def correct(x: Floats, mat_nb: Floats, error: Floats) -> None:
    """Add an error state to an estimate."""
    put(x, POSITION, displaced(take(x, POSITION), take(error, POSITION)))
    turn_in_frame(mat_nb, take(error, ATTITUDE))
    for i in range(VELOCITY, len(error)):
        if not ATTITUDE <= i < ATTITUDE + 3:
            x[i] += error[i]


@kernel
def published_jump(error: Floats, vel_n: Vector) -> Floats:
    """A corrected time offset moves the published position along the path too."""
    jump = error[:ATTITUDE].copy()
    for axis in range(3):
        jump[POSITION + axis] -= vel_n[axis] * error[TIME_OFFSET]
    return jump


@kernel
def _summed_sigma(cov: Floats, start: int, count: int) -> float:
    total = 0.0
    for i in range(start, start + count):
        total += cov[i, i]
    return np.sqrt(total)


@kernel
def _is_sound(x: Floats, cov: Floats) -> bool:
    for i in range(len(x)):
        if not (abs(x[i]) < math.inf and -1e-9 < cov[i, i] < math.inf):
            return False
    return abs(x[POSITION]) <= 0.5 * math.pi and abs(x[POSITION + 2]) < 3e6
