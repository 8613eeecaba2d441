"""An estimate and its bound, as one value that can never change."""

from typing import NamedTuple

import numpy as np

from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2
from fusion.filter.estimate import Estimate, correct, published_jump
from fusion.filter.fixing import Fixed
from fusion.inertial.motion import Dynamics, Motion, copy_motion
from fusion.integrity.bound import SIGMAS, Bound
from fusion.integrity.monitor import Verdict
from fusion.numerics.arrays import Floats, read_only
from fusion.numerics.compiled import kernel
from fusion.state.layout import ATTITUDE, MOTION, VELOCITY

# The rows of a state: the covariance of the motion states, then these.
X, MAT_NB_AND_RATE_B = MOTION, MOTION + 1


class Context(NamedTuple):
    """What a row says besides the estimate."""

    satellites: int
    aided_ns: int
    """When a range was last fused."""
    arm_m: float
    """The lever arm's length: until alignment, the antenna stands in for the IMU."""
    corrections: int = 0


class Snapshot(NamedTuple):
    """All that rows are made from, besides the IMU's later samples."""

    t_ns: int
    carrier: int
    state: Floats
    """See ``frozen_state``."""
    dynamics: Dynamics
    bound: Bound
    context: Context
    excluded: tuple[str, ...] = ()


def take_snapshot(
    estimate: Estimate, verdict: Verdict, context: Context, fixed: Fixed | None = None
) -> Snapshot:
    """The state assumes the ``fixed`` integer ambiguities; the bound does not."""
    if verdict.revision != estimate.revision:
        raise ValueError("the estimate has changed since the verdict, whose levels no longer hold")
    motion, cov, bound = estimate.motion, estimate.cov, verdict.bound
    if fixed:
        error, cov = fixed.condition(estimate)
        bound, moved = _for_any_integers(bound, estimate, error, context), copy_motion(motion)
        correct(moved.x, moved.mat_nb, error)
        motion, cov = Motion(*map(read_only, moved)), read_only(cov)
    state, dynamics = frozen_state(motion, cov), estimate.dynamics
    return Snapshot(
        estimate.t_ns, estimate.carrier, state, dynamics, bound, context, verdict.excluded
    )


def frozen_state(motion: Motion, cov: Floats) -> Floats:
    """Copy the motion states and their covariance into one array that cannot be written to."""
    state = _packed(motion.x, motion.mat_nb, motion.rate_b, cov)
    state.setflags(write=False)
    return state


@kernel
def _packed(x: Floats, mat_nb: Floats, rate_b: Floats, cov: Floats) -> Floats:
    state = np.zeros((MOTION + 2, MOTION))
    for i in range(MOTION):
        state[X, i] = x[i]
        for j in range(MOTION):
            state[i, j] = cov[i, j]
    for i in range(3):
        state[MAT_NB_AND_RATE_B, 9 + i] = rate_b[i]
        for j in range(3):
            state[MAT_NB_AND_RATE_B, 3 * i + j] = mat_nb[i, j]
    return state


@kernel
def unpack(state: Floats, motion: Motion) -> None:
    for i in range(MOTION):
        motion.x[i] = state[X, i]
    for i in range(3):
        motion.rate_b[i] = state[MAT_NB_AND_RATE_B, 9 + i]
        for j in range(3):
            motion.mat_nb[i, j] = state[MAT_NB_AND_RATE_B, 3 * i + j]


def _for_any_integers(bound: Bound, estimate: Estimate, error: Floats, context: Context) -> Bound:
    """Add the move from the float solution, and the float sigmas that the rows will not show."""
    turn_rad = float(np.linalg.norm(error[ATTITUDE : ATTITUDE + 3]))
    swing_m = context.arm_m * min(SIGMAS * estimate.sigma(ATTITUDE) + turn_rad, 2.0)
    swing_m, speed_mps = swing_m * bound.of_antenna, SIGMAS * estimate.sigma(VELOCITY)
    bound = bound.widened(published_jump(error, estimate.vel_n))
    return bound.widened((swing_m, swing_m, speed_mps, speed_mps))._replace(
        acceleration_mps2=bound.acceleration_mps2 + STANDARD_GRAVITY_MPS2 * turn_rad
    )
